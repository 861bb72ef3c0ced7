"""The client's line to a service: its address, its requests and its refusals."""

import ipaddress
import json
import os
import re
import ssl
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import httpx

from reflectra_controller.errors import ServiceError

DEFAULT_URL = "http://127.0.0.1:8000"
_CONNECT_S = 5.0
_PROMPT_S = 30.0  # for calls that wait on neither hardware nor synthesis
_DEADLINE_SHARE = 0.8  # of that wait, which leaves time for the answer to come back
_CLOCK_KEPT_S = 60.0
_WELCOME_LATE = ("/stop", "/pause", "/cancel", "/lease/renew")  # They start nothing.

Json = dict[str, Any]


class Connection:
    """Any thread may use it. While `lease` holds a token, every request carries it."""

    def __init__(self, url: str | None, token: str | None, ca: str | Path | None) -> None:
        address = _address(url or os.environ.get("REFLECTRA_URL") or DEFAULT_URL)
        bare = address.copy_with(userinfo=b"", query=None, fragment=None)
        self.url = str(bare).rstrip("/").removesuffix("/api/v1")
        self._http = httpx.Client(
            base_url=f"{self.url}/api/v1",
            trust_env=not _is_loopback(address.host),  # A proxy's loopback is not ours.
            verify=address.scheme == "https" and _trust(ca),  # Plain HTTP loads no certificates.
            headers=_authorization(token),
            limits=httpx.Limits(max_connections=None, keepalive_expiry=2),  # Stop never queues.
        )
        self.lease: str | None = None
        self._answered = False
        self._clock: tuple[float, float] | None = None  # the service's time, and ours on hearing it

    def close(self) -> None:
        self._http.close()

    def record(self, method: str, path: str, body: Any = None, *, patient: bool = False) -> Json:
        return dict(self.ask(method, path, body, patient=patient).json())

    def ask(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        patient: bool = False,
        expect: str = "application/json",
    ) -> httpx.Response:
        headers = {} if body is None else {"Content-Type": "application/json"}
        if token := self.lease:
            headers["Reflectra-Lease"] = token
        late_is_harmless = method == "GET" or (method, path) == ("DELETE", "/lease")
        if not (patient or late_is_harmless or path.endswith(_WELCOME_LATE)):
            headers |= self._deadline()
        with self._reaching():
            answer = self._http.request(
                method,
                path,
                content=None if body is None else json.dumps(body, default=_plain),
                headers=headers,
                timeout=httpx.Timeout(None if patient else _PROMPT_S, connect=_CONNECT_S),
            )
        self._answered = True
        with suppress(KeyError, ValueError):
            self._clock = float(answer.headers["reflectra-time"]), time.monotonic()
        kind = answer.headers.get("content-type", "")
        if answer.status_code == 204 or (answer.is_success and kind.startswith(expect)):
            return answer
        raise self._refusal(answer)

    @contextmanager
    def transfer(
        self, method: str, path: str, expect: str, file: BinaryIO | None = None, *, also: int = 200
    ) -> Iterator[httpx.Response]:
        """Neither the file sent nor the answer is held in memory. `also` is a status to accept."""
        headers = {"Reflectra-Lease": token} if (token := self.lease) else {}
        timeout = httpx.Timeout(_PROMPT_S if path == "/health" else None, connect=_CONNECT_S)
        with (
            self._reaching(),
            self._http.stream(
                method, path, content=file, headers=headers, timeout=timeout
            ) as answer,
        ):
            self._answered, kind = True, answer.headers.get("content-type", "")
            if answer.status_code not in (200, also) or not kind.startswith(expect):
                answer.read()
                raise self._refusal(answer)
            yield answer

    def events(self) -> Generator[tuple[str, Json], None, None]:
        timeout = httpx.Timeout(_PROMPT_S, connect=_CONNECT_S)
        with self._reaching(), self._http.stream("GET", "/events", timeout=timeout) as answer:
            if not answer.headers.get("content-type", "").startswith("text/event-stream"):
                answer.read()
                raise self._refusal(answer)
            self._answered = True
            kind, unread = "", b""
            for chunk in answer.iter_bytes():  # iter_lines would also break at a note's U+2028
                *lines, unread = (unread + chunk).split(b"\n")
                for field, _, value in (line.decode().partition(": ") for line in lines):
                    if field == "event":
                        kind = value
                    elif field == "data":
                        yield kind, json.loads(value)

    def _deadline(self) -> dict[str, str]:
        """The header that keeps a command from acting after we have given up on its answer.

        It counts from the service's own time, so the two clocks need not agree.
        """
        if self._clock is None or time.monotonic() - self._clock[1] > _CLOCK_KEPT_S:
            self.ask("GET", "/whoami")
        if self._clock is None:  # An older service knows no deadlines.
            return {}
        service_s, heard_s = self._clock
        deadline_s = service_s + time.monotonic() - heard_s + _DEADLINE_SHARE * _PROMPT_S
        return {"Reflectra-Deadline": f"{deadline_s:.3f}"}

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            if trouble := _tls_trouble(error):
                raise ServiceError(f"{self.url} {trouble}") from error
            raise ServiceError(
                f"no service answers at {self.url}: start one with `reflectra serve`, "
                "or check the address"
            ) from error
        except httpx.RequestError as error:
            plain = self.url.startswith("http:") and not self._answered
            raise ServiceError(
                f"the service at {self.url} did not finish its answer ({error}): "
                f"check its state before you try again{', or use https://' if plain else ''}"
            ) from error

    def _refusal(self, answer: httpx.Response) -> ServiceError:
        try:
            body = answer.json()
            if body["code"] == 401 and "authorization" not in self._http.headers:
                advice = "set REFLECTRA_TOKEN, or give Client a token"
                return ServiceError(f"the service at {self.url} needs a token: {advice}", 401)
            return ServiceError(body["error"], body["code"])
        except (ValueError, KeyError, TypeError):
            return ServiceError(
                f"{self.url} is not a Reflectra service (it answered {answer.status_code}): "
                "check the address"
            )


