"""The embedded broker with tokens, and with clients that misbehave."""

import json
import random
import socket

import pytest
from paho.mqtt import publish

from controller.tests.access import wire
from controller.tests.access.wire import connect, dial, logged_in, packet, text, until_closed
from controller.tests.service.peers import Peer, eventually
from reflectra_controller.service.access import token_file
from reflectra_controller.service.access.rates import RateLimiter
from reflectra_controller.service.mqtt.broker import connection
from reflectra_controller.service.mqtt.broker.topics import is_filter, matches

COMMAND = "reflectra/lab/command"


def order(id, action="apply"):
    return json.dumps({"id": id, "action": action, "beam": "left"})


@pytest.fixture
def pilot(guarded):
    with Peer(guarded.mqtt_port, login=("any", guarded.operator)) as peer:
        yield peer


@pytest.fixture
def router(guarded):
    return guarded.service._embedded._sessions._router


@pytest.mark.parametrize("token", [None, "wrong"])
def test_without_a_token_nothing_acts_and_nobody_is_displaced(guarded, pilot, router, token):
    service = router.service
    first = connect(token, "reflectra-lab", will=(COMMAND, order("stranger")))
    first += packet(0x30, text(COMMAND) + order("stranger").encode())
    assert until_closed(dial(guarded.mqtt_port, first)) == wire.NOT_AUTHORISED
    assert pilot.ask("track_status")["ok"]
    assert (pilot.on("reply/stranger"), router.service) == ([], service)


def test_the_services_own_port_takes_no_token(guarded):
    inner = guarded.service._embedded.inner.port
    assert until_closed(dial(inner, connect(guarded.operator))) == wire.NOT_AUTHORISED


def test_the_log_names_the_token(guarded, pilot):
    assert pilot.ask("apply", id="named", beam="right")["ok"]
    assert guarded.logged("apply")[0]["who"] == "pilot (mqtt named)"
    pilot.send({"theta_deg": 5}, topic="track")
    eventually(lambda: guarded.client.tracking()["received"])
    guarded.client.end_track()
    assert guarded.logged("track")[0]["who"] == "pilot (mqtt)"


def test_a_reader_hears_the_state_but_no_lease_and_cannot_act(guarded, pilot):
    with Peer(guarded.mqtt_port, login=("any", guarded.reader)) as wall:
        lease = pilot.ask("lease")["result"]["token"]
        assert pilot.ask("release", lease=lease)["ok"]
        wall.send({"theta_deg": 40}, topic="track")
        assert wall.ask("apply", id="wall", beam="left")["code"] == 403
        assert wall.on("state")[-1]["name"] == "lab"
        assert not any(lease.encode() in message.payload for message in wall.heard)
    assert pilot.ask("track_status")["ok"]
    assert pilot.on("reply/wall") == pilot.on("track") == []


def test_only_an_operators_last_will_acts(guarded, pilot):
    for token, id in [(guarded.reader, "bobs-will"), (guarded.operator, "anns-will")]:
        line = logged_in(guarded, token, will=(COMMAND, order(id, "stop")))
        line.shutdown(socket.SHUT_WR)
        until_closed(line)
    assert pilot.await_nth("reply/anns-will")["ok"]
    assert pilot.on("reply/bobs-will") == []


def test_not_even_an_operator_speaks_for_the_service_or_takes_its_id(guarded, pilot, router):
    service = router.service
    topics = ["state", "online", "instance", "reply/x", "runs/1", "command/wall"]
    line = logged_in(
        guarded, guarded.operator, id="reflectra-lab", will=("reflectra/lab/online", "forged")
    )
    for topic in topics:
        line.sendall(packet(0x31, text(f"reflectra/lab/{topic}") + order("forged").encode()))
    line.shutdown(socket.SHUT_WR)
    until_closed(line)
    with Peer(guarded.mqtt_port, login=("any", guarded.operator)) as late:
        assert late.ask("track_status")["ok"]
    assert not any(b"forged" in message.payload for message in pilot.heard + late.heard)
    assert router.service is service


def test_an_id_displaces_only_the_same_tokens(guarded):
    first = logged_in(guarded, guarded.operator, id="twin")
    with logged_in(guarded, guarded.reader, id="twin"):
        assert wire.subscribe(first, "other/#") == 0
    with logged_in(guarded, guarded.operator, id="twin"):
        assert until_closed(first) == b""


