"""A command with a deadline never starts after it, and one with an id acts once."""

import sqlite3
import threading
import time
import uuid
from contextlib import closing
from types import SimpleNamespace

import pytest

from controller.tests.bench.lab import Gate
from controller.tests.service.peers import ELEMENTS, PATIENCE_S, Served, eventually
from reflectra_controller import Client, ServiceError
from reflectra_controller.client import connection
from reflectra_controller.futures import in_thread

MOVES = {
    "apply": ("POST", "/beams/left/apply", {"beam": "left"}),
    "set": ("PUT", "/settings", {"rotation_deg": [7] * ELEMENTS}),
    "wiggle": ("POST", "/cells/1/wiggle", None),
    "measure": ("POST", "/measure", {"theta_deg": 5}),
    "sequence": ("POST", "/sequence", {"steps": ["left"], "dwell_s": 0}),
    "track": ("PUT", "/track", {"theta_deg": 5}),
    "run": ("POST", "/runs", {"theta_deg": 5, "beam": "left"}),
}


def send(served, action, **headers):
    method, path, body = MOVES[action]
    headers = {f"Reflectra-{name.title()}": str(value) for name, value in headers.items()}
    return served.http.request(method, path, json=body, headers=headers)


def now_s(served):
    return float(served.http.get("/state").headers["Reflectra-Time"])


@pytest.fixture
def moves(served, monkeypatch):
    """Each move of the cells or the turntable, once the cells hold the beam `right`."""
    served.client.apply("left")
    served.client.apply("right")
    made, hardware = [], served.bench._hardware
    for device, name in ((hardware.panel, "move"), (hardware.turntable, "point")):
        call = getattr(device, name)
        monkeypatch.setattr(
            device, name, lambda *a, call=call, **k: (made.append(a), call(*a, **k))[1]
        )
    yield made
    served.client.end_track()


def hold_the_bench(served):
    gate = Gate(served.bench._hardware.panel, "move")
    switch = in_thread(lambda: served.client.set(rotation_deg=[50] * ELEMENTS))
    gate.wait()
    return lambda: (gate.opened.set(), switch.result(PATIENCE_S))


@pytest.mark.parametrize("action", MOVES)
def test_a_command_that_arrives_late_moves_nothing(served, peer, moves, action):
    answers = [send(served, action, deadline=now_s(served) - 0.001).json()]
    if fields := MOVES[action][2]:
        answers.append(peer.ask(action, deadline=now_s(served) - 0.001, **fields))
    for answer in answers:
        assert answer["code"] == 409 and "deadline passed" in answer["error"]
    assert (moves, served.client.state()["beam"], served.client.runs()) == ([], "right", [])


def test_a_late_direction_on_the_topic_is_refused(served, peer, moves):
    peer.send({"theta_deg": 5, "deadline": now_s(served) - 1}, topic="track")
    assert "deadline passed" in peer.await_nth("reply")["error"]
    assert moves == []


@pytest.mark.parametrize("action", ["apply", "set", "wiggle", "measure", "sequence", "track"])
def test_a_command_that_would_start_late_says_so_at_its_deadline(served, moves, action):
    release = hold_the_bench(served)
    answer = send(served, action, deadline=now_s(served) + 0.5)
    record = {"sequence": served.client.sequence, "track": served.client.tracking}
    error = eventually(lambda: record.get(action, answer.json)()["error"])
    assert "deadline passed while it waited for its turn" in error
    release()
    served.client.end_track()
    assert len(moves) == 1


def test_a_slow_connection_to_the_boards_counts(served, moves, monkeypatch):
    monkeypatch.setattr(served.bench._switcher, "connect", lambda halt: time.sleep(0.4))
    for action in ("set", "measure"):
        assert send(served, action, deadline=now_s(served) + 0.3).status_code == 409
    assert moves == []


def test_a_move_that_started_in_time_is_finished(served, moves):
    gate, deadline_s = Gate(served.bench._hardware.panel, "move"), now_s(served) + 1
    wiggle = in_thread(lambda: send(served, "wiggle", deadline=deadline_s))
    gate.wait()
    eventually(lambda: time.time() > deadline_s)
    gate.opened.set()
    assert wiggle.result(PATIENCE_S).json()["restored"]


def test_a_run_need_only_be_queued_in_time(served, moves):
    release, deadline_s = hold_the_bench(served), now_s(served) + 1
    run = send(served, "run", deadline=deadline_s).json()
    eventually(lambda: time.time() > deadline_s)
    release()
    assert served.client.wait(run)["status"] == "done"


