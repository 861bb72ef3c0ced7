"""The link keeps to an outside broker's Receive Maximum: MQTT 5, section 4.9."""

import socket

from reflectra_controller.service.mqtt.broker_address import BrokerAddress
from reflectra_controller.service.mqtt.link import MqttLink

CONNECT, PUBLISH, SUBSCRIBE = 1, 3, 8
ACCEPT_TWO_AT_ONCE = bytes.fromhex("20 06 00 00 03 21 0002")


def packets(connection):
    """Each one's type and body, until the client hangs up. All are under 128 bytes."""
    connection.settimeout(10)
    with connection, connection.makefile("rb") as stream:
        while head := stream.read(2):
            yield head[0] >> 4, stream.read(head[1])


def test_no_more_messages_are_in_flight_than_the_broker_allows():
    def on_up():
        for _ in range(5):
            link.publish("state", "{}")

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(10)
        link = MqttLink(BrokerAddress(*server.getsockname()), "bench")
        link.start(print, print, on_up)
        unacknowledged = 0
        try:
            while not unacknowledged:
                connection, _ = server.accept()
                for kind, body in packets(connection):
                    if kind == CONNECT:
                        assert body[6] == 5  # the protocol's version
                        connection.sendall(ACCEPT_TWO_AT_ONCE)
                    elif kind == SUBSCRIBE:
                        connection.sendall(b"\x90\x06" + body[:2] + b"\0\1\0\1")
                    elif kind == PUBLISH:
                        unacknowledged += 1
                        if unacknowledged == 1:
                            assert link.online.wait(10)
                            connection.shutdown(socket.SHUT_WR)
        finally:
            link.close()
    assert unacknowledged == 2
