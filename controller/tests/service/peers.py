"""What the service's tests talk to it with: an MQTT client, a Mosquitto, a served bench."""

import json
import socket
import subprocess
import threading
import time
import uuid

import httpx
from paho.mqtt.client import Client as Paho
from paho.mqtt.enums import CallbackAPIVersion

from reflectra_controller import Client
from reflectra_controller.bench.bench import open_bench
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.service.ports import listen, port_of
from reflectra_controller.service.server import Service

PATIENCE_S = 30
ELEMENTS = 36
BENCH = """
format = 1
name = "lab"

[antenna]
frequency_ghz = 7.0
lattice = { kind = "rectangular", pitch_mm = 20, columns = 6, rows = 6 }
feed = { position_mm = [0, 0, 150], q = 6 }

[cell]
kind = "rotation"
step_deg = 1.0

[emulator]
speed = 50

[beams.left]
steer = { theta_deg = 25, phi_deg = 180 }

[beams.right]
steer = { theta_deg = 25, phi_deg = 0 }
"""
LONG_SCAN = {"kind": "scan", "theta_deg": {"start": -90, "stop": 90, "step": 0.01}}


def eventually(find):
    """Return what `find` gives, once that is true."""
    deadline = time.monotonic() + PATIENCE_S
    while not (found := find()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return found


def free_port():
    with listen(0) as listener:
        return port_of(listener)


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Served:
    """The small bench above, emulated and served in this process."""

    def __init__(self, folder, broker=None, text=BENCH, access=None, **login):
        path = folder / "lab.toml"
        path.write_text(text)
        self.bench = open_bench(load_bench(path), folder / "data")
        self.service = Service(self.bench, listen(0), broker or listen(0), access=access)
        self.url = self.service.url
        self.mqtt_port = self.service.link.address.port
        self.client = Client(self.url, **login)
        self.http = httpx.Client(base_url=f"{self.url}/api/v1", trust_env=False, timeout=PATIENCE_S)
        self._thread = threading.Thread(target=self.service.run, args=[lambda: None], daemon=True)

    def __enter__(self):
        self._thread.start()
        eventually(lambda: self.client.state()["status"] != "starting")
        return self

    def __exit__(self, *details):
        self.service.end()
        self._thread.join(PATIENCE_S)
        assert not self._thread.is_alive()
        self.client.close()
        self.http.close()

    def logged(self, action):
        return [entry for entry in self.client.log(1000) if entry["action"] == action]


class Peer:
    """An MQTT client that keeps everything it hears under one bench's topics."""

    def __init__(self, port, bench="lab", login=None, topics="#", prepare=None):
        self.prefix = f"reflectra/{bench}/"
        self.heard = []
        subscribed = threading.Event()
        self._paho = paho = Paho(callback_api_version=CallbackAPIVersion.VERSION2)
        if login:
            paho.username_pw_set(*login)
        if prepare:
            prepare(paho)
        paho.on_connect = lambda *_: paho.subscribe(self.prefix + topics, qos=1)
        paho.on_subscribe = lambda *_: subscribed.set()
        paho.on_message = lambda _, __, message: self.heard.append(message)
        paho.connect("127.0.0.1", port)
        paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        paho.loop_start()
        assert subscribed.wait(PATIENCE_S)

    def __enter__(self):
        return self

    def __exit__(self, *details):
        self._paho.disconnect()
        self._paho.loop_stop()

    def send(self, command, retain=False, topic="command"):
        payload = command if isinstance(command, bytes) else json.dumps(command)
        self._paho.publish(self.prefix + topic, payload, qos=1, retain=retain)

    def on(self, topic):
        return [json.loads(m.payload) for m in self.heard if m.topic == self.prefix + topic]

    def await_nth(self, topic, index=0):
        return eventually(lambda: self.on(topic)[index:])[0]

    def await_online(self, online=True):
        eventually(lambda: self.on("online")[-1:] == [online])

    def ask(self, action, id=None, retain=False, **fields):
        id = id or uuid.uuid4().hex
        before = len(self.on(f"reply/{id}"))
        self.send({"id": id, "action": action, **fields}, retain)
        return self.await_nth(f"reply/{id}", before)


class Mosquitto:
    """A real broker on a loopback port of its own, which can be stopped and started."""

    def __init__(self, program, folder, settings="allow_anonymous true"):
        self.port = free_port()
        config = folder / "mosquitto.conf"
        # `user root` only keeps a broker that root started from changing to another user.
        config.write_text(f"user root\nlistener {self.port} 127.0.0.1\n{settings}\n")
        self._command = [program, "-c", config]
        self._process = None

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        eventually(lambda: answers(self.port))

    def stop(self):
        if self._process:
            self._process.terminate()
            self._process.wait(PATIENCE_S)
