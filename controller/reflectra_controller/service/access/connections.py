"""Accepting connections up to a cap, at which a newcomer takes the place of an idler."""

import asyncio
import socket
import ssl
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

_HANDSHAKE_S = 10.0
_BATCH = 32
_REST_S = 0.05


class OpenConnection:
    """One connection, from before its TLS handshake. While `kept`, none may take its place."""

    def __init__(self, line: socket.socket, address: str) -> None:
        self.line = line
        self.address = address.removeprefix("::ffff:")
        self.transport: asyncio.Transport | None = None
        self.kept: Callable[[], bool] = lambda: False

    def end(self) -> None:
        if self.transport:
            self.transport.abort()
        else:
            with suppress(OSError):
                self.line.shutdown(socket.SHUT_RDWR)


class ConnectionLimiter:
    """Whoever sets `kept` must keep fewer than `cap`, so that a stop can always get in."""

    def __init__(self, listener: socket.socket, tls: ssl.SSLContext | None, cap: int) -> None:
        self._listener, self._tls, self._cap = listener, tls, cap
        self._visits: list[OpenConnection] = []
        self._arriving: set[asyncio.Task[None]] = set()

    async def serve(self, protocol: Callable[[OpenConnection], asyncio.Protocol]) -> None:
        """Accept until cancelled, and then close the listener."""
        loop = asyncio.get_running_loop()
        with self._listener as listener:
            listener.setblocking(False)
            while True:
                for _ in range(_BATCH):
                    try:
                        line, peer = await loop.sock_accept(listener)
                    except ConnectionError:
                        continue
                    except OSError:  # The system has no more files for us.
                        self._make_room(len(self._visits) - _BATCH)
                        await asyncio.sleep(_REST_S)
                        continue
                    self._make_room(self._cap - 1)
                    self._visits.append(visit := OpenConnection(line, peer[0]))
                    task = loop.create_task(self._connect(visit, protocol))
                    self._arriving.add(task)
                    task.add_done_callback(self._arriving.discard)
                await asyncio.sleep(0)

    async def _connect(
        self, visit: OpenConnection, protocol: Callable[[OpenConnection], asyncio.Protocol]
    ) -> None:
        try:
            visit.transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
                lambda: protocol(visit),
                visit.line,
                ssl=self._tls,
                ssl_handshake_timeout=_HANDSHAKE_S if self._tls else None,
            )
        except OSError:  # It hung up, or does not speak TLS.
            if not self._tls:
                visit.line.close()

    def _make_room(self, most: int) -> None:
        """End the oldest idlers of whichever address has the most."""
        self._visits = [visit for visit in self._visits if visit.line.fileno() >= 0]
        while len(self._visits) > most and (idle := [v for v in self._visits if not v.kept()]):
            crowds = Counter(visit.address for visit in idle)
            oldest = max(idle, key=lambda visit: crowds[visit.address])
            self._visits.remove(oldest)
            oldest.end()
