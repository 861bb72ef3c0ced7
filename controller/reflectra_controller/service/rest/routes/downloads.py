"""Answers that stream a file from disk, and the name under which a client saves it."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from reflectra_controller.bench.store.backups import store_errors

_PIECE_BYTES = 2**18


class Download(StreamingResponse):
    """Making one waits until its file is written. The file goes once it is sent, or the client has.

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
