"""A connection to an MQTT broker that comes back by itself."""

import logging
import socket
import ssl
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from reflectra_controller.service.mqtt.broker_address import BrokerAddress
from reflectra_controller.service.mqtt.name_clash import NameClashDetector

_KEEPALIVE_S = 15
_HANDSHAKE_S = 3.0
_RETRY_S = (0.1, 2.0)  # first and longest wait
_MAX_UNSENT = 10_000
_MAX_IN_FLIGHT = 20

_Handler = Callable[[bytes, bool, str | None], None]

_log = logging.getLogger(__name__)


def topic_prefix(bench_name: str) -> str:
    return f"reflectra/{bench_name}/"


class MqttLink:
    """One bench's topics on a broker: receives commands, keeps `online` true, and publishes.

    `address` is where clients find the broker. The embedded one has an `inner` address for us.
    """

    def __init__(
        self, address: BrokerAddress, bench_name: str, inner: BrokerAddress | None = None
    ) -> None:
        self.address = address
        self._embedded, self._connect_to = inner is not None, inner or address
        self.prefix = topic_prefix(bench_name)
        self.online = threading.Event()
        self._client: Client | None = None
        self._changed = threading.Condition()
        self._closing = False
        self._problem = ""
        self._name_clash = NameClashDetector()
        self._must_leave = False
        self._in_flight = _MAX_IN_FLIGHT

    def start(
        self, on_command: _Handler, on_direction: _Handler, on_up: Callable[[], None]
    ) -> None:
        """Connect in the background. Handlers get `(payload, retained, token name)`.

        They run on the network thread, so they must not block.
        """
        self._handlers = {self.prefix + "command": on_command, self.prefix + "track": on_direction}
        self._on_up = on_up
        self._thread = threading.Thread(target=self._stay_connected, name="mqtt-link", daemon=True)
        self._thread.start()

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> None:
        """Send without waiting. With no broker, the message is dropped."""
        if client := self._client:
            client.publish(self.prefix + topic, payload, qos=1, retain=retain)

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        self._thread.join()

    def _stay_connected(self) -> None:
        wait_s = _RETRY_S[0]
        while not self._closing:
            if self._connect():
                wait_s = _RETRY_S[0]
            self._wait(lambda: False, wait_s)
            wait_s = min(2 * wait_s, _RETRY_S[1])

    def _connect(self) -> bool:
        """Hold one connection until it ends; false if there was none."""
        # Only MQTT 5 tells a subscriber that a live message was published as retained.
        versions = [] if self._embedded else [MQTTProtocolVersion.MQTTv5]
        try:
            for version in [*versions, MQTTProtocolVersion.MQTTv311]:
                session = self._run_session(version)
                if session.over_quota:
                    session = self._run_session(version)
                if session.subscribed:
                    self._report("the connection was lost")
                    return True
            hint = "it may want --broker-cert" if self._connect_to.tls else "for TLS, use mqtts://"
            self._report(session.refusal or f"it did not answer as a broker ({hint})")
        except ssl.SSLCertVerificationError as error:
            cause = error.verify_message.rstrip(".")
            self._report(
                f"its certificate is not trusted ({cause}): check the name and --broker-ca"
            )
        except OSError as error:
            cause = error.strerror or str(error)
            if self._connect_to.tls and isinstance(error, ssl.SSLError | ConnectionResetError):
                cause = f"the TLS handshake failed ({cause}): check that this port is for TLS"
            self._report(cause)
        return False

    def _run_session(self, version: MQTTProtocolVersion) -> "_ConnectionState":
        session = _ConnectionState()
        client = self._new_client(version, session)
        client.connect(self._connect_to.host, self._connect_to.port, keepalive=_KEEPALIVE_S)
        client.loop_start()
        self._wait(lambda: session.subscribed or session.ended, _HANDSHAKE_S)
        if session.subscribed:
            self._wait(lambda: session.ended, None)
        self._client = None
        self.online.clear()
        if session.subscribed and not session.ended and not self._must_leave:
            with suppress(RuntimeError, ValueError):  # The broker may go at the same moment.
                offline = client.publish(self.prefix + "online", "false", qos=1, retain=True)
                offline.wait_for_publish(timeout=1)
        client.disconnect()
        client.loop_stop()
        return session

    def _new_client(self, version: MQTTProtocolVersion, session: "_ConnectionState") -> Client:
        # The session is clean, so commands sent while the service was away never move anything.
        # The client id is constant, so a dead predecessor's will cannot come after our `online`.
        client = Client(
            callback_api_version=CallbackAPIVersion.VERSION2,
            client_id=self.prefix.strip("/").replace("/", "-"),
            protocol=version,
            userdata=session,
            reconnect_on_failure=False,
        )
        client.connect_timeout = _HANDSHAKE_S
        client.max_queued_messages_set(_MAX_UNSENT)
        client.max_inflight_messages_set(self._in_flight)
        client.will_set(self.prefix + "online", "false", qos=1, retain=True)
        if self._connect_to.user:
            client.username_pw_set(self._connect_to.user, self._connect_to.password)
        if self._connect_to.tls:
            client.tls_set_context(self._connect_to.tls)
        client.on_socket_open = _disable_nagle
        client.on_connect = self._connected
        client.on_subscribe = self._subscribed
        client.on_message = self._received
        client.on_disconnect = self._disconnected
        return client

    def _connected(
        self,
        client: Client,
        session: "_ConnectionState",
        flags: Any,
        reason: ReasonCode,
        properties: Any,
    ) -> None:
        if reason.is_failure:
            session.refusal = f"it refused the connection ({reason})"
            return
        # paho ignores the broker's Receive Maximum, and takes a limit only before it connects.
        if 0 < (quota := getattr(properties, "ReceiveMaximum", 0)) < self._in_flight:
            self._in_flight, session.over_quota = quota, True
            client.disconnect()
            return
        self._client = client
        # The broker must not keep directions for a service that has fallen behind.
        topics = [
            (self.prefix + "command", 1),
            (self.prefix + "track", 0),
            (self.prefix + "instance", 1),
        ]
        if client.protocol == MQTTProtocolVersion.MQTTv5:
            client.subscribe(
                [(topic, SubscribeOptions(qos, retainAsPublished=True)) for topic, qos in topics]
            )
        else:
            client.subscribe(topics)

    def _subscribed(
        self,
        client: Client,
        session: "_ConnectionState",
        mid: int,
        reasons: list[ReasonCode],
        _: Any,
    ) -> None:
        if reasons[0].is_failure:
            session.refusal = f"it does not let this user subscribe to {self.prefix}command"
            client.disconnect()
            return
        if self._problem:
            _log.info("MQTT broker %s is connected", self.address)
        self._problem = ""
        self.publish("instance", self._name_clash.claim(), retain=True)
        self._on_up()
        self.publish("online", "true", retain=True)
        self.online.set()
        with self._changed:
            session.subscribed = True
            self._changed.notify_all()

    def _received(self, client: Client, session: "_ConnectionState", message: MQTTMessage) -> None:
        topic, payload, name = message.topic, bytes(message.payload), None
        if self._embedded and topic not in self._handlers and topic != self.prefix + "instance":
            topic, _, name = topic.rpartition("/")  # It adds the name of the sender's token.
        if (handler := self._handlers.get(topic)) and not self._must_leave:
            handler(payload, message.retain, name)
        elif topic == self.prefix + "instance" and (
            outcome := self._name_clash.read_claim(payload)
        ):
            self._on_name_clash(must_leave=outcome == "must leave")

    def _on_name_clash(self, *, must_leave: bool) -> None:
        _log.error(
            "MQTT broker %s: another service has this bench's name, and uses %s too. %s: "
            "give each bench its own `name`, and start it again",
            *(self.address, self.prefix),
            "This one leaves the broker, and serves REST alone" if must_leave else "It must leave",
        )
        if not must_leave:
            self.publish("instance", self._name_clash.claim(), retain=True)
            return
        with self._changed:
            self._must_leave = self._closing = True
            self._changed.notify_all()

    def _disconnected(self, client: Client, session: "_ConnectionState", *details: Any) -> None:
        with self._changed:
            session.ended = True
            self._changed.notify_all()

    def _wait(self, until: Callable[[], bool], timeout_s: float | None) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._closing or until(), timeout_s)

    def _report(self, problem: str) -> None:
        if problem != self._problem and not self._closing:
            _log.warning("MQTT broker %s: %s; retrying", self.address, problem)
        self._problem = problem


@dataclass
class _ConnectionState:
    """How far one connection got."""

    subscribed: bool = False
    ended: bool = False
    over_quota: bool = False
    refusal: str = ""


def _disable_nagle(client: Client, session: _ConnectionState, connection: Any) -> None:
    # Nagle's algorithm would hold each reply for 40 ms behind the command's acknowledgement.
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
