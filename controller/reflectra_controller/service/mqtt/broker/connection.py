"""One client's connection to the broker: whole packets in and out, within bounds."""

import asyncio
import itertools
import math
import time
from typing import Any

from amqtt.adapters import BufferReader, StreamReaderAdapter
from amqtt.mqtt import packet_class
from amqtt.mqtt.packet import MQTTFixedHeader
from amqtt.mqtt.publish import PublishPacket

from reflectra_controller.service.access.connections import OpenConnection
from reflectra_controller.service.access.tokens import Caller
from reflectra_controller.service.mqtt.broker.topics import Message, matches

CONNECT_S = 5.0
MAX_UNSENT_BYTES = 4 * 2**20


class ProtocolViolation(Exception):
    """The client broke the protocol or a limit, which ends its connection."""


class ClientConnection:
    """Sessions are always clean, so nothing is sent twice, or kept until it is confirmed."""

    def __init__(
        self,
        accepted: OpenConnection,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        *,
        is_service: bool,
    ) -> None:
        self.address = accepted.address
        self.is_service = is_service
        self.caller: Caller | None = None
        self.client_id = ""
        self.will: Message | None = None
        self.filters: dict[str, tuple[list[str], int]] = {}  # each one's levels and QoS
        self.deadline_s = time.monotonic() + CONNECT_S
        self.writer = writer
        self._reader = reader
        self._headers = StreamReaderAdapter(reader)
        self._ids = itertools.count()
        self._largest = 0  # of the packets in the present backlog
        accepted.protected = lambda: self.caller is not None

    def set_timeout(self, silence_s: float) -> None:
        """Close the connection after this many seconds from now. 0 means no limit."""
        self.deadline_s = time.monotonic() + (silence_s or math.inf)

    async def header(self) -> Any:
        if (header := await MQTTFixedHeader.from_stream(self._headers)) is None:
            raise EOFError
        return header

    async def body(self, header: Any, most_bytes: int) -> bytes:
        if header.remaining_length > most_bytes:
            raise ProtocolViolation(f"a packet is over the limit of {most_bytes:,} bytes")
        return await self._reader.readexactly(header.remaining_length)

    def qos_for(self, levels: list[str]) -> int:
        """The highest of the subscriptions to a topic, or -1 if there is none."""
        granted = (qos for pattern, qos in self.filters.values() if matches(pattern, levels))
        return max(granted, default=-1)

    def deliver(self, message: Message, granted_qos: int) -> None:
        qos = min(message.qos, granted_qos)
        id = next(self._ids) % 0xFFFF + 1 if qos else None
        self.send(
            PublishPacket.build(message.topic, message.payload, id, False, qos, message.retain)
        )

    def send(self, packet: Any) -> None:
        """Never waits. A client that has fallen too far behind is disconnected."""
        if self.writer.is_closing():
            return
        data, unsent = packet.to_bytes(), self.writer.transport.get_write_buffer_size()
        self._largest = max(len(data), self._largest if unsent else 0)
        if unsent + len(data) > MAX_UNSENT_BYTES + self._largest and not self.is_service:
            self.writer.transport.abort()
        else:
            self.writer.write(data)


async def parse_packet(header: Any, body: bytes) -> Any:
    try:
        return await packet_class(header).from_stream(BufferReader(body), fixed_header=header)
    except Exception:  # amqtt raises many kinds, and may quote a password.
        raise ProtocolViolation("a packet is malformed") from None
