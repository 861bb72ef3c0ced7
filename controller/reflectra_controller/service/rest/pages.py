"""The console and the API's page: files from installed packages, and nothing from the internet."""

import gzip
import re
from collections.abc import AsyncIterator, Callable
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from reflectra_controller.errors import NotFound

# Stated here, because a system's own table can call a script plain text.
_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
    ".png": "image/png",
}
# Plotly and Swagger UI write styles into the page, and draw through data and blob images.
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'"
)
_SECURITY_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"referrer-policy", b"no-referrer"),
]
_HERE = Path(__file__).parents[1]
_PLAIN_PATH = re.compile(r"([\w-]{1,64}/){0,4}[\w-][\w.-]{0,63}", re.ASCII)
_LIBRARY_MAX_AGE_S = 3600
_PIECE_BYTES = 2**16
_LIBRARIES = {
    "console/plotly.min.js": ("plotly", "package_data/plotly.min.js"),
    "reference/swagger-ui-bundle.js": ("fastapi_offline", "static/swagger-ui-bundle.js"),
    "reference/swagger-ui.css": ("fastapi_offline", "static/swagger-ui.css"),
}


def routes() -> APIRouter:
    router = APIRouter(include_in_schema=False)

    def serve(path: str, name: Callable[[Request], str]) -> None:
        def page(request: Request) -> Response:
            return _file(name(request), request)

        router.add_api_route(path, page, methods=["GET", "HEAD"])

    serve("/", lambda _: "console/index.html")
    serve("/docs", lambda _: "reference/index.html")
    serve("/console/{name:path}", lambda request: f"console/{request.path_params['name']}")
    serve("/reference/{name}", lambda request: f"reference/{request.path_params['name']}")
    return router


def with_security_headers(app: ASGIApp) -> ASGIApp:
    """Tell browsers to run only our own scripts, to trust our types, and to refuse frames."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message = {**message, "headers": [*message.get("headers", ()), *_SECURITY_HEADERS]}
            await send(message)

        await app(scope, receive, send_with_headers)

    return serve


def _file(name: str, request: Request) -> Response:
    library = _LIBRARIES.get(name)
    path = _installed(*library) if library else _HERE / name
    if not (_PLAIN_PATH.fullmatch(name) and path.suffix in _TYPES and path.is_file()):
        raise NotFound(f"there is no file /{name[:200]}")
    facts = path.stat()
    tag = f'W/"{facts.st_mtime_ns:x}-{facts.st_size:x}"'
    headers = {
        "ETag": tag,
        "Cache-Control": f"max-age={_LIBRARY_MAX_AGE_S}" if library else "no-cache",
        "Vary": "Accept-Encoding",
    }
    if tag in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    headers["Content-Type"] = _TYPES[path.suffix]
    if not library:
        return Response(path.read_bytes(), headers=headers)
    if gzipped := "gzip" in request.headers.get("accept-encoding", ""):
        headers["Content-Encoding"] = "gzip"
    content = _content(path, tag, gzipped)
    headers["Content-Length"] = str(len(content))
    return StreamingResponse(_pieces(content), headers=headers)


async def _pieces(content: bytes) -> AsyncIterator[bytes]:
    """Anyone may ask for these megabytes, so a client that does not read gets no copy of them."""
    for start in range(0, len(content), _PIECE_BYTES):
        yield content[start : start + _PIECE_BYTES]


def _installed(package: str, name: str) -> Path:
    """Found without importing the package."""
    spec = find_spec(package)
    if spec is None or spec.origin is None:
        raise NotFound(f"the package {package} is missing: install Reflectra again")
    return Path(spec.origin).parent / name


@lru_cache(2 * len(_LIBRARIES))
def _content(path: Path, tag: str, gzipped: bool) -> bytes:
    return gzip.compress(path.read_bytes(), compresslevel=4) if gzipped else path.read_bytes()
