"""Passing each message to those who may hear it, if its sender may send it."""

import json
from collections.abc import Iterator

from reflectra_controller.service.access.policy import READ_ONLY, Access
from reflectra_controller.service.access.rates import Rate
from reflectra_controller.service.mqtt.broker.connection import ClientConnection
from reflectra_controller.service.mqtt.broker.topics import Message, is_news, is_order, matches
from reflectra_controller.service.mqtt.commands import glance, readable_id

MAX_RETAINED_BYTES = 16 * 2**20
MAX_RETAINED = 1000


class Router:
    """Under `prefix`, only the service publishes, apart from the orders that it is sent."""

    def __init__(self, access: Access, prefix: str | None) -> None:
        self.lines: set[ClientConnection] = set()  # those that have logged in
        self.service: ClientConnection | None = None
        self._tokens, self._prefix = access.tokens, prefix
        self._rate = Rate(*access.rate)
        self._retained: dict[str, Message] = {}

    def wait_s(self, line: ClientConnection) -> float:
        """Count a packet against its client's rate."""
        return 0.0 if line.own else self._rate.wait_s((line.caller, line.address))

    def publish(self, sender: ClientConnection, message: Message) -> None:
        """The way of a last will too."""
        if not (sender.own or self._may_send(sender, message)):
            return
        order = is_order(message.topic)
        if message.retain and not order:
            self._retain(sender, message)
        # MQTT 3.1.1 clears the retain flag on live delivery. An order keeps it, so that the
        # service can refuse it, and is never stored.
        live = message._replace(retain=message.retain and order)
        name = sender.caller and sender.caller.name
        for line, qos in self._subscribers(message.topic):
            if line.own and order and name:  # The last level tells the service whose it is.
                line.deliver(live._replace(topic=f"{live.topic}/{name}"), qos)
            elif self._may_hear(line, message.topic):
                line.deliver(live, qos)

    def catch_up(self, line: ClientConnection, pattern: str) -> None:
        """Send what is retained for a new subscription."""
        levels, qos = line.filters[pattern]
        for topic, message in self._retained.items():
            if matches(levels, topic.split("/")) and self._may_hear(line, topic):
                line.deliver(message, qos)

    def _may_send(self, sender: ClientConnection, message: Message) -> bool:
        if not (sender.caller and self._tokens.admits(sender.caller)):
            return False
        ours = bool(self._prefix and message.topic.startswith(self._prefix))
        if sender.caller.role != "operator":
            self._turn_away(sender, message, 403, READ_ONLY)
            return False
        if self.wait_s(sender) and glance(message.payload).get("action") != "stop":
            self._turn_away(sender, message, 429, f"over the limit of {self._rate}: slow down")
            return False
        return is_order(message.topic) or not ours

    def _may_hear(self, line: ClientConnection, topic: str) -> bool:
        operator = line.caller is not None and line.caller.role == "operator"
        return operator or is_news(topic, self._prefix or "")

    def _turn_away(self, sender: ClientConnection, message: Message, code: int, words: str) -> None:
        """Only the sender's token hears it, so it cannot pass for the reply to someone else."""
        if not is_order(message.topic):
            return
        id = readable_id(message.payload)
        topic = message.topic.rpartition("/")[0] + ("/reply" if id is None else f"/reply/{id}")
        reply = json.dumps({"id": id, "ok": False, "error": words, "code": code})
        for line, qos in self._subscribers(topic):
            if line.caller == sender.caller:
                line.deliver(Message(topic, reply.encode()), qos)

    def _subscribers(self, topic: str) -> Iterator[tuple[ClientConnection, int]]:
        levels = topic.split("/")
        return ((line, qos) for line in self.lines if (qos := line.qos_for(levels)) >= 0)

    def _retain(self, sender: ClientConnection, message: Message) -> None:
        self._retained.pop(message.topic, None)
        if message.payload and (sender.own or self._has_room(message)):
            self._retained[message.topic] = message

    def _has_room(self, message: Message) -> bool:
        kept = [message, *self._retained.values()]
        size = sum(len(each.topic) + len(each.payload) for each in kept)
        return len(kept) <= MAX_RETAINED and size <= MAX_RETAINED_BYTES