def _address(url: str) -> httpx.URL:
    shown = re.sub(r"[^/]*@|[?#].*", "", url)  # Either part may hold a secret.
    wrong = ServiceError(f"{shown!r} is not a service's address, such as {DEFAULT_URL}", 422)
    try:
        address = httpx.URL(url if "://" in url else f"http://{url}")
        address.host.encode("idna")
    except (httpx.InvalidURL, UnicodeError):
        raise wrong from None
    if address.scheme not in ("http", "https") or not address.host:
        raise wrong
    if not 0 <= (address.port or 0) <= 65535:
        raise wrong
    return address


def _authorization(token: str | None) -> dict[str, str]:
    token = (os.environ.get("REFLECTRA_TOKEN", "") if token is None else token).strip()
    if not re.fullmatch(r"[!-~]*", token):  # httpx would quote it in its error.
        raise ServiceError("the token holds a space or a character that no token has", 422)
    return {"Authorization": f"Bearer {token}"} if token else {}


def _trust(ca: str | Path | None) -> ssl.SSLContext:
    ca = ca or os.environ.get("REFLECTRA_CA")
    try:
        return ssl.create_default_context(cafile=ca) if ca else httpx.create_ssl_context()
    except ssl.SSLError:
        raise ServiceError(f"{ca} holds no certificate in PEM form", 422) from None
    except OSError as error:
        raise ServiceError(f"the certificate {ca} cannot be read ({error.strerror})", 422) from None


def _tls_trouble(error: BaseException | None) -> str | None:
    while error and not isinstance(error, ssl.SSLError):
        error = error.__cause__ or error.__context__
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"has a certificate that is not trusted ({error.verify_message.rstrip('.')}): check "
            "the name, and give its authority's PEM file in REFLECTRA_CA, or to Client as ca"
        )
    return "does not speak TLS: try http://" if error else None


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _plain(value: Any) -> Any:
    """Turn numpy's arrays and numbers, and ranges, into what JSON holds."""
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "tolist") and type(plain := value.tolist()) is not type(value):
        return plain
    raise ServiceError(f"a {type(value).__name__} cannot be sent: give real numbers or lists", 422)