def test_what_was_sent_before_a_stop_is_refused_after_it(served, moves):
    before_s = now_s(served)
    after_s = float(served.http.post("/stop").headers["Reflectra-Time"])
    for action in MOVES:
        assert "stopped after this command" in send(served, action, sent=before_s).json()["error"]
    lease = served.http.post("/lease", headers={"Reflectra-Sent": str(before_s)})
    assert (lease.status_code, moves) == (409, [])
    assert send(served, "apply", sent=after_s).json()["beam"] == "left"


@pytest.mark.parametrize("bad", [{"deadline": "soon"}, {"sent": "nan"}, {"id": "a/b"}])
def test_a_bad_header_refuses_a_move_but_never_a_stop(served, peer, moves, bad):
    ((name, value),) = bad.items()
    answer = send(served, "apply", **bad).json()
    assert answer["code"] == 422 and answer["error"].startswith(f"Reflectra-{name.title()}: ")
    assert peer.ask("apply", beam="left", deadline=value)["code"] == 422
    assert moves == []
    assert served.http.post("/stop", headers={f"Reflectra-{name}": value}).status_code == 200
    assert served.http.post("/stop", headers={"Reflectra-Deadline": "1"}).status_code == 200
    assert peer.ask("stop", deadline=1)["ok"]


def test_a_repeat_gets_the_first_answer_even_in_flight_or_late(served, moves):
    id, gate = uuid.uuid4(), Gate(served.bench._hardware.panel, "move")
    sent = [in_thread(lambda: send(served, "apply", id=id)) for _ in range(3)]
    gate.wait()
    gate.opened.set()
    answers = [each.result(PATIENCE_S).json() for each in sent]
    served.client.apply("right")
    answers.append(send(served, "apply", id=id, deadline=1).json())
    assert answers[0]["beam"] == "left" and answers == [answers[0]] * 4
    assert (len(moves), served.client.state()["beam"]) == (2, "right")


def test_a_repeated_stop_acts_once(served, moves):
    headers = {"Reflectra-Id": uuid.uuid4().hex}
    served.http.post("/stop", headers=headers)
    served.client.apply("left")
    assert served.http.post("/stop", headers=headers).json()["status"] == "stopped"
    assert served.client.state()["status"] == "ready"


def test_bad_input_does_not_use_up_an_id(served, moves):
    id = uuid.uuid4().hex
    assert served.http.put("/settings", json={}, headers={"Reflectra-Id": id}).status_code == 422
    assert send(served, "set", id=id).json()["settings"] == [7] * ELEMENTS


def test_a_busy_store_delays_no_switch_with_an_id(served, moves):
    id = uuid.uuid4()
    with closing(sqlite3.connect(served.bench.commands._database.path)) as other:
        other.execute("BEGIN IMMEDIATE")
        first = in_thread(lambda: send(served, "apply", id=id))
        eventually(lambda: served.bench.state().beam == "left")
    assert first.result(PATIENCE_S).json() == send(served, "apply", id=id).json()
    assert len(moves) == 1


def test_an_id_outlasts_a_restart(tmp_path):
    with Served(tmp_path) as served:
        first = send(served, "set", id="once").json()
    with Served(tmp_path) as served:
        assert send(served, "set", id="once").json() == first
        assert served.client.state()["settings"] is None


def test_a_call_that_timed_out_moves_nothing_later(served, moves, monkeypatch):
    release = hold_the_bench(served)
    run = served.client.pause(served.client.scan([5], beam="left"))
    release()
    woken, ended, resume = threading.Event(), threading.Event(), served.bench.resume

    def hung(*arguments):
        woken.wait(PATIENCE_S)
        try:
            return resume(*arguments)
        finally:
            ended.set()

    monkeypatch.setattr(served.bench, "resume", hung)
    monkeypatch.setattr(connection, "_TIMEOUT_S", 1.0)
    # The client's clock is a day ahead of the service's.
    ahead = SimpleNamespace(monotonic=time.monotonic, time=lambda: time.time() + 86_400)
    monkeypatch.setattr(connection, "time", ahead)
    with Client(served.url) as client, pytest.raises(ServiceError, match="did not finish"):
        client.resume(run)
    woken.set()
    assert ended.wait(PATIENCE_S)
    assert (served.client.run(run)["status"], len(moves)) == ("paused", 1)
    served.client.cancel(run)
