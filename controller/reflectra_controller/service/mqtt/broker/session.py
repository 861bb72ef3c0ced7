"""One client's time with the broker, from its CONNECT to its last will."""

import asyncio
import hmac
from typing import Any

from amqtt.mqtt import connack, packet
from amqtt.mqtt.pingresp import PingRespPacket
from amqtt.mqtt.puback import PubackPacket
from amqtt.mqtt.pubcomp import PubcompPacket
from amqtt.mqtt.pubrec import PubrecPacket
from amqtt.mqtt.suback import SubackPacket
from amqtt.mqtt.unsuback import UnsubackPacket

from reflectra_controller.service.access.policy import Access, FailedLogins
from reflectra_controller.service.access.tokens import Caller
from reflectra_controller.service.messages import MAX_BYTES
from reflectra_controller.service.mqtt.broker.connection import ClientConnection, Violation, parsed
from reflectra_controller.service.mqtt.broker.router import Router
from reflectra_controller.service.mqtt.broker.topics import Message, is_filter, is_topic

MAX_CLIENTS = {"operator": 128, "read-only": 96}
MAX_FILTERS = 100
SMALL_BYTES = 2**16  # any packet but an operator's PUBLISH
_MAX_TOPIC = 1024
_VERSION = b"\x00\x04MQTT\x04"
_REFUSED_FILTER = 0x80
_SERVICE = Caller("the service", "operator")


class Sessions:
    """The service logs in with `secret`, and no other client can share its id."""

    def __init__(self, exchange: Router, access: Access, secret: str) -> None:
        self._exchange, self._tokens, self._secret = exchange, access.tokens, secret.encode()
        self._failures = FailedLogins("MQTT")

    async def attend(self, line: ClientConnection) -> None:
        connect = await self._read_connect(line)
        code = self._log_in(line, connect) if connect else connack.UNACCEPTABLE_PROTOCOL_VERSION
        line.send(connack.ConnackPacket.build(0, code))
        if code == connack.CONNECTION_ACCEPTED:
            try:
                await self._converse(line, silence_s=1.5 * connect.keep_alive)
            finally:
                self._leave(line)

    async def _read_connect(self, line: ClientConnection) -> Any:
        header = await line.header()
        if (header.packet_type, header.flags) != (packet.CONNECT, 0):
            return None  # as from a browser, since no HTTP request starts with that byte
        body = await line.body(header, SMALL_BYTES)
        return await parsed(header, body) if body.startswith(_VERSION) else None

    def _log_in(self, line: ClientConnection, connect: Any) -> Any:
        password = (connect.password or "").encode()
        if line.own:
            caller = _SERVICE if hmac.compare_digest(password, self._secret) else None
        else:
            caller = self._tokens.identify(password)
        if caller is None:
            hasty = password and self._failures.count(line.address)
            return connack.SERVER_UNAVAILABLE if hasty else connack.NOT_AUTHORIZED
        if connect.will_flag:
            will = connect.will_topic, connect.will_message or b"", connect.will_qos
            line.will = _message(*will, connect.will_retain_flag)
        lines = self._exchange.lines
        for earlier in [each for each in lines if each.caller == caller]:
            if earlier.client_id == connect.client_id:  # Each token has ids of its own.
                self._leave(earlier)
                earlier.writer.transport.abort()
        if line.own:
            self._exchange.service = line
        elif MAX_CLIENTS[caller.role] <= sum(
            not each.own and each.caller is not None and each.caller.role == caller.role
            for each in lines
        ):
            return connack.SERVER_UNAVAILABLE
        line.caller, line.client_id = caller, connect.client_id
        lines.add(line)
        return connack.CONNECTION_ACCEPTED

    def _leave(self, line: ClientConnection) -> None:
        self._exchange.lines.discard(line)
        will, line.will = line.will, None
        if will:
            self._exchange.publish(line, will)

    async def _converse(self, line: ClientConnection, silence_s: float) -> None:
        operator = line.caller is not None and line.caller.role == "operator"
        unreleased: set[int] = set()  # the ids of messages at QoS 2 that have been passed on
        while line in self._exchange.lines:
            line.allow(silence_s)
            header = await line.header()
            kind = header.packet_type
            large = kind == packet.PUBLISH and operator
            # A command a little over the limit still gets its reply.
            most_bytes = 2**28 if line.own else SMALL_BYTES + large * MAX_BYTES
            heard = await parsed(header, await line.body(header, most_bytes))
            if kind == packet.DISCONNECT:
                line.will = None
                return
            if kind == packet.PUBLISH:
                self._take(line, heard, unreleased)
            elif kind == packet.PUBREL:
                unreleased.discard(heard.packet_id)
                line.send(PubcompPacket.build(heard.packet_id))
            elif kind != packet.PUBACK:
                self._answer(line, kind, heard)
            if large and not line.own:
                await self._keep_pace()
            # Others take their turn, however much this client has sent.
            paced = not large and kind not in (packet.PUBACK, packet.PUBREL)
            await asyncio.sleep(self._exchange.wait_s(line) if paced else 0)

    def _take(self, line: ClientConnection, heard: Any, unreleased: set[int]) -> None:
        message = _message(heard.topic_name, heard.data or b"", heard.qos, heard.retain_flag)
        if not (message.qos == 2 and heard.packet_id in unreleased):
            self._exchange.publish(line, message)
        if message.qos == 1:
            line.send(PubackPacket.build(heard.packet_id))
        elif message.qos == 2:
            unreleased.add(heard.packet_id)
            line.send(PubrecPacket.build(heard.packet_id))

    def _answer(self, line: ClientConnection, kind: int, heard: Any) -> None:
        if kind == packet.PINGREQ:
            line.send(PingRespPacket.build())
        elif kind == packet.SUBSCRIBE and len(asked := heard.payload.topics) <= MAX_FILTERS:
            codes = [_subscribe(line, pattern, qos) for pattern, qos in asked]
            line.send(SubackPacket.build(heard.variable_header.packet_id, codes))
            for (pattern, _), code in zip(asked, codes, strict=True):
                if code != _REFUSED_FILTER:
                    self._exchange.catch_up(line, pattern)
        elif kind == packet.UNSUBSCRIBE:
            for pattern in heard.payload.topics:
                line.filters.pop(pattern, None)
            line.send(UnsubackPacket.build(heard.variable_header.packet_id))
        else:
            raise Violation("a packet is out of place")

    async def _keep_pace(self) -> None:
        """The service is never let go, so those who send to it wait while it is behind."""
        service = self._exchange.service
        while service in self._exchange.lines and service.writer.transport.get_write_buffer_size():
            await asyncio.sleep(0.001)


def _message(topic: str | None, payload: bytes, qos: int, retain: bool) -> Message:
    if not (topic and len(topic) <= _MAX_TOPIC and is_topic(topic) and qos <= 2):
        raise Violation("a message has an impossible topic or QoS")
    return Message(topic, bytes(payload), qos, retain)


def _subscribe(line: ClientConnection, pattern: str, qos: int) -> int:
    room = pattern in line.filters or len(line.filters) < MAX_FILTERS
    if not (room and len(pattern) <= _MAX_TOPIC and is_filter(pattern)):
        return _REFUSED_FILTER
    line.filters[pattern] = pattern.split("/"), min(qos, 1)
    return min(qos, 1)
