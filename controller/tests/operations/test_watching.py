"""Health, metrics and the log, against faults and actions that the test makes."""

import io
import logging
import re
import threading

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.tests.bench.lab import Gate
from controller.tests.operations.kept import BOARDLESS
from controller.tests.service.peers import Served, eventually, free_port
from reflectra_controller.bench.hardware.worker import Job
from reflectra_controller.bench.store import database
from reflectra_controller.cli import logs
from reflectra_controller.service.mqtt.broker_address import BrokerAddress


def scrape(served):
    answer = httpx.get(f"{served.url}/metrics", timeout=10)
    assert answer.headers["content-type"].startswith("text/plain; version=0.0.4")
    return {
        " ".join([sample.name.removeprefix("reflectra_"), *sample.labels.values()]): sample.value
        for family in text_string_to_metric_families(answer.text)
        for sample in family.samples
    }


def fails(served, *parts):
    eventually(lambda: served.client.health() == {"failing": list(parts)})
    assert httpx.get(f"{served.url}/api/v1/health").status_code == (503 if parts else 200)


def told(caplog, text):
    return sum(text in message for message in caplog.messages)


def test_metrics_count_what_was_done(served):
    client, emulation = served.client, served.bench._hardware.emulation
    board = client.set(rotation_deg=[10] * 9)["boards"][0]["name"]
    client.apply("up")
    client.measure(0)
    client.wait(client.scan([0, 1, 2]))
    emulation.array.devices[0].inbound.lose_next = 2
    gate = Gate(served.bench._hardware.receiver, "read")
    client.set(rotation_deg=[20] * 9)
    done = scrape(served)
    assert done["switch_duration_seconds_count"] == done["switch_duration_seconds_bucket +Inf"] == 3
    assert 0 < done["switch_duration_seconds_sum"] < 30
    assert (done["readings_total"], done["runs_ended_total done"]) == (4, 1)
    assert (done[f"board_retries_total {board}"], done["faults_total"]) == (2, 0)
    assert [key for key in done if key.startswith("status") and done[key]] == ["status ready"]
    assert done["process_resident_memory_bytes"] > 1e7
    assert done["process_open_fds"] > 5 and done["threads"] > 3

    for _ in range(3):
        client.start("scan", theta_deg=[0, 1])
    gate.wait()
    with served.bench._state.lock, served.bench._database.transaction():  # Neither waits for these.
        busy = scrape(served)
        assert client.health() == {"failing": []}
    assert (busy["commands_waiting"], busy["status running"]) == (2, 1)
    assert busy.keys() == done.keys()


def test_each_failing_part_is_named_and_logged_once(served, caplog, monkeypatch):
    caplog.set_level(logging.INFO, "reflectra_controller")
    client, bench = served.client, served.bench
    client.set(rotation_deg=[10] * 9)
    fails(served)

    monkeypatch.setattr("reflectra_controller.bench.hardware.switching.RECONNECT_S", 0.01)
    (link,), tries, opening = bench._hardware.emulation.array.links, [], threading.Event()
    open_ = link.open
    monkeypatch.setattr(link, "open", lambda: (tries.append(opening.set()), open_()))
    link.unplug()
    fails(served, "boards")
    eventually(lambda: len(tries) > 1)
    lines = len(caplog.messages)
    eventually(lambda: len(tries) > 4)
    assert 1 <= lines == len(caplog.messages)
    link.plug()
    eventually(lambda: told(caplog, "the boards answer again"))
    fails(served, "boards")
    client.set(rotation_deg=[10] * 9)
    fails(served)
    assert (told(caplog, "the fault is over"), scrape(served)["faults_total"]) == (1, 1)

    bench._database.execute("PRAGMA query_only = ON")
    for angle in (20, 30):
        client.set(rotation_deg=[angle] * 9)
    fails(served, "store")
    bench._database.execute("PRAGMA query_only = OFF")
    fails(served)
    assert (told(caplog, "is failing"), told(caplog, "takes writes again")) == (1, 1)
    with monkeypatch.context() as patch:
        patch.setattr(database, "SPARE_BYTES", 2**60)
        fails(served, "store")

    lines = len(caplog.messages)
    for angle in range(20):
        client.set(rotation_deg=[angle] * 9)
    assert len(caplog.messages) == lines


def test_a_store_that_was_replaced_under_the_service_is_failing(served):
    fails(served)
    store = served.data / "reflectra.sqlite"
    store.rename(served.data / "moved")
    store.touch()
    fails(served, "store")
    (served.data / "moved").replace(store)
    fails(served)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_dead_worker_and_an_absent_broker_are_named(tmp_path):
    def die(halt):
        raise SystemExit

    absent = BrokerAddress("127.0.0.1", free_port())
    with Served(tmp_path, absent, BOARDLESS.partition("[beams")[0]) as served:
        fails(served, "broker")
        served.bench._worker.submit(Job(die))
        fails(served, "worker", "broker")


@pytest.fixture
def written():
    handler, logger = logs.handler(), logging.Logger("apart")
    handler.setStream(stream := io.StringIO())
    logger.addHandler(handler)
    return logger, lambda: stream.getvalue().splitlines()


def test_no_text_can_forge_a_line_or_command_the_terminal(written):
    logger, lines = written
    forged = "".join(
        f"{end}2031-01-01T00:00:00.000+00:00 INFO fine" for end in "\n\r\x85\u2028\x1b"
    )
    logger.error("%s", forged, exc_info=ValueError(forged))
    logger.error("%s", "x" * 100_000)
    first, *traceback, long = lines()
    assert re.match(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}[+-]\d\d:\d\d ERROR \\n2031", first)
    assert traceback and all(line.startswith("    ") for line in traceback)
    assert all(line.isprintable() for line in lines()) and len(long) < 2100


def test_a_flood_of_one_kind_is_counted_and_hides_no_other(written, monkeypatch):
    logger, lines = written

    def refuse():
        logger.warning("a login was refused")

    for _ in range(1000):
        refuse()
    logger.error("a board failed")
    monkeypatch.setattr(logs, "WINDOW_S", 0)
    refuse()
    assert len(lines()) == 32 and lines()[30].endswith("a board failed")
    assert lines()[31].endswith("(after 970 such lines were left out)")
