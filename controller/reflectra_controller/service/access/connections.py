"""Accepts connections up to a limit. At the limit, a new connection replaces an idle one."""

import asyncio
import socket
import ssl
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

_HANDSHAKE_S = 10.0
_BATCH = 32
_RETRY_S = 0.05


class OpenConnection:
    """One connection, from before its TLS handshake. While `protected`, it is never replaced."""

    def __init__(self, sock: socket.socket, address: str) -> None:
        self.sock = sock
        self.address = address.removeprefix("::ffff:")
        self.transport: asyncio.Transport | None = None
        self.protected: Callable[[], bool] = lambda: False

    def end(self) -> None:
        if self.transport:
            self.transport.abort()
        else:
            with suppress(OSError):
                self.sock.shutdown(socket.SHUT_RDWR)


class ConnectionLimiter:
    """The protocol must protect fewer than `cap` connections, so that a stop can always connect."""

    def __init__(self, listener: socket.socket, tls: ssl.SSLContext | None, cap: int) -> None:
        self._listener, self._tls, self._cap = listener, tls, cap
        self._connections: list[OpenConnection] = []
        self._handshakes: set[asyncio.Task[None]] = set()

    async def serve(self, protocol: Callable[[OpenConnection], asyncio.Protocol]) -> None:
        """Accept until cancelled, and then close the listener."""
        loop = asyncio.get_running_loop()
        with self._listener as listener:
            listener.setblocking(False)
            while True:
                for _ in range(_BATCH):
                    try:
                        sock, peer = await loop.sock_accept(listener)
                    except ConnectionError:
                        continue
                    except OSError:  # There are no more file descriptors.
                        self._make_room(len(self._connections) - _BATCH)
                        await asyncio.sleep(_RETRY_S)
                        continue
                    self._make_room(self._cap - 1)
                    self._connections.append(connection := OpenConnection(sock, peer[0]))
                    task = loop.create_task(self._connect(connection, protocol))
                    self._handshakes.add(task)
                    task.add_done_callback(self._handshakes.discard)
                await asyncio.sleep(0)

    async def _connect(
        self, connection: OpenConnection, protocol: Callable[[OpenConnection], asyncio.Protocol]
    ) -> None:
        try:
            connection.transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
                lambda: protocol(connection),
                connection.sock,
                ssl=self._tls,
                ssl_handshake_timeout=_HANDSHAKE_S if self._tls else None,
            )
        except OSError:  # The client disconnected, or does not use TLS.
            if not self._tls:
                connection.sock.close()

    def _make_room(self, limit: int) -> None:
        """Close the oldest idle connections of whichever address has the most."""
        self._connections = [
            connection for connection in self._connections if connection.sock.fileno() >= 0
        ]
        while len(self._connections) > limit and (
            idle := [each for each in self._connections if not each.protected()]
        ):
            per_address = Counter(connection.address for connection in idle)
            oldest = max(idle, key=lambda connection: per_address[connection.address])
            self._connections.remove(oldest)
            oldest.end()
