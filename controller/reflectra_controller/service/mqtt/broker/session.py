"""A client's session with the broker, from its CONNECT to its last will."""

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
from reflectra_controller.service.mqtt.broker.connection import (
    ClientConnection,
    ProtocolViolation,
    parse_packet,
)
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

    def __init__(self, router: Router, access: Access, secret: str) -> None:
        self._router, self._tokens, self._secret = router, access.tokens, secret.encode()
        self._failures = FailedLogins("MQTT")

    async def serve(self, connection: ClientConnection) -> None:
        connect = await self._read_connect(connection)
        code = (
            self._log_in(connection, connect) if connect else connack.UNACCEPTABLE_PROTOCOL_VERSION
        )
        connection.send(connack.ConnackPacket.build(0, code))
        if code == connack.CONNECTION_ACCEPTED:
            try:
                await self._read_packets(connection, silence_s=1.5 * connect.keep_alive)
            finally:
                self._disconnect(connection)

    async def _read_connect(self, connection: ClientConnection) -> Any:
        header = await connection.header()
        if (header.packet_type, header.flags) != (packet.CONNECT, 0):
            return None  # as from a browser, since no HTTP request starts with that byte
        body = await connection.body(header, SMALL_BYTES)
        return await parse_packet(header, body) if body.startswith(_VERSION) else None

    def _log_in(self, connection: ClientConnection, connect: Any) -> Any:
        password = (connect.password or "").encode()
        if connection.is_service:
            caller = _SERVICE if hmac.compare_digest(password, self._secret) else None
        else:
            caller = self._tokens.identify(password)
        if caller is None:
            rate_limited = password and self._failures.count(connection.address)
            return connack.SERVER_UNAVAILABLE if rate_limited else connack.NOT_AUTHORIZED
        if connect.will_flag:
            will = connect.will_topic, connect.will_message or b"", connect.will_qos
            connection.will = _message(*will, connect.will_retain_flag)
        connections = self._router.connections
        for earlier in [each for each in connections if each.caller == caller]:
            if earlier.client_id == connect.client_id:  # Each token has ids of its own.
                self._disconnect(earlier)
                earlier.writer.transport.abort()
        if connection.is_service:
            self._router.service = connection
        elif MAX_CLIENTS[caller.role] <= sum(
            not each.is_service and each.caller is not None and each.caller.role == caller.role
            for each in connections
        ):
            return connack.SERVER_UNAVAILABLE
        connection.caller, connection.client_id = caller, connect.client_id
        connections.add(connection)
        return connack.CONNECTION_ACCEPTED

    def _disconnect(self, connection: ClientConnection) -> None:
        self._router.connections.discard(connection)
        will, connection.will = connection.will, None
        if will:
            self._router.publish(connection, will)

    async def _read_packets(self, connection: ClientConnection, silence_s: float) -> None:
        operator = connection.caller is not None and connection.caller.role == "operator"
        unreleased: set[int] = set()  # the ids of messages at QoS 2 that have been passed on
        while connection in self._router.connections:
            connection.set_timeout(silence_s)
            header = await connection.header()
            kind = header.packet_type
            large = kind == packet.PUBLISH and operator
            # A command a little over the limit still gets its reply.
            most_bytes = 2**28 if connection.is_service else SMALL_BYTES + large * MAX_BYTES
            received = await parse_packet(header, await connection.body(header, most_bytes))
            if kind == packet.DISCONNECT:
                connection.will = None
                return
            if kind == packet.PUBLISH:
                self._handle_publish(connection, received, unreleased)
            elif kind == packet.PUBREL:
                unreleased.discard(received.packet_id)
                connection.send(PubcompPacket.build(received.packet_id))
            elif kind != packet.PUBACK:
                self._handle_control(connection, kind, received)
            if large and not connection.is_service:
                await self._wait_for_service()
            # Others take their turn, however much this client has sent.
            paced = not large and kind not in (packet.PUBACK, packet.PUBREL)
            await asyncio.sleep(self._router.wait_s(connection) if paced else 0)

    def _handle_publish(
        self, connection: ClientConnection, received: Any, unreleased: set[int]
    ) -> None:
        message = _message(
            received.topic_name, received.data or b"", received.qos, received.retain_flag
        )
        if not (message.qos == 2 and received.packet_id in unreleased):
            self._router.publish(connection, message)
        if message.qos == 1:
            connection.send(PubackPacket.build(received.packet_id))
        elif message.qos == 2:
            unreleased.add(received.packet_id)
            connection.send(PubrecPacket.build(received.packet_id))

    def _handle_control(self, connection: ClientConnection, kind: int, received: Any) -> None:
        if kind == packet.PINGREQ:
            connection.send(PingRespPacket.build())
        elif kind == packet.SUBSCRIBE and len(asked := received.payload.topics) <= MAX_FILTERS:
            codes = [_subscribe(connection, pattern, qos) for pattern, qos in asked]
            connection.send(SubackPacket.build(received.variable_header.packet_id, codes))
            for (pattern, _), code in zip(asked, codes, strict=True):
                if code != _REFUSED_FILTER:
                    self._router.send_retained(connection, pattern)
        elif kind == packet.UNSUBSCRIBE:
            for pattern in received.payload.topics:
                connection.filters.pop(pattern, None)
            connection.send(UnsubackPacket.build(received.variable_header.packet_id))
        else:
            raise ProtocolViolation("a packet is out of place")

    async def _wait_for_service(self) -> None:
        """The service is never disconnected, so its senders wait while it is behind."""
        service = self._router.service
        while (
            service in self._router.connections and service.writer.transport.get_write_buffer_size()
        ):
            await asyncio.sleep(0.001)


def _message(topic: str | None, payload: bytes, qos: int, retain: bool) -> Message:
    if not (topic and len(topic) <= _MAX_TOPIC and is_topic(topic) and qos <= 2):
        raise ProtocolViolation("a message has an impossible topic or QoS")
    return Message(topic, bytes(payload), qos, retain)


def _subscribe(connection: ClientConnection, pattern: str, qos: int) -> int:
    room = pattern in connection.filters or len(connection.filters) < MAX_FILTERS
    if not (room and len(pattern) <= _MAX_TOPIC and is_filter(pattern)):
        return _REFUSED_FILTER
    connection.filters[pattern] = pattern.split("/"), min(qos, 1)
    return min(qos, 1)
