"""Several benches on one Mosquitto."""

import socket
from contextlib import ExitStack

import pytest

from controller.tests.service.peers import BENCH, ELEMENTS, Mosquitto, Peer, Served, eventually
from reflectra_controller.service.mqtt.broker_address import BrokerAddress

NAMES = ["lab", "lab2", "Lab", "lab 2", "lab-2", "lab  2"]


@pytest.fixture
def join(require_tool, tmp_path):
    """Serves a bench of that name, and returns it with a peer that hears its topics."""
    broker = Mosquitto(require_tool("mosquitto"), tmp_path)
    with ExitStack() as stack:
        stack.callback(broker.stop)
        broker.start()

        def serve(name):
            folder = tmp_path / str(len(list(tmp_path.iterdir())))
            folder.mkdir()
            text = BENCH.partition("[beams")[0].replace('"lab"', f'"{name}"')
            peer = stack.enter_context(Peer(broker.port, name))
            address = BrokerAddress("127.0.0.1", broker.port)
            served = stack.enter_context(Served(folder, address, text))
            peer.await_online()
            return served, peer

        yield serve


def test_benches_with_like_names_keep_to_themselves(join, caplog):
    benches = [join(name) for name in NAMES]
    for angle, (_, peer) in enumerate(benches):
        assert peer.ask("set", id="same", rotation_deg=[angle] * ELEMENTS)["ok"]

    # A lost connection sets off one bench's last will, and is not taken for a namesake.
    first, hearer = benches[0]
    first.service.link._client.socket().shutdown(socket.SHUT_RDWR)
    eventually(lambda: hearer.on("online") == [True, False, True])
    assert hearer.ask("stop")["ok"]

    for angle, (served, peer) in enumerate(benches):
        assert peer.ask("track_status")["ok"]
        assert served.client.state()["settings"] == [angle] * ELEMENTS
        assert (len(served.logged("set")), len(peer.on("reply/same"))) == (1, 1)
        assert {state["name"] for state in peer.on("state")} == {NAMES[angle]}
        if served is not first:
            assert (peer.on("online"), served.logged("stop")) == ([True], [])
    assert "another service" not in caplog.text


def test_of_two_with_one_name_the_later_says_so_and_leaves(join, caplog):
    (earlier, peer), (later, _) = join("lab"), join("lab")
    eventually(lambda: not later.service.link._thread.is_alive())
    assert "another service has this bench's name" in caplog.text
    assert "serves REST alone" in caplog.text
    eventually(lambda: earlier.client.state() and peer.on("online")[-1])
    earlier.client.set(rotation_deg=[1] * ELEMENTS)
    eventually(lambda: earlier.service.link.online.is_set() and peer.on("state")[-1]["settings"])
    assert peer.ask("set", rotation_deg=[7] * ELEMENTS)["ok"]
    assert earlier.client.state()["settings"] == [7] * ELEMENTS
    assert later.client.state()["settings"] is None
