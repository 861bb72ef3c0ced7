"""The tokens that a running service accepts, kept in step with their file."""

import errno
import hmac
import logging
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from reflectra_controller.service.access.token_file import Role, digest, read_entries
from reflectra_synthesis.errors import InputError

VARIABLES: dict[str, Role] = {
    "REFLECTRA_OPERATOR_TOKEN": "operator",
    "REFLECTRA_READ_ONLY_TOKEN": "read-only",
}
_VARIABLE_TOKEN = re.compile(r"[!-~]{20,512}")
_POLL_S = 0.25
_TRANSIENT_ERRORS = (errno.EMFILE, errno.ENFILE, errno.ENOMEM)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Caller:
    """Whom a token stands for. With no name, it is anyone, at a service that has no tokens."""

    name: str | None
    role: Role
    sha256: str = field(default="", repr=False)


ANYONE = Caller(None, "operator")


def log_name(name: str | None, channel: str) -> str:
    """Who acted, as the bench's log says it."""
    return f"{name} ({channel})" if name else channel


class Tokens:
    """Once there has been a token, one is always `required`, even if the last is removed."""

    def __init__(self, path: Path | None = None, environment: Mapping[str, str] = {}) -> None:
        self._path = path
        self._fixed = tuple(_from_variables(environment))
        self._callers = self._fixed + self._from_file()
        self.required = bool(self._callers)

    def identify(self, token: bytes | None) -> Caller | None:
        """Every digest is compared, each in constant time."""
        if not self.required:
            return ANYONE
        offered, found = digest(token or b""), None
        for caller in self._callers:
            if hmac.compare_digest(offered, caller.sha256):
                found = caller
        return found if token else None

    def admits(self, caller: Caller) -> bool:
        """Whether the token of a caller who was admitted earlier is still valid."""
        return not self.required or caller in self._callers

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Follow the file while the block lasts."""
        done = threading.Event()
        thread = threading.Thread(target=self._watch, args=[done], name="tokens", daemon=True)
        if self._path:
            thread.start()
        try:
            yield
        finally:
            done.set()

    def _watch(self, done: threading.Event) -> None:
        problem = ""
        while not done.wait(_POLL_S):
            try:
                callers, problem = self._fixed + self._from_file(), ""
            except InputError as error:
                if getattr(error.__context__, "errno", None) in _TRANSIENT_ERRORS:
                    continue  # Running out of file descriptors must not lock operators out.
                if problem != (problem := str(error)):
                    _log.error("%s. Until then, its tokens are refused", problem)
                callers = self._fixed
            if callers != self._callers:
                self._callers = callers
                _log.info("the tokens are now: %s", ", ".join(self.names()) or "none")
            self.required = self.required or bool(callers or problem)

    def names(self) -> list[str]:
        return [f"{caller.name} ({caller.role})" for caller in self._callers]

    def _from_file(self) -> tuple[Caller, ...]:
        entries = read_entries(self._path) if self._path else []
        return tuple(Caller(entry.name, entry.role, entry.sha256) for entry in entries)


def _from_variables(environment: Mapping[str, str]) -> Iterator[Caller]:
    tokens = {name: environment[name].strip() for name in VARIABLES if name in environment}
    if len(set(tokens.values())) < len(tokens):
        raise InputError(f"{' and '.join(tokens)} are the same: give each its own token")
    for name, token in tokens.items():
        if not _VARIABLE_TOKEN.fullmatch(token):
            raise InputError(
                f"{name} must be 20 to 512 ASCII characters with no spaces, "
                "such as `openssl rand -hex 32` prints"
            )
        yield Caller(VARIABLES[name], VARIABLES[name], digest(token.encode()))
