"""The embedded broker's thread, its two listeners, and its watch over the connections."""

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
from reflectra_controller.service.access.rates import Rate
from reflectra_controller.service.mqtt.broker.connection import ClientConnection, Violation
from reflectra_controller.service.mqtt.broker.router import Router
from reflectra_controller.service.mqtt.broker.session import Sessions
from reflectra_controller.service.mqtt.broker_address import BrokerAddress
from reflectra_controller.service.ports import LOOPBACK, listen, port_of

MAX_CONNECTIONS = 256
_OWN_CONNECTIONS = 8
_LOOK_S = 0.25
_FAREWELL_S = 0.5

_log = logging.getLogger(__name__)


class EmbeddedBroker:
    """Serves on a listening socket, from `start` until `close`.

    The service whose topics are under `prefix` connects to `inner`, a loopback port of its own.
    So it needs no token and no trust in the certificate, and no crowd can keep it out.
    """

    def __init__(
        self, listener: socket.socket, *, access: Access | None = None, prefix: str | None = None
    ) -> None:
        self._access = access = access or Access()
        self.port = port_of(listener)
        inner, secret = listen(0), secrets.token_urlsafe(32)
        self.inner = BrokerAddress(LOOPBACK, port_of(inner), "service", secret)
        self._doorways = {
            False: ConnectionLimiter(listener, access.tls, MAX_CONNECTIONS),
            True: ConnectionLimiter(inner, None, _OWN_CONNECTIONS),
        }
        self._sessions = Sessions(Router(access, prefix), access, secret)
        self._lines: set[ClientConnection] = set()
        self._told = Rate(1 / 60, 10)  # lines in the log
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
            asyncio.create_task(doorway.serve(partial(self._protocol, own)))
            for own, doorway in self._doorways.items()
        ]
        tasks.append(asyncio.create_task(self._watch()))
        await self._closing.wait()
        for task in tasks:
            task.cancel()
        for line in self._lines:
            line.writer.close()
        deadline_s = time.monotonic() + _FAREWELL_S
        while self._lines and time.monotonic() < deadline_s:
            await asyncio.sleep(0.005)
        for line in self._lines:
            line.writer.transport.abort()
        await asyncio.sleep(0.005)

    def _protocol(self, own: bool, visit: OpenConnection) -> asyncio.Protocol:
        return asyncio.StreamReaderProtocol(
            asyncio.StreamReader(), partial(self._attend, own, visit)
        )

    async def _attend(
        self,
        own: bool,
        visit: OpenConnection,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
    ) -> None:
        # Whatever a client sends, or however it leaves, only its own connection ends.
        self._lines.add(line := ClientConnection(visit, reader, writer, own=own))
        with suppress(asyncio.CancelledError):
            try:
                await self._sessions.attend(line)
            except (EOFError, OSError, MQTTError):
                pass
            except Violation as cause:
                if not self._told.wait_s(None):
                    _log.warning("MQTT from %s: dropped, because %s", line.address, cause)
            finally:
                writer.close()
                line.allow(_FAREWELL_S)
                with suppress(OSError):
                    await writer.wait_closed()
                self._lines.discard(line)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_S)
            now_s = time.monotonic()
            for line in self._lines:
                gone = line.caller and not line.own and not self._access.tokens.admits(line.caller)
                if gone or now_s > line.deadline_s:
                    line.writer.transport.abort()
