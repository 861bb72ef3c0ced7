"""Responses that are too large to build on the event loop: files, beams and workers' JSON."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from fastapi import Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from reflectra_controller.bench.messages.json_text import dumps
from reflectra_controller.bench.messages.records import BeamRecord
from reflectra_controller.bench.store.backups import store_errors

_PIECE_BYTES = 2**18


class Download(StreamingResponse):
    """A temporary file, which is removed when it has been sent or the client has disconnected.

    The constructor blocks until the file is written.

    Args:
        source: Gives the file, and removes it at its end.
        media_type: The answer's `Content-Type`.
        headers: Any others. `Content-Length` is added, so a client can tell if it is cut short.
    """

    def __init__(
        self, source: AbstractContextManager[Path], media_type: str, headers: Mapping[str, str] = {}
    ) -> None:
        with ExitStack() as held, store_errors("make the file"):
            path = held.enter_context(source)
            file, size = held.enter_context(path.open("rb")), path.stat().st_size
            super().__init__(
                _pieces(file), 200, {"Content-Length": str(size), **headers}, media_type
            )
            self._held = held.pop_all()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            await asyncio.to_thread(self._held.close)


def attachment(name: str, ascii_name: str | None = None) -> dict[str, str]:
    """The headers that name a download, as in RFC 6266.

    Args:
        name: The file's name.
        ascii_name: For clients that lack `filename*`. It is needed unless `name` is only ASCII
            letters, digits and `_ - .`.
    """
    disposition = f'attachment; filename="{ascii_name or name}"'
    if ascii_name not in (None, name):
        disposition += f"; filename*=UTF-8''{quote(name, safe='')}"
    return {"Content-Disposition": disposition, "X-Content-Type-Options": "nosniff"}


async def _pieces(file: BinaryIO) -> AsyncIterator[bytes]:
    while piece := await asyncio.to_thread(file.read, _PIECE_BYTES):
        yield piece


async def worker_response(submit: Callable[..., Future[str]], *arguments: object) -> Response:
    """JSON that a worker process computes. The job is submitted outside the intake thread."""
    text = await asyncio.wrap_future(await asyncio.to_thread(submit, *arguments))
    return Response(text, media_type="application/json")


def beam_response(beam: BeamRecord) -> Response:
    """A beam's table may be megabytes, which FastAPI would serialise on the event loop."""
    return Response(dumps(beam.plain()), media_type="application/json")
