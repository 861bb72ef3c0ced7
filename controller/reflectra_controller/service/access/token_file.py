"""The file of tokens, which holds each one's name, role and digest, and never the token."""

import hashlib
import os
import re
import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

from platformdirs import user_config_path
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from reflectra_synthesis.errors import InputError

FORMAT = 1
_NAME = r"[A-Za-z0-9][A-Za-z0-9_.@-]{0,39}"
_MAX_BYTES = 2**20
_LOCK_S = 3.0

Role = Literal["operator", "read-only"]


class TokenEntry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    name: str = Field(pattern=f"^{_NAME}$")
    role: Role
    sha256: str = Field(pattern="^[0-9a-f]{64}$")
    added: datetime


class _Versioned(BaseModel):
    format: int = Field(ge=1, strict=True)


class _TokenFile(_Versioned):
    model_config = ConfigDict(extra="forbid")

    tokens: list[TokenEntry]


def default_path() -> Path:
    return user_config_path("reflectra", appauthor=False) / "tokens.json"


def digest(token: bytes) -> str:
    """A token is 256 random bits, so a slow or salted hash would add nothing."""
    return hashlib.sha256(token).hexdigest()


def read_entries(path: Path) -> list[TokenEntry]:
    """The file's tokens, or none if there is no file. Errors never quote its text."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES)
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        if (found := _Versioned.model_validate_json(text).format) > FORMAT:
            raise InputError(
                f"{path} is in format {found}, and this version reads {FORMAT}: upgrade Reflectra"
            )
        entries = _TokenFile.model_validate_json(text).tokens
        if not (cause := _duplicate_in(entries)):
            return entries
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: the tokens cannot be read ({error.strerror})") from None
    except UnicodeError:
        cause = "it is not text"
    except ValidationError as error:
        first = error.errors()[0]
        place = first["loc"][:-1] if first["type"] == "extra_forbidden" else first["loc"]
        cause = ": ".join(filter(None, [".".join(map(str, place)), first["msg"]]))
    advice = "fix it, or delete it and start again" if raw else "put a token in it"
    raise InputError(
        f"{path} is not a file of tokens ({cause if raw else 'it is empty'}): "
        f"{advice} with `reflectra token add`"
    )


def _duplicate_in(entries: list[TokenEntry]) -> str | None:
    """A copied entry would leave a token's role in doubt, and let it outlast its removal."""
    firsts: dict[tuple[str, str], int] = {}
    for place, entry in enumerate(entries):
        for key, value in [("name", entry.name), ("sha256", entry.sha256)]:
            if (first := firsts.setdefault((key, value), place)) != place:
                return f"tokens.{first} and tokens.{place} have the same {key}"
    return None


def add(path: Path, name: str, role: Role) -> str:
    """Make a token and keep its digest. Returns the token."""
    if not re.fullmatch(_NAME, name):
        raise InputError(
            "a token's name is 1 to 40 of the letters A to Z, digits and _ . @ -, "
            "and starts with a letter or a digit"
        )
    token = f"rfl_{secrets.token_urlsafe(32)}"
    now = datetime.now(UTC).replace(microsecond=0)
    with _editing(path) as entries:
        if any(entry.name == name for entry in entries):
            raise InputError(f"{path} already has a token named {name}: remove that one first")
        entries.append(TokenEntry(name=name, role=role, sha256=digest(token.encode()), added=now))
    return token


def remove(path: Path, name: str) -> None:
    with _editing(path) as entries:
        names = [entry.name for entry in entries]
        if name not in names:  # It may be a token, given by mistake, so it is not quoted.
            raise InputError(
                f"{path} has no token of that name: it has {', '.join(names) or 'none'}"
            )
        entries[:] = [entry for entry in entries if entry.name != name]


@contextmanager
def _editing(path: Path) -> Iterator[list[TokenEntry]]:
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with _lock_file(path.with_name(f"{path.name}.lock")):
        # An empty file, as from `touch`, can be filled. To a service it may be one that was cut.
        entries = [] if path.is_file() and not path.stat().st_size else read_entries(path)
        yield entries
        handle, draft = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")  # mode 0600
        try:
            with os.fdopen(handle, "w", encoding="utf-8") as file:
                print(
                    _TokenFile(format=FORMAT, tokens=entries).model_dump_json(indent=2), file=file
                )
                file.flush()
                os.fsync(handle)
            if os.name == "posix" and os.geteuid() == 0 and path.exists():
                facts = path.stat()  # After sudo, the service's user must still be able to read.
                os.chown(draft, facts.st_uid, facts.st_gid)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)


@contextmanager
def _lock_file(lock: Path) -> Iterator[None]:
    """Two edits at once could bring a removed token back."""
    deadline_s = time.monotonic() + _LOCK_S
    while True:
        try:
            lock.touch(0o600, exist_ok=False)
            break
        except FileExistsError:
            if time.monotonic() > deadline_s:
                raise InputError(
                    f"{lock} exists: if no other edit is under way, delete it"
                ) from None
            time.sleep(0.02)
    try:
        yield
    finally:
        lock.unlink()
