"""The client's HTTP connection to a service: its address, its requests and its errors."""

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

from reflectra_controller.client.arguments import Json, query
from reflectra_controller.errors import ServiceError

DEFAULT_URL = "http://127.0.0.1:8000"
POLL_S = 0.05  # between requests, while a call waits for a run or a sequence
_CONNECT_S = 5.0
_TIMEOUT_S = 30.0  # for calls that wait on neither hardware nor synthesis
_DEADLINE_SHARE = 0.8  # of that wait, which leaves time for the answer to come back
_CLOCK_MAX_AGE_S = 60.0
_NO_DEADLINE = ("/stop", "/pause", "/cancel", "/lease/renew")  # They start nothing.


class Connection:
    """Any thread may use it. While `lease` holds a token, every request carries it."""

    def __init__(self, url: str | None, token: str | None, ca: str | Path | None) -> None:
        address = _address(url or os.environ.get("REFLECTRA_URL") or DEFAULT_URL)
        bare = address.copy_with(userinfo=b"", query=None, fragment=None)
        self.url = str(bare).rstrip("/").removesuffix("/api/v1")
        self._http = httpx.Client(
            base_url=f"{self.url}/api/v1",
            trust_env=not _is_loopback(address.host),  # A proxy's loopback is not ours.
            verify=address.scheme == "https"
            and _tls_context(ca),  # Plain HTTP loads no certificates.
            headers=_authorization(token),
            limits=httpx.Limits(max_connections=None, keepalive_expiry=2),  # Stop never queues.
        )
        self.lease: str | None = None
        self._answered = False
        self._clock: tuple[float, float] | None = None  # the service's time, and ours on receipt

    def close(self) -> None:
        self._http.close()

    def record(self, method: str, path: str, body: Any = None, *, no_timeout: bool = False) -> Json:
        return dict(self.request(method, path, body, no_timeout=no_timeout).json())

    def page(self, route: str, limit: int | None, after: int) -> list[Json]:
        """At most `limit` entries of a route's list, after skipping `after` of them."""
        page = query({"limit": limit, "after": after or None})
        return list(self.request("GET", f"{route}?{page}" if page else route).json())

    def request(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        no_timeout: bool = False,
        expect: str = "application/json",
    ) -> httpx.Response:
        headers = {} if body is None else {"Content-Type": "application/json"}
        if token := self.lease:
            headers["Reflectra-Lease"] = token
        late_is_harmless = method == "GET" or (method, path) == ("DELETE", "/lease")
        if not (no_timeout or late_is_harmless or path.endswith(_NO_DEADLINE)):
            headers |= self._deadline()
        with self._translate_errors():
            response = self._http.request(
                method,
                path,
                content=None if body is None else json.dumps(body, default=_json_value),
                headers=headers,
                timeout=httpx.Timeout(None if no_timeout else _TIMEOUT_S, connect=_CONNECT_S),
            )
        self._answered = True
        with suppress(KeyError, ValueError):
            self._clock = float(response.headers["reflectra-time"]), time.monotonic()
        kind = response.headers.get("content-type", "")
        if response.status_code == 204 or (response.is_success and kind.startswith(expect)):
            return response
        raise self._error_from(response)

    @contextmanager
    def transfer(
        self,
        method: str,
        path: str,
        expect: str,
        file: BinaryIO | None = None,
        *,
        also_accept: int = 200,
    ) -> Iterator[httpx.Response]:
        """Stream a request's file and its response. It accepts 200 and `also_accept`."""
        headers = {"Reflectra-Lease": token} if (token := self.lease) else {}
        timeout = httpx.Timeout(_TIMEOUT_S if path == "/health" else None, connect=_CONNECT_S)
        with (
            self._translate_errors(),
            self._http.stream(
                method, path, content=file, headers=headers, timeout=timeout
            ) as response,
        ):
            self._answered, kind = True, response.headers.get("content-type", "")
            if response.status_code not in (200, also_accept) or not kind.startswith(expect):
                response.read()
                raise self._error_from(response)
            yield response

    def events(self) -> Generator[tuple[str, Json], None, None]:
        timeout = httpx.Timeout(_TIMEOUT_S, connect=_CONNECT_S)
        with (
            self._translate_errors(),
            self._http.stream("GET", "/events", timeout=timeout) as response,
        ):
            if not response.headers.get("content-type", "").startswith("text/event-stream"):
                response.read()
                raise self._error_from(response)
            self._answered = True
            kind, unread = "", b""
            for chunk in response.iter_bytes():  # iter_lines would also break at a note's U+2028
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
        if self._clock is None or time.monotonic() - self._clock[1] > _CLOCK_MAX_AGE_S:
            self.request("GET", "/whoami")
        if self._clock is None:  # An older service knows no deadlines.
            return {}
        service_s, received_s = self._clock
        deadline_s = service_s + time.monotonic() - received_s + _DEADLINE_SHARE * _TIMEOUT_S
        return {"Reflectra-Deadline": f"{deadline_s:.3f}"}

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        try:
            yield
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            if problem := _tls_problem(error):
                raise ServiceError(f"{self.url} {problem}") from error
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

    def _error_from(self, response: httpx.Response) -> ServiceError:
        try:
            body = response.json()
            if body["code"] == 401 and "authorization" not in self._http.headers:
                advice = "set REFLECTRA_TOKEN, or give Client a token"
                return ServiceError(f"the service at {self.url} needs a token: {advice}", 401)
            return ServiceError(body["error"], body["code"])
        except (ValueError, KeyError, TypeError):
            return ServiceError(
                f"{self.url} is not a Reflectra service (it answered {response.status_code}): "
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


def _tls_context(ca: str | Path | None) -> ssl.SSLContext:
    ca = ca or os.environ.get("REFLECTRA_CA")
    try:
        return ssl.create_default_context(cafile=ca) if ca else httpx.create_ssl_context()
    except ssl.SSLError:
        raise ServiceError(f"{ca} holds no certificate in PEM form", 422) from None
    except OSError as error:
        raise ServiceError(f"the certificate {ca} cannot be read ({error.strerror})", 422) from None


def _tls_problem(error: BaseException | None) -> str | None:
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


def _json_value(value: Any) -> Any:
    """Turn numpy's arrays and numbers, and ranges, into what JSON holds."""
    if isinstance(value, range):
        return list(value)
    if hasattr(value, "tolist") and type(plain := value.tolist()) is not type(value):
        return plain
    raise ServiceError(f"a {type(value).__name__} cannot be sent: give real numbers or lists", 422)
