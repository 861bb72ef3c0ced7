"""REST and MQTT around one bench, from start-up to a clean stop."""

import socket
from collections.abc import Callable
from contextlib import ExitStack

from reflectra_controller.bench.bench import Bench
from reflectra_controller.service.access.policy import Access
from reflectra_controller.service.mqtt.broker import EmbeddedBroker
from reflectra_controller.service.mqtt.broker_address import BrokerAddress
from reflectra_controller.service.mqtt.link import MqttLink, topic_prefix
from reflectra_controller.service.mqtt.service import MqttService
from reflectra_controller.service.ports import authority, host_of, port_of
from reflectra_controller.service.rest.app import build_app
from reflectra_controller.service.rest.web_server import WebServer

_FIRST_CONNECTION_S = 5.0


class Service:
    """Serves a bench, which it starts and closes.

    `mqtt` is an outside broker, or a listening socket for the embedded one.
    """

    def __init__(
        self,
        bench: Bench,
        http: socket.socket,
        mqtt: BrokerAddress | socket.socket,
        *,
        access: Access | None = None,
    ) -> None:
        access = access or Access()
        self._bench, self._tokens = bench, access.tokens
        self._embedded: EmbeddedBroker | None = None
        if isinstance(mqtt, socket.socket):
            self._embedded = EmbeddedBroker(mqtt, access=access, prefix=topic_prefix(bench.name))
            mqtt = BrokerAddress(host_of(mqtt), port_of(mqtt), tls=access.tls)
        scheme = "https" if access.tls else "http"
        self.url = f"{scheme}://{authority(host_of(http), port_of(http))}"
        self.link = MqttLink(mqtt, bench.name, self._embedded.inner if self._embedded else None)
        self._mqtt = MqttService(bench, self.link)
        self._bench_open = ExitStack()
        self._bench_open.callback(bench.close)
        self._bench_open.callback(self._mqtt.refuse_commands)
        self._rest_threads = ExitStack()
        app = build_app(bench, self.link.online.is_set, self._rest_threads)
        self._http = WebServer(app, http, access, self._bench_open.close)

    def run(self, on_ready: Callable[[], None]) -> None:
        """Serve until `end` is called."""
        with ExitStack() as stack:
            stack.callback(self._rest_threads.close)
            stack.callback(self._bench_open.close)
            stack.enter_context(self._tokens.watching())
            if self._embedded:
                self._embedded.start()
                stack.callback(self._embedded.close)
            self._mqtt.start()
            stack.callback(self._mqtt.close)
            self._bench.start()
            if self._embedded:
                self.link.online.wait(_FIRST_CONNECTION_S)
            on_ready()
            self._http.run()

    def end(self) -> None:
        """Make `run` stop cleanly. Safe in a signal handler, and from any thread."""
        self._http.should_exit = True
