"""The stream of events."""

import asyncio
import socket
import time
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from controller.tests.service.peers import BENCH, Served, eventually
from reflectra_controller import ServiceError
from reflectra_controller.bench.events import Event
from reflectra_controller.service.rest.events import MAX_UNSENT, Mailbox


def until(events, kind, **fields):
    return next(d for k, d in events if k == kind and fields.items() <= d.items())


def test_every_kind_of_change_is_told(served):
    client = served.client
    with closing(client.events()) as events:
        assert next(events) == ("state", client.state())
        client.apply("left")
        until(events, "state", beam="left")
        client.define("up", steer={"theta_deg": 5})
        until(events, "beams", name="up")
        client.delete("up")
        until(events, "beams", name="up")
        client.deactivate()
        until(events, "calibrations")
        until(events, "log")
        run = client.scan([0, 1], note="two\u2028lines\n")
        assert until(events, "run", id=run["id"], status="done")["note"] == "two\u2028lines\n"
        assert until(events, "ping") == {"time": pytest.approx(time.time(), abs=30)}


def test_a_move_says_where_it_goes_and_the_stream_ends_with_the_service(tmp_path):
    with Served(tmp_path, text=BENCH.replace("speed = 50", "speed = 1")) as served:
        events = served.client.events()
        next(events)
        settled = served.client.apply("left")
        moving = until(events, "state", status="moving")
        assert (moving["settings"], moving["moving_to"]) == (None, settled["settings"])
        assert 0 < moving["settles_in_s"] < 5
        assert settled["moving_to"] is settled["settles_in_s"] is None
        served.service.end()
        assert {kind for kind, _ in events} <= {"state", "log", "beams", "ping"}


def test_a_client_that_reads_nothing_holds_up_neither_commands_nor_the_end(tmp_path, caplog):
    with socket.socket() as deaf, Served(tmp_path) as served:
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        deaf.connect(("127.0.0.1", urlsplit(served.url).port))
        deaf.sendall(b"GET /api/v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        deaf.recv(1)
        served.bench._events.beam_changed("x" * 2**24)  # more than the sockets hold
        connections = served.service._http.server_state.connections
        eventually(lambda: any(c.transport.get_write_buffer_size() for c in list(connections)))
        assert served.client.apply("right")["beam"] == "right"
    assert [record.getMessage() for record in caplog.records if record.levelname == "ERROR"] == []


def test_streams_are_limited_and_a_closed_one_frees_its_place(served, monkeypatch):
    followers = served.bench._events._subscribers
    eventually(lambda: not followers)
    monkeypatch.setattr("reflectra_controller.bench.events.MAX_SUBSCRIBERS", 1)
    with closing(served.client.events()) as first:
        next(first)
        with pytest.raises(ServiceError, match="open already"):
            next(served.client.events())
    eventually(lambda: not followers)


def test_a_slow_client_gets_the_newest_of_each_up_to_a_limit():
    async def fill():
        mailbox = Mailbox()
        for number in range(5000):
            mailbox.put(Event("run", {"number": number}, number % 2))
        assert [event.data["number"] for event in await mailbox.take(1)] == [4998, 4999]
        assert not mailbox.ended
        for number in range(5000):
            mailbox.put(Event("run", {}, number))
        assert (len(await mailbox.take(1)), mailbox.ended) == (MAX_UNSENT, True)

    asyncio.run(fill())
