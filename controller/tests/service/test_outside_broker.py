"""The service on an outside broker: a real Mosquitto, and one that knows only MQTT 3.1.1."""

import logging
import subprocess

import pytest

from controller.tests.service.peers import ELEMENTS, Mosquitto, Peer, Served, eventually
from reflectra_controller.service.mqtt.broker import EmbeddedBroker
from reflectra_controller.service.mqtt.broker_address import BrokerAddress
from reflectra_controller.service.ports import listen
from reflectra_synthesis.errors import InputError


@pytest.fixture
def mosquitto(require_tool, tmp_path):
    brokers = []

    def make(*settings):
        brokers.append(Mosquitto(require_tool("mosquitto"), tmp_path, *settings))
        return brokers[-1]

    yield make
    for broker in brokers:
        broker.stop()


def test_a_broker_may_be_absent_at_first_and_restart_later(mosquitto, tmp_path):
    broker = mosquitto()
    with Served(tmp_path, BrokerAddress("127.0.0.1", broker.port)) as served:
        for angle in (10, 20):
            broker.stop()
            served.client.set(rotation_deg=[angle] * ELEMENTS)
            broker.start()
            with Peer(broker.port) as peer:
                peer.await_online()
                assert peer.on("state")[-1]["settings"] == [angle] * ELEMENTS
                assert peer.ask("set", rotation_deg=[0] * ELEMENTS)["result"]["settings"][0] == 0
    with Peer(broker.port) as peer:
        assert peer.await_nth("online") is False


def test_a_retained_command_is_refused_live_and_after_a_reconnect(mosquitto, tmp_path):
    broker = mosquitto()
    broker.start()
    address = BrokerAddress("127.0.0.1", broker.port)
    with Peer(broker.port) as peer:
        with Served(tmp_path, address):
            peer.await_online()
            assert "retained" in peer.ask("apply", id="r", beam="left", retain=True)["error"]
        with Served(tmp_path, address) as served:
            assert "retained" in peer.await_nth("reply/r", 1)["error"]
            assert served.logged("apply") == []


def test_a_password_is_used_and_never_shown(mosquitto, require_tool, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    users = tmp_path / "users"
    subprocess.run(
        [require_tool("mosquitto_passwd"), "-c", "-b", users, "pilot", "s3/cr@t"], check=True
    )
    broker = mosquitto(f"password_file {users}")
    broker.start()
    with Served(tmp_path, BrokerAddress.from_url(f"mqtt://pilot:wr0ng@127.0.0.1:{broker.port}")):
        eventually(lambda: "refused the connection" in caplog.text)
    address = BrokerAddress.from_url(f"mqtt://pilot:s3%2Fcr@t@127.0.0.1:{broker.port}")
    with Served(tmp_path, address), Peer(broker.port, login=("pilot", "s3/cr@t")) as peer:
        peer.await_online()
        assert peer.ask("stop")["ok"]
    shown = f"{caplog.text} {address} {address!r}"
    assert "wr0ng" not in shown
    assert "cr@t" not in shown


def test_a_broker_without_mqtt_5_is_served_too(tmp_path):
    broker = EmbeddedBroker(listen(0))
    broker.start()
    with Served(tmp_path, BrokerAddress("127.0.0.1", broker.port)), Peer(broker.port) as peer:
        peer.await_online()
        assert peer.ask("stop")["ok"]
    broker.close()


@pytest.mark.parametrize(
    "url", ["", "http://a:secret@lab", "mqtt://a:secret@lab:x", "mqtt://a:secret/x@lab", "a..b"]
)
def test_a_bad_address_is_refused_without_being_quoted(url):
    with pytest.raises(InputError, match="--broker must look like") as caught:
        BrokerAddress.from_url(url)
    assert "secret" not in str(caught.value)


def test_the_scheme_and_port_are_optional():
    assert str(BrokerAddress.from_url("[::1]")) == "mqtt://[::1]:1883"
