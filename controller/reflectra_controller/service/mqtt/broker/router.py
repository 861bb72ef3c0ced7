"""Routes each message to the subscribers that may receive it, if its sender may send it."""

import json
from collections.abc import Iterator

from reflectra_controller.service.access.policy import READ_ONLY, Access
from reflectra_controller.service.access.rates import RateLimiter
from reflectra_controller.service.mqtt.broker.connection import ClientConnection
from reflectra_controller.service.mqtt.broker.topics import Message, is_command, is_status, matches
from reflectra_controller.service.mqtt.commands import decode_short, readable_id

MAX_RETAINED_BYTES = 16 * 2**20
MAX_RETAINED = 1000


class Router:
    """Under `prefix`, only the service publishes, apart from the commands that it is sent."""

    def __init__(self, access: Access, prefix: str | None) -> None:
        self.connections: set[ClientConnection] = set()  # those that have logged in
        self.service: ClientConnection | None = None
        self._tokens, self._prefix = access.tokens, prefix
        self._rate = RateLimiter(*access.rate)
        self._retained: dict[str, Message] = {}

    def wait_s(self, connection: ClientConnection) -> float:
        """Count a packet against its client's rate."""
        return (
            0.0
            if connection.is_service
            else self._rate.wait_s((connection.caller, connection.address))
        )

    def publish(self, sender: ClientConnection, message: Message) -> None:
        """Deliver a message or a last will."""
        if not (sender.is_service or self._may_send(sender, message)):
            return
        command = is_command(message.topic)
        if message.retain and not command:
            self._retain(sender, message)
        # MQTT 3.1.1 clears the retain flag on live delivery. A command keeps it, so that the
        # service can refuse it, and is never stored.
        live = message._replace(retain=message.retain and command)
        name = sender.caller and sender.caller.name
        for connection, qos in self._subscribers(message.topic):
            if (
                connection.is_service and command and name
            ):  # The last level tells the service whose it is.
                connection.deliver(live._replace(topic=f"{live.topic}/{name}"), qos)
            elif self._may_receive(connection, message.topic):
                connection.deliver(live, qos)

    def send_retained(self, connection: ClientConnection, pattern: str) -> None:
        """Send what is retained for a new subscription."""
        levels, qos = connection.filters[pattern]
        for topic, message in self._retained.items():
            if matches(levels, topic.split("/")) and self._may_receive(connection, topic):
                connection.deliver(message, qos)

    def _may_send(self, sender: ClientConnection, message: Message) -> bool:
        if not (sender.caller and self._tokens.admits(sender.caller)):
            return False
        ours = bool(self._prefix and message.topic.startswith(self._prefix))
        if sender.caller.role != "operator":
            self._refuse(sender, message, 403, READ_ONLY)
            return False
        if self.wait_s(sender) and decode_short(message.payload).get("action") != "stop":
            self._refuse(sender, message, 429, f"over the limit of {self._rate}: slow down")
            return False
        return is_command(message.topic) or not ours

    def _may_receive(self, connection: ClientConnection, topic: str) -> bool:
        operator = connection.caller is not None and connection.caller.role == "operator"
        return operator or is_status(topic, self._prefix or "")

    def _refuse(self, sender: ClientConnection, message: Message, code: int, reason: str) -> None:
        """Reply to the sender's token only, so that no other client takes it for its reply."""
        if not is_command(message.topic):
            return
        id = readable_id(message.payload)
        topic = message.topic.rpartition("/")[0] + ("/reply" if id is None else f"/reply/{id}")
        reply = json.dumps({"id": id, "ok": False, "error": reason, "code": code})
        for connection, qos in self._subscribers(topic):
            if connection.caller == sender.caller:
                connection.deliver(Message(topic, reply.encode()), qos)

    def _subscribers(self, topic: str) -> Iterator[tuple[ClientConnection, int]]:
        levels = topic.split("/")
        return (
            (connection, qos)
            for connection in self.connections
            if (qos := connection.qos_for(levels)) >= 0
        )

    def _retain(self, sender: ClientConnection, message: Message) -> None:
        self._retained.pop(message.topic, None)
        if message.payload and (sender.is_service or self._has_room(message)):
            self._retained[message.topic] = message

    def _has_room(self, message: Message) -> bool:
        messages = [message, *self._retained.values()]
        size = sum(len(each.topic) + len(each.payload) for each in messages)
        return len(messages) <= MAX_RETAINED and size <= MAX_RETAINED_BYTES
