"""A stop, and the heartbeat, while the disk, a board or an instrument keeps the bench waiting."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from controller.tests.bench.lab import BENCH_FILE, PATIENCE_S, Gate, outcome, until
from reflectra_controller.bench.hardware.deadlines import arrived, next_turn
from reflectra_controller.bench.messages.requests import MeasureRequest
from reflectra_controller.errors import Halted

RELEASING = f"{BENCH_FILE}\n[motion]\nrelease_on_stop = true\n"


def chip_of(lab):
    return lab.hardware.emulation.array.devices[0].bus.chips[0x40]


def hold(owner, method):
    """Its calls wait until the second event is set."""
    reached, opened, call = threading.Event(), threading.Event(), getattr(owner, method)

    def held(*arguments):
        reached.set()
        assert opened.wait(PATIENCE_S)
        return call(*arguments)

    setattr(owner, method, held)
    return reached, opened


def test_a_command_that_arrived_before_a_stop_is_refused_after_it(lab):
    turn = next_turn()
    outcome(lab.bench.stop("test"))
    with arrived(turn):
        for command in (lambda: lab.apply("left"), lab.scan):
            with pytest.raises(Halted, match="a stop came before"):
                command()
    assert lab.bench.runs() == []
    assert lab.apply("left").beam == "left"


def test_a_stop_releases_the_servos_while_an_answer_waits_for_the_disk(lab):
    lab.open(RELEASING)
    lab.apply("left")
    with lab.database.transaction(), ThreadPoolExecutor(1) as other:
        switch = other.submit(lab.bench.apply, "right", "test").result(PATIENCE_S)
        until(lambda: lab.bench.state().beam == "right")
        stop = other.submit(lab.bench.stop, "test").result(PATIENCE_S)
        until(lambda: not chip_of(lab).pulses_us().any())
    assert (outcome(switch).beam, outcome(stop).status) == ("right", "stopped")


def test_a_reset_is_found_while_an_answer_waits_for_the_disk(lab):
    lab.apply("left")
    with lab.database.transaction():
        switch = lab.bench.apply("right", "test")
        until(lambda: lab.bench.state().beam == "right")
        chip_of(lab).reset()
        until(lambda: lab.bench.state().status == "fault")
        assert not switch.done()


@contextmanager
def storing_slowly(lab):
    """A scan whose second point waits for the store until the block ends."""
    run_id = lab.held_scan(1, beam="left")
    reached, opened = hold(lab.bench._run_store, "add_reading")
    lab.gate.opened.set()
    assert reached.wait(PATIENCE_S)
    try:
        yield run_id
    finally:
        opened.set()


def test_a_stop_releases_the_servos_while_a_point_waits_for_the_disk(lab):
    lab.open(RELEASING)
    with storing_slowly(lab) as run_id:
        assert lab.bench.state().beam == "left"
        stop = lab.bench.stop("test")
        until(lambda: not chip_of(lab).pulses_us().any())
    assert outcome(stop).status == "stopped"
    run = lab.ended(run_id)
    assert (run.status, run.points_done, len(lab.rows(run_id))) == ("cancelled", 2, 2)


def test_a_reset_is_announced_while_a_point_waits_for_the_disk(lab):
    heard = []
    lab.bench.subscribe(heard.append)
    with storing_slowly(lab) as run_id:
        chip_of(lab).reset()
        until(lambda: any(record.status == "fault" for record in heard))
    assert lab.ended(run_id).status == "failed"


def test_a_pause_counts_the_point_that_was_on_its_way_to_the_disk(lab):
    with ThreadPoolExecutor(1) as other:
        with storing_slowly(lab) as run_id:
            pause = other.submit(lab.bench.pause, run_id, "test")
            until(lambda: not lab.bench.applies_at_once("left"))
        assert outcome(pause).points_done == lab.bench.run(run_id).points_done == 2
    lab.bench.resume(run_id, "test")
    assert lab.ended(run_id).status == "done"
    assert [row["theta_deg"] for row in lab.rows(run_id)] == list(range(-45, 50, 5))


def test_no_beam_is_reported_once_a_release_has_been_sent(lab):
    lab.open(RELEASING)
    lab.apply("left")
    heard = []
    lab.bench.subscribe(heard.append)
    link, claims = lab.hardware.emulation.array.links[0], []

    def read(timeout_s, read=link.read):
        if not chip_of(lab).pulses_us().any():
            claims.append((lab.bench.state().beam, [state.beam for state in heard]))
        return read(timeout_s)

    link.read = read
    outcome(lab.bench.stop("test"))
    assert claims[0] == (None, [None])


def test_a_reset_is_found_while_a_stop_waits_for_the_turntable(lab):
    lab.apply("left")
    turning = Gate(lab.hardware.turntable, "point")
    _, answering = hold(lab.hardware.turntable, "stop")
    lab.bench.measure(MeasureRequest(theta_deg=10), "test")
    turning.wait()
    stop = lab.bench.stop("test")
    until(lambda: lab.bench.state().status == "stopped")
    chip_of(lab).reset()
    until(lambda: lab.bench.state().status == "fault")
    assert not stop.done()
    answering.set()
    assert outcome(stop).status == "fault"


def test_a_stop_does_not_wait_for_a_receiver_that_hangs(lab):
    reached, answering = hold(lab.hardware.receiver, "connect")
    lab.bench.measure(MeasureRequest(theta_deg=10), "test")
    assert reached.wait(PATIENCE_S)
    try:
        assert lab.bench.stop("test").result(PATIENCE_S / 2).status == "stopped"
    finally:
        answering.set()


def test_a_stop_cancels_a_run_that_was_paused_on_a_full_disk(lab):
    run_id = lab.held_scan(1)
    lab.database.execute("PRAGMA query_only = ON")
    assert lab.bench.pause(run_id, "test").status == "paused"
    outcome(lab.bench.stop("test"))
    assert lab.bench.run(run_id).status == "cancelled"
