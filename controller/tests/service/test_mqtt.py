"""MQTT through the embedded broker."""

import json
import socket
import threading
from concurrent.futures import Future

import pytest
from paho.mqtt import publish

from controller.tests.service.peers import ELEMENTS, LONG_SCAN, Peer, Served, eventually
from reflectra_controller.service.messages import MAX_BYTES
from reflectra_controller.service.mqtt import service as mqtt


def test_every_action_answers_as_rest_does(served, peer):
    steer = {"theta_deg": 10, "phi_deg": 0}
    assert peer.ask("define", beam="a", steer=steer)["result"] == served.client.beam("a")
    assert peer.ask("define", name="b", steer=steer)["result"]["name"] == "b"
    assert peer.ask("set", phase_deg=[90] * ELEMENTS)["result"]["settings"] == [45] * ELEMENTS
    assert peer.ask("apply", beam="a")["result"] == served.client.state()
    assert peer.ask("measure", theta_deg=10, phi_deg=0)["result"]["beam"] == "a"

    run = peer.ask("run", **LONG_SCAN)["result"]["id"]
    eventually(lambda: any(each["points_done"] for each in peer.on(f"runs/{run}")))
    for action, status in [("pause", "paused"), ("resume", "running"), ("cancel", "cancelled")]:
        assert peer.ask(action, run=run)["ok"]
        eventually(lambda status=status: peer.on(f"runs/{run}")[-1]["status"] == status)
    assert peer.ask("stop")["result"]["status"] == "stopped"


def test_a_latecomer_is_told_the_state(served, peer):
    state = served.client.apply("right")
    eventually(lambda: peer.on("state")[-1:] == [state])
    with Peer(served.mqtt_port) as late:
        assert late.await_nth("state") == state
        assert late.await_nth("online") is True


def test_a_client_hears_only_what_it_subscribed_to(served, peer):
    with Peer(served.mqtt_port, topics="reply/#") as narrow:
        narrow.ask("stop", id="narrow")
        assert [message.topic for message in narrow.heard] == ["reflectra/lab/reply/narrow"]


@pytest.mark.parametrize(
    ("action", "fields", "code", "words"),
    [
        ("aply", {}, 422, "did you mean apply"),
        (["apply"], {}, 422, "action"),
        ("apply", {}, 422, "beam"),
        ("apply", {"beam": "lefft"}, 404, "left"),
        ("define", {"steer": {}}, 422, "name"),
        ("pause", {"run": 999}, 404, "999"),
    ],
)
def test_a_wrong_command_is_explained(peer, action, fields, code, words):
    reply = peer.ask(action, **fields)
    assert (reply["ok"], reply["code"]) == (False, code)
    assert words in reply["error"]


@pytest.mark.parametrize("id", [None, "", "a/b", "a+", "#", "a\0", "x" * 129, True, ["a"]])
def test_an_id_that_is_unsafe_in_a_topic_is_refused(served, peer, id):
    before = served.logged("apply")
    peer.send({"id": id, "action": "apply", "beam": "left"})
    assert peer.await_nth("reply")["error"].startswith("id:")
    assert served.logged("apply") == before


def test_an_oversized_command_is_refused(served):
    with Peer(served.mqtt_port, topics="reply/#") as peer:
        assert peer.ask("stop", padding="x" * MAX_BYTES)["code"] == 413


def test_a_retained_command_is_refused_when_live(served, peer):
    served.client.apply("right")
    assert "retained" in peer.ask("apply", beam="left", retain=True)["error"]
    assert served.client.state()["beam"] == "right"


def test_commands_from_a_client_that_leaves_at_once_all_arrive(served, peer):
    commands = [json.dumps({"id": f"brief{n}", "action": "nothing"}) for n in range(20)]
    messages = [("reflectra/lab/command", command) for command in commands]
    publish.multiple(messages, hostname="127.0.0.1", port=served.mqtt_port, keepalive=0)
    eventually(lambda: all(peer.on(f"reply/brief{n}") for n in range(20)))


def test_the_broker_outlives_a_client_that_is_not_mqtt(served, peer):
    with socket.create_connection(("127.0.0.1", served.mqtt_port)) as stray:
        stray.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert stray.recv(4) == bytes([0x20, 2, 0, 1])  # CONNACK: unacceptable protocol version
    assert peer.ask("stop")["ok"]


def test_a_repeat_in_flight_waits_for_the_first_reply(served, peer, monkeypatch):
    held = []
    monkeypatch.setattr(served.bench, "apply", lambda *_: held.append(Future()) or held[-1])
    for _ in range(2):
        peer.send({"id": "slow", "action": "apply", "beam": "left"})
    peer.ask("nothing")  # Commands are taken in order, so both have been by now.
    assert (len(held), peer.on("reply/slow")) == (1, [])
    held[0].set_result(served.bench.state())
    assert peer.await_nth("reply/slow", 1) == peer.on("reply/slow")[0]


def test_stop_passes_a_full_queue_and_what_it_passed_never_moves(served, peer, monkeypatch):
    entered, release = threading.Event(), threading.Event()

    def slow_define(*_):
        entered.set()
        release.wait(30)
        return served.bench.beam("left")

    monkeypatch.setattr(served.bench, "define", slow_define)
    monkeypatch.setattr(mqtt, "MAX_WAITING", 1)
    before = served.logged("apply")
    peer.send(
        {"id": "d", "action": "define", "beam": "d", "gaussian": {"sigma_u": 1, "sigma_v": 1}}
    )
    assert entered.wait(30)
    peer.send({"id": "passed", "action": "apply", "beam": "left"})
    peer.send({"id": "halt", "action": "stop"})
    assert "waiting" in peer.ask("apply", beam="left")["error"]
    release.set()
    assert peer.await_nth("reply/halt")["ok"]
    assert "stop" in peer.await_nth("reply/passed")["error"]
    assert served.logged("apply") == before


def test_with_a_store_that_takes_no_writes_only_stop_acts(served, peer):
    served.bench.commands._database.execute("PRAGMA query_only = ON")
    assert peer.ask("apply", beam="left")["code"] == 503
    assert peer.ask("stop")["result"]["status"] == "stopped"


def test_an_id_acts_once_across_restarts(tmp_path):
    with Served(tmp_path) as served, Peer(served.mqtt_port) as peer:
        first = peer.ask("apply", id="once", beam="left")
        peer.ask("apply", beam="right")
        assert peer.ask("apply", id="once", beam="left") == first
        assert served.client.state()["beam"] == "right"
        served.bench.commands.claim("cut")  # as a crash in mid-command leaves it
    with Served(tmp_path) as served, Peer(served.mqtt_port) as peer:
        assert peer.ask("apply", id="once", beam="left") == first
        assert "went down" in peer.ask("apply", id="cut", beam="left")["error"]
        assert len(served.logged("apply")) == 2