def test_a_removed_token_loses_its_session_and_its_will(guarded, pilot):
    token = token_file.add(guarded.token_file, "visitor", "operator")
    eventually(lambda: guarded.http.get("/state", headers=wire.bearer(token)).is_success)
    line = logged_in(guarded, token, will=(COMMAND, order("eves-will")))
    token_file.remove(guarded.token_file, "visitor")
    assert until_closed(line) == b""
    assert pilot.ask("track_status")["ok"]
    assert pilot.on("reply/eves-will") == []


def test_past_its_rate_a_client_can_still_stop(guarded, pilot, router, monkeypatch):
    assert pilot.ask("track_status")["ok"]  # Its subscription has been counted by now.
    monkeypatch.setattr(router, "_rate", RateLimiter(0.01, 1))
    assert pilot.ask("track_status")["ok"]
    assert pilot.ask("track_status")["code"] == 429
    assert pilot.ask("stop")["ok"]


def test_a_packet_past_the_limit_ends_the_connection_before_it_is_sent(guarded):
    assert until_closed(dial(guarded.mqtt_port, wire.head(0x10, 2**17))) == b""
    for token, size in [(guarded.reader, 2**17), (guarded.operator, 17 * 2**20)]:
        line = logged_in(guarded, token)
        line.sendall(wire.head(0x30, size))
        assert until_closed(line) == b""


def test_the_unfinished_and_the_silent_are_dropped(guarded, monkeypatch):
    silent = logged_in(guarded, guarded.reader, keepalive_s=1)
    monkeypatch.setattr(connection, "CONNECT_S", 0.1)
    waiting = [dial(guarded.mqtt_port, first) for first in (b"", connect(guarded.reader)[:-3])]
    assert not any(map(until_closed, [*waiting, silent]))


def test_a_subscriber_that_never_reads_is_let_go_and_holds_up_nobody(guarded, pilot):
    deaf = logged_in(guarded, guarded.operator)
    assert wire.subscribe(deaf, "bulk") == 0
    with logged_in(guarded, guarded.operator) as sender:
        for _ in range(32):
            sender.sendall(packet(0x30, text("bulk") + bytes(2**20)))
        assert wire.subscribe(sender, "done") == 0
    assert pilot.ask("track_status")["ok"]
    assert len(until_closed(deaf)) < 16 * 2**20


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_a_command_arrives_at_each_qos(guarded, pilot, qos):
    login = {"username": "any", "password": guarded.operator}
    command = order(f"qos{qos}", "stop")
    publish.single(COMMAND, command, qos, hostname="127.0.0.1", port=guarded.mqtt_port, auth=login)
    assert pilot.await_nth(f"reply/qos{qos}")["ok"]


def test_damaged_packets_end_only_their_own_connection(guarded, pilot, caplog):
    chance = random.Random(0)
    sound = packet(0x82, b"\0\1" + text("a/+") + b"\1") + packet(0x34, text("a/b") + b"\0\2hello")
    sound += packet(0x62, b"\0\2") + packet(0xA2, b"\0\3" + text("a/+")) + packet(0xC0, b"")
    login = connect(guarded.operator, "id", will=("a/b", "gone"))
    for n in range(200):
        damaged = bytearray(login + sound)
        at = chance.randrange(len(login), len(damaged)) if n % 4 else chance.randrange(30)
        damaged[at] = chance.randrange(256)
        line = dial(guarded.mqtt_port, damaged)
        line.shutdown(socket.SHUT_WR)
        until_closed(line)
    assert pilot.ask("track_status")["ok"]
    assert "Traceback" not in caplog.text
    assert guarded.operator not in caplog.text


def test_wildcards_follow_the_standards_examples():
    for pattern, yes, no in [
        ("sport/#", "sport", "sports"),
        ("sport/tennis/+", "sport/tennis/player1", "sport/tennis/player1/ranking"),
        ("sport/+", "sport/", "sport"),
        ("+/+", "/finance", "finance"),
    ]:
        assert is_filter(pattern)
        assert [matches(pattern.split("/"), t.split("/")) for t in (yes, no)] == [True, False]
    assert not any(map(is_filter, ["sport/tennis#", "sport/tennis/#/ranking", "sport+", ""]))
