"""The embedded broker's thread, its two listeners, and its timeouts."""

import asyncio
import logging
import secrets
import socket
import threading
import time
from contextlib import suppress
from functools import partial

from amqtt.errors import MQTTError

from reflectra_controller.service.access.connections import ConnectionLimiter, OpenConnection
from reflectra_controller.service.access.policy import Access
from reflectra_controller.service.access.rates import RateLimiter
from reflectra_controller.service.mqtt.broker.connection import ClientConnection, ProtocolViolation
from reflectra_controller.service.mqtt.broker.router import Router
from reflectra_controller.service.mqtt.broker.session import Sessions
from reflectra_controller.service.mqtt.broker_address import BrokerAddress
from reflectra_controller.service.ports import LOOPBACK, listen, port_of

MAX_CONNECTIONS = 256
_SERVICE_CONNECTIONS = 8
_POLL_S = 0.25
_CLOSE_S = 0.5

_log = logging.getLogger(__name__)


class EmbeddedBroker:
    """Serves on a listening socket, from `start` until `close`.

    The service whose topics are under `prefix` connects to `inner`, a loopback port of its own.
    So it needs no token and no trust in the certificate, and other clients cannot lock it out.
    """

    def __init__(
        self, listener: socket.socket, *, access: Access | None = None, prefix: str | None = None
    ) -> None:
        self._access = access = access or Access()
        self.port = port_of(listener)
        inner, secret = listen(0), secrets.token_urlsafe(32)
        self.inner = BrokerAddress(LOOPBACK, port_of(inner), "service", secret)
        self._limiters = {
            False: ConnectionLimiter(listener, access.tls, MAX_CONNECTIONS),
            True: ConnectionLimiter(inner, None, _SERVICE_CONNECTIONS),
        }
        self._sessions = Sessions(Router(access, prefix), access, secret)
        self._connections: set[ClientConnection] = set()
        self._log_rate = RateLimiter(1 / 60, 10)
        self._closing = asyncio.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt-broker", daemon=True)

    def start(self) -> None:
        self._loop = asyncio.new_event_loop()
        self._thread.start()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        tasks = [
            asyncio.create_task(limiter.serve(partial(self._protocol, is_service)))
            for is_service, limiter in self._limiters.items()
        ]
        tasks.append(asyncio.create_task(self._watch()))
        await self._closing.wait()
        for task in tasks:
            task.cancel()
        for connection in self._connections:
            connection.writer.close()
        deadline_s = time.monotonic() + _CLOSE_S
        while self._connections and time.monotonic() < deadline_s:
            await asyncio.sleep(0.005)
        for connection in self._connections:
            connection.writer.transport.abort()
        await asyncio.sleep(0.005)

    def _protocol(self, is_service: bool, accepted: OpenConnection) -> asyncio.Protocol:
        return asyncio.StreamReaderProtocol(
            asyncio.StreamReader(), partial(self._serve_connection, is_service, accepted)
        )

    async def _serve_connection(
        self,
        is_service: bool,
        accepted: OpenConnection,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        # Whatever a client sends, or however it leaves, only its own connection ends.
        self._connections.add(
            connection := ClientConnection(accepted, reader, writer, is_service=is_service)
        )
        with suppress(asyncio.CancelledError):
            try:
                await self._sessions.serve(connection)
            except (EOFError, OSError, MQTTError):
                pass
            except ProtocolViolation as cause:
                if not self._log_rate.wait_s(None):
                    _log.warning("MQTT from %s: dropped, because %s", connection.address, cause)
            finally:
                writer.close()
                connection.set_timeout(_CLOSE_S)
                with suppress(OSError):
                    await writer.wait_closed()
                self._connections.discard(connection)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_POLL_S)
            now_s = time.monotonic()
            for connection in self._connections:
                revoked = (
                    connection.caller
                    and not connection.is_service
                    and not self._access.tokens.admits(connection.caller)
                )
                if revoked or now_s > connection.deadline_s:
                    connection.writer.transport.abort()
