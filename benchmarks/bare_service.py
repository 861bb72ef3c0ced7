"""The peer of the latency benchmark: a FastAPI handler and a paho callback that write frames.

Its arguments are the serial port, each beam's frame as JSON, and a broker's port or 0.
"""

import json
import socket
import sys
from typing import Any

import serial
import uvicorn
from fastapi import FastAPI
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from reflectra_controller.service.mqtt.broker import EmbeddedBroker
from reflectra_controller.service.ports import LOOPBACK, listen, port_of


def main(path: str, frames_json: str, broker: str) -> None:
    frames = {name: bytes.fromhex(text) for name, text in json.loads(frames_json).items()}
    port = serial.Serial(path, 500_000)
    app = FastAPI()

    def switch(name: str) -> None:
        port.write(frames[name])
        port.read(1)
        port.read_until(b"\0")

    @app.post("/api/v1/beams/{name}/apply")
    async def apply(name: str) -> dict[str, str]:
        switch(name)
        return {"beam": name}

    def on_message(client: Client, _: Any, message: MQTTMessage) -> None:
        command = json.loads(message.payload)
        switch(command["beam"])
        client.publish(f"reflectra/bare/reply/{command['id']}", '{"ok": true}', qos=1)

    if not (broker_port := int(broker)):
        embedded = EmbeddedBroker(listen(0))
        embedded.start()
        broker_port = embedded.port
    http = listen(0)
    client = Client(callback_api_version=CallbackAPIVersion.VERSION2)
    client.on_socket_open = send_at_once
    client.on_message = on_message
    client.on_subscribe = lambda *_: print(port_of(http), broker_port, flush=True)
    client.connect(LOOPBACK, broker_port)
    client.subscribe("reflectra/bare/command", 1)
    client.loop_start()
    config = uvicorn.Config(
        app,
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        timeout_keep_alive=600,
    )
    uvicorn.Server(config).run([http])


def send_at_once(client: Client, _: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


if __name__ == "__main__":
    main(*sys.argv[1:])
