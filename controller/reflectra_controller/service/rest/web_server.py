"""uvicorn with a limit on connections. It closes those that stall or whose token is revoked."""

import asyncio
import math
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import h11
import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from reflectra_controller.service.access.connections import ConnectionLimiter, OpenConnection
from reflectra_controller.service.access.gate import CALLER, Gate
from reflectra_controller.service.access.policy import Access
from reflectra_controller.service.access.tokens import Caller

MAX_CONNECTIONS = 512
HEADERS_S = 10.0
STALL_S = 60.0  # for each piece of a body to come, or for any of an answer to be taken
_PIECE_BYTES = 2**20
_GRACE_S = 5
_POLL_S = 0.02


class _HttpConnection(H11Protocol):
    """The server checks it periodically, so that a request needs no timer of its own."""

    def __init__(self, accepted: OpenConnection, **settings: Any) -> None:
        super().__init__(**settings)
        accepted.protected = lambda: self.caller() is not None
        self._phase: object = None
        self._since_s = 0.0
        self._received = 0

    def data_received(self, data: bytes) -> None:
        self._received += len(data)
        super().data_received(data)

    def shutdown(self) -> None:
        # asyncio detaches a TLS transport that is closed twice, which then cannot be aborted.
        if not self.transport.is_closing():
            super().shutdown()

    def caller(self) -> Caller | None:
        """The admitted caller, until the response is complete."""
        scope: Any = self.scope
        return scope.get(CALLER) if self.busy() else None

    def busy(self) -> bool:
        return bool(self.cycle and not self.cycle.response_complete)

    def end_if_overdue(self, now_s: float) -> None:
        unsent = self.transport.get_write_buffer_size()
        awaited = self.conn.their_state
        pieces = self.caller() and self._received // _PIECE_BYTES
        if self._phase != (phase := (self.cycle, awaited, unsent, pieces)):
            self._phase, self._since_s = phase, now_s
        if unsent or (awaited is h11.SEND_BODY and self.caller()):
            if now_s - self._since_s > STALL_S:
                self.transport.abort()
        elif awaited in (h11.IDLE, h11.SEND_BODY) and now_s - self._since_s > HEADERS_S:
            self._since_s = math.inf
            if not self.transport.is_closing():
                self.transport.close()


class WebServer(uvicorn.Server):
    def __init__(
        self, app: ASGIApp, listener: socket.socket, access: Access, close_bench: Callable[[], None]
    ) -> None:
        config = uvicorn.Config(
            Gate(app, access),
            interface="asgi3",
            lifespan="off",
            ws="none",
            log_config=None,
            access_log=False,
            proxy_headers=False,  # The log names the real peer, whatever a header claims.
            timeout_graceful_shutdown=_GRACE_S,
        )
        super().__init__(config)
        self._limiter = ConnectionLimiter(listener, access.tls, MAX_CONNECTIONS)
        self._tokens = access.tokens
        self._close_bench = close_bench

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # Signals belong to the command, which calls `Service.end`.

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup([])
        settings = {"config": self.config, "server_state": self.server_state, "app_state": {}}
        self._accepting = asyncio.create_task(
            self._limiter.serve(lambda accepted: _HttpConnection(accepted, **settings))
        )

    async def on_tick(self, counter: int) -> bool:
        if counter % 3 == 0:  # of ten a second
            now_s = time.monotonic()
            for connection in self._connections():
                connection.end_if_overdue(now_s)
                if (caller := connection.caller()) and not self._tokens.admits(caller):
                    connection.transport.abort()
        return await super().on_tick(counter)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._accepting.cancel()
        # uvicorn waits for open requests, and closing the bench is what answers them.
        await asyncio.gather(super().shutdown([]), self._end_requests())

    async def _end_requests(self) -> None:
        await asyncio.to_thread(self._close_bench)
        for _ in range(round(_GRACE_S / _POLL_S)):
            for connection in self._connections():
                unsent = connection.transport.get_write_buffer_size()
                path = connection.scope and connection.scope["path"]
                streaming = path == "/api/v1/events"
                copying = path == "/api/v1/backup" or connection.conn.their_state is h11.SEND_BODY
                # A client may have stopped reading, and an idle one may ignore TLS's close_notify.
                if copying or (streaming if unsent else not connection.busy()):
                    connection.transport.abort()
            if not self._connections():
                return
            await asyncio.sleep(_POLL_S)

    def _connections(self) -> list[_HttpConnection]:
        return [each for each in self.server_state.connections if isinstance(each, _HttpConnection)]
