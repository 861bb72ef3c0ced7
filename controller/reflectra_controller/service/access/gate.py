"""The middleware that checks every HTTP request's site, token, role and rate."""

import json
import math
import re
from collections import Counter

from starlette.types import ASGIApp, Receive, Scope, Send

from reflectra_controller.service.access.policy import READ_ONLY, Access, FailedLogins
from reflectra_controller.service.access.rates import RateLimiter
from reflectra_controller.service.access.tokens import Caller

CALLER = "reflectra.caller"  # in the scope of a request that was admitted
MAX_IN_FLIGHT = {"operator": 320, "read-only": 128}

_READING = ("GET", "HEAD")
_PAGES = ("/", "/docs")
_PUBLIC = (*_PAGES, "/openapi.json", "/api/v1/health")
_PUBLIC_FOLDERS = ("/console/", "/reference/")
_HARMLESS_POSTS = ("/api/v1/runs/estimate", "/api/v1/preview", "/api/v1/preview/mask")
_PREDICT = re.compile(r"/api/v1/calibrations/\d+/predict")


def needed_role(method: str, path: str) -> str | None:
    """The lowest role that may make a request, or None if it is public. Unknown routes need one."""
    if method not in _READING:
        harmless = path in _HARMLESS_POSTS or _PREDICT.fullmatch(path)
        return "read-only" if method == "POST" and harmless else "operator"
    if path in _PUBLIC or path.startswith(_PUBLIC_FOLDERS):
        return None
    # By its start, since the router also takes a path with a line break after it.
    return "operator" if path.startswith("/api/v1/backup") else "read-only"


class _AccessDenied(Exception):
    def __init__(self, code: int, message: str, wait_s: float = 0.0) -> None:
        self.code, self.message, self.wait_s = code, message, wait_s


class Gate:
    """It must be the outermost middleware, since `with_early_switch` acts before FastAPI does."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._sites, self._tokens = app, access.sites, access.tokens
        self._rate = RateLimiter(*access.rate)
        self._failures = FailedLogins("REST")
        self._in_flight: Counter[str] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            caller = self._admit(scope)
        except _AccessDenied as denied:
            await _refuse(denied, send)
            return
        if caller is None:
            await self._app(scope, receive, send)
            return
        scope[CALLER] = caller
        self._in_flight[caller.role] += 1
        try:
            await self._app(scope, receive, send)
        finally:
            self._in_flight[caller.role] -= 1

    def _admit(self, scope: Scope) -> Caller | None:
        method, path, headers = scope["method"], scope["path"], dict(scope["headers"])
        page = method in _READING and path in _PAGES
        if refusal := self._sites.refusal(headers, scope["scheme"], page=page):
            raise _AccessDenied(403, refusal)
        address = (scope.get("client") or [""])[0]
        role = needed_role(method, path)
        caller = self._identify(headers.get(b"authorization"), address) if role else None
        if caller and role == "operator" != caller.role:
            raise _AccessDenied(403, READ_ONLY)
        if path == "/api/v1/stop" and method == "POST":
            return caller
        if wait_s := self._rate.wait_s((caller and caller.name, address)):
            raise _AccessDenied(429, f"over the limit of requests, {self._rate}: slow down", wait_s)
        if caller and self._in_flight[caller.role] >= (most := MAX_IN_FLIGHT[caller.role]):
            raise _AccessDenied(
                429, f"{most} requests are unfinished: retry when some have finished", 1
            )
        return caller

    def _identify(self, authorization: bytes | None, address: str) -> Caller:
        scheme, _, token = (authorization or b"").partition(b" ")
        token = token.strip() if scheme.lower() == b"bearer" else b""
        if caller := self._tokens.identify(token):
            return caller
        if not token:
            raise _AccessDenied(
                401, "this service needs a token: send `Authorization: Bearer TOKEN`"
            )
        if wait_s := self._failures.count(address):
            raise _AccessDenied(429, "too many unknown tokens came from this address", wait_s)
        raise _AccessDenied(401, "the token is unknown, or was removed: ask for a new one")


async def _refuse(denied: _AccessDenied, send: Send) -> None:
    body = json.dumps({"error": denied.message, "code": denied.code}).encode()
    headers = [
        (b"content-type", b"application/json"),
        (b"content-length", b"%d" % len(body)),
        (b"x-content-type-options", b"nosniff"),
    ]
    if denied.code == 401:
        headers.append((b"www-authenticate", b'Bearer realm="Reflectra"'))
    if denied.code == 429:
        headers.append((b"retry-after", b"%d" % math.ceil(denied.wait_s)))
    await send({"type": "http.response.start", "status": denied.code, "headers": headers})
    await send({"type": "http.response.body", "body": body})
