"""The bench's events as server-sent events, at the rate that each client reads them."""

import asyncio
import threading
import time
from collections.abc import AsyncIterator
from contextlib import suppress

from fastapi.responses import StreamingResponse
from pydantic_core import to_json
from starlette.types import Receive, Scope, Send

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.events import Event

PING_S = 2.0
MAX_UNSENT = 1000
_WRITE_INTERVAL_S = 0.04  # between two writes, so that a burst costs one


class Mailbox:
    """The newest event of each kind and subject. Any thread may `put`, and never waits."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._lock = threading.Lock()
        self._unsent: dict[object, Event] = {}
        self._filled = asyncio.Event()
        self.ended = False

    def put(self, event: Event | None) -> None:
        """None ends the stream. So do too many unsent events, and the client then reconnects."""
        with self._lock:
            if self.ended:
                return
            was_empty = not self._unsent
            if event:
                self._unsent.pop((event.kind, event.subject), None)
                self._unsent[event.kind, event.subject] = event
            self.ended = event is None or len(self._unsent) >= MAX_UNSENT
        if was_empty:
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._filled.set)

    async def take(self, timeout_s: float) -> list[Event]:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._filled.wait()
        self._filled.clear()
        with self._lock:
            events, self._unsent = self._unsent, {}
        return list(events.values())


class EventStream(StreamingResponse):
    media_type = "text/event-stream"

    def __init__(self, bench: Bench) -> None:
        self._mailbox = Mailbox()
        state, self._unsubscribe = bench.follow(self._mailbox.put)
        headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
        super().__init__(self._chunks(state), headers=headers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._unsubscribe()

    async def _chunks(self, state: Event) -> AsyncIterator[bytes]:
        yield _text(state) + b"retry: 1000\n\n"
        ping_s, last = time.monotonic() + PING_S, False
        while not last:
            last = self._mailbox.ended
            events = await self._mailbox.take(0 if last else ping_s - time.monotonic())
            if time.monotonic() >= ping_s:
                ping_s = time.monotonic() + PING_S
                events.append(Event("ping", {"time": time.time()}))
            if events:
                yield b"".join(map(_text, events))
                await asyncio.sleep(_WRITE_INTERVAL_S)


def _text(event: Event) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (event.kind.encode(), to_json(event.data))
