"""Scans: holding the bench, ending in every way, and resuming without loss."""

import shutil
from contextlib import closing

import pytest

from controller.tests.bench.lab import BENCH_FILE, COUNT, Lab, outcome, until
from reflectra_controller.bench.messages.records import RunRecord
from reflectra_controller.bench.messages.requests import MeasureRequest
from reflectra_controller.bench.store import runs
from reflectra_controller.errors import DeviceError, NotFound, Refused

THETAS = list(range(-45, 46, 5))


def assert_whole_scan_of_left(lab, run_id):
    run = lab.ended(run_id)
    assert (run.status, run.error, run.progress, run.beam) == ("done", None, 1, "left")
    assert [row["theta_deg"] for row in lab.rows(run_id)] == THETAS
    assert lab.peak_deg(run_id) == -25


def test_queued_scans_find_their_beams_and_outlast_a_restart(lab, monkeypatch):
    monkeypatch.setattr(runs, "PAGE_ROWS", 4)
    lab.apply("left")
    left, right = lab.scan(note="=1+1"), lab.scan(beam="right")
    lab.ended(right)
    assert (lab.bench.state().status, lab.bench.state().beam) == ("ready", "right")
    before = lab.bench.runs(), lab.rows(left)
    assert (lab.open().runs(), lab.rows(left)) == before
    assert_whole_scan_of_left(lab, left)
    assert (lab.peak_deg(right), lab.bench.run(left).note) == (25, "=1+1")
    assert list(lab.rows(left)[0])[:5] == [
        "theta_deg",
        "phi_deg",
        "frequency_ghz",
        "db",
        "phase_deg",
    ]


def test_a_point_is_stored_before_it_is_announced(lab):
    counts = []

    def count(record):
        if isinstance(record, RunRecord):
            counts.append((record.points_done, len(lab.rows(record.id))))

    lab.bench.subscribe(count)
    lab.ended(lab.scan(beam="left"))
    assert sorted(set(counts)) == [(n, n) for n in range(len(THETAS) + 1)]


def test_a_run_holds_the_bench(lab):
    run_id = lab.held_scan(2, beam="left")
    assert (lab.bench.state().status, lab.bench.state().run) == ("running", run_id)
    for command in (
        lambda: lab.apply("right"),
        lambda: lab.set(phase_deg=[0] * COUNT),
        lambda: lab.bench.measure(MeasureRequest(theta_deg=0.0), "test"),
    ):
        with pytest.raises(Refused, match=f"run {run_id} holds the bench"):
            command()
    lab.gate.opened.set()
    assert_whole_scan_of_left(lab, run_id)


def test_resuming_restores_the_settings_the_run_began_with(lab):
    run_id = lab.held_scan(2, beam="left")
    assert lab.bench.pause(run_id, "test").status == "paused"
    first = lab.rows(run_id)
    outcome(lab.define("left", 25))
    lab.apply("left")
    lab.bench.resume(run_id, "test")
    assert_whole_scan_of_left(lab, run_id)
    assert len(first) == 2 and lab.rows(run_id)[:2] == first
    assert lab.bench.state().beam is None


def test_a_stop_cancels_paused_running_and_queued_runs(lab):
    paused = lab.held_scan(1, beam="left")
    lab.bench.pause(paused, "test")
    running, queued = lab.held_scan(3), lab.scan()
    assert outcome(lab.bench.stop("test")).status == "stopped"
    ends = [lab.bench.run(run_id) for run_id in (paused, running, queued)]
    assert [(run.status, run.points_done) for run in ends] == [("cancelled", n) for n in (1, 3, 0)]
    with pytest.raises(Refused, match="cancelled"):
        lab.bench.resume(running, "test")
    assert lab.apply("right").status == "ready"


def test_cancelling_one_run_lets_the_next_begin(lab):
    first, second, third = lab.held_scan(3, beam="left"), lab.scan(beam="right"), lab.scan()
    for run_id in (second, first):
        assert lab.bench.cancel(run_id, "test").status == "cancelled"
    assert_whole_scan_of_left(lab, third)
    assert [len(lab.rows(run_id)) for run_id in (first, second)] == [3, 0]


def test_a_restart_leaves_runs_interrupted_until_resumed(lab):
    begun, queued = lab.held_scan(3, beam="left"), lab.scan(beam="left")
    bench = lab.open()
    until(lambda: bench.state().status == "ready")
    assert [(run.status, run.points_done) for run in bench.runs()] == [
        ("interrupted", 0),
        ("interrupted", 3),
    ]
    for run_id in (queued, begun):
        bench.resume(run_id, "test")
        assert_whole_scan_of_left(lab, run_id)


def test_the_files_a_kill_leaves_hold_an_interrupted_run(lab, tmp_path):
    run_id = lab.held_scan(3, beam="left")
    shutil.copytree(tmp_path / "data", tmp_path / "killed" / "data")
    with closing(Lab(tmp_path / "killed")) as revived:
        assert revived.open().run(run_id).status == "interrupted"
        assert revived.rows(run_id) == lab.rows(run_id)
        revived.bench.resume(run_id, "test")
        assert_whole_scan_of_left(revived, run_id)


def test_a_run_does_not_resume_on_other_terms(lab):
    unset = lab.held_scan(1)
    lab.bench.pause(unset, "test")
    lab.apply("left")
    with pytest.raises(Refused, match="cannot be restored"):
        lab.bench.resume(unset, "test")
    run_id = lab.held_scan(1)
    with pytest.raises(Refused, match="another antenna"):
        lab.open(BENCH_FILE.replace("q = 6.0", "q = 5.0"), start=False).resume(run_id, "test")


def test_a_receiver_failure_fails_the_run_and_keeps_the_beam(lab, monkeypatch):
    def fail(*_):
        monkeypatch.undo()
        raise DeviceError("the analyser timed out")

    monkeypatch.setattr(lab.hardware.receiver, "read", fail)
    run = lab.ended(lab.scan(beam="left"))
    assert (run.status, run.error) == ("failed", "the analyser timed out")
    assert (lab.bench.state().status, lab.bench.state().beam) == ("ready", "left")
    lab.bench.resume(run.id, "test")
    assert_whole_scan_of_left(lab, run.id)


def test_a_reading_that_cannot_be_stored_is_not_reported(lab):
    run_id = lab.held_scan(2, beam="left")
    lab.database.execute("PRAGMA query_only = ON")
    lab.gate.opened.set()
    run = lab.ended(run_id)
    assert (run.status, run.points_done, lab.bench.state().status) == ("failed", 2, "ready")
    lab.database.execute("PRAGMA query_only = OFF")
    lab.bench.resume(run_id, "test")
    assert_whole_scan_of_left(lab, run_id)


def test_unknown_beams_and_runs_leave_no_trace(lab):
    with pytest.raises(NotFound, match="nowhere"):
        lab.scan(beam="nowhere")
    for run_id in (1, -1, 10**30):
        with pytest.raises(NotFound):
            lab.bench.points_csv(run_id)
    assert lab.bench.runs() == []
