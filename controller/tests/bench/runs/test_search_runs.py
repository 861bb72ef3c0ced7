"""The runs `maximize` and `rank`, judged by readings that they had no part in."""

from contextlib import closing

import numpy as np
import pytest

from controller.tests.bench.lab import BENCH_FILE, Lab, outcome
from reflectra_controller.bench.messages.requests import MeasureRequest
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.bench.store.runs import RunReader
from reflectra_controller.errors import NotFound, Refused
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.pipeline.beam_spec import BeamSpec


def start(lab, kind, **fields):
    return lab.bench.start_run(parse(RunRequest, {"kind": kind, **fields}), "test").id


def finished(lab, run_id):
    run = lab.ended(run_id)
    assert (run.status, run.error) == ("done", None)
    return run.result


def level_db(lab, theta_deg=0.0):
    return outcome(lab.bench.measure(MeasureRequest(theta_deg=theta_deg), "test")).db


def states(lab, run_id):
    return np.array(list(RunReader(lab.database).settings(run_id)))


def test_maximize_matches_a_beam_that_was_told_the_place_and_leaves_it_on_the_cells(lab):
    lab.apply("right")
    aimed_db = level_db(lab, 25)
    lab.apply("left")
    before = lab.bench.state().settings
    run_id = start(lab, "maximize", theta_deg=25, save_as="desk")
    result = finished(lab, run_id)

    assert lab.bench.run(run_id).points_done == result["readings"] == 64
    assert lab.bench.state().beam == result["beam"] == "desk"
    assert result["level_db"] == pytest.approx(level_db(lab, 25), abs=0.3)
    assert result["level_db"] > aimed_db - 0.3
    assert result["start_db"] == pytest.approx(lab.rows(run_id)[0]["db"], abs=0.001)
    assert states(lab, run_id)[0].tolist() == before
    assert result["warnings"] == []

    lab.open()
    assert lab.bench.beam("desk").settings == result["settings"]
    lab.apply("desk")
    assert level_db(lab, 25) > aimed_db - 0.5


def test_a_search_continues_after_a_pause_and_after_a_restart(lab):
    lab.apply("right")
    aimed_db = level_db(lab, 25)
    lab.apply("left")
    lab.hold(20)
    run_id = start(lab, "maximize", theta_deg=25)
    lab.gate.wait()
    assert lab.bench.pause(run_id, "test").points_done == 20
    lab.apply("left")
    lab.hold(15)
    lab.bench.resume(run_id, "test")
    lab.gate.wait()
    first = lab.rows(run_id)
    lab.open()
    assert lab.bench.run(run_id).status == "interrupted"
    lab.bench.resume(run_id, "test")

    assert finished(lab, run_id)["level_db"] > aimed_db - 0.5
    rows = lab.rows(run_id)
    assert (len(first), len(rows)) == (35, 64)
    assert rows[:35] == first


def test_a_cancelled_search_saves_no_beam(lab):
    lab.hold(30)
    run_id = start(lab, "maximize", save_as="desk")
    lab.gate.wait()
    assert lab.bench.cancel(run_id, "test").result is None
    with pytest.raises(NotFound):
        lab.bench.beam("desk")


@pytest.mark.parametrize("method", ["model", "flip"])
def test_a_search_keeps_servos_within_their_limits(tmp_path, method):
    limited = '[[boards]]\nport = "none"\nservo = { min_deg = 30, max_deg = 140 }\n'
    with closing(Lab(tmp_path)) as lab:
        lab.open(BENCH_FILE.partition("[beams.left]")[0] + limited)
        run_id = start(lab, "maximize", readings=32, method=method)
        assert finished(lab, run_id)["start_db"] is None
        read = states(lab, run_id)
    assert (read.min(), read.max()) == (30, 140)


def test_a_watch_searches_again_when_the_level_drops(lab):
    read, count = lab.hardware.receiver.read, iter(range(1000))
    lab.hardware.receiver.read = lambda *given: read(*given) * (0.5 if next(count) >= 35 else 1)
    watch = {"readings": 45, "interval_s": 0.001}
    run_id = start(lab, "maximize", readings=32, watch=watch)
    result, read = finished(lab, run_id), states(lab, run_id)
    assert (result["searches"], result["readings"]) == (2, 77)
    assert (read[31:38] == read[31]).all()  # three good readings, two low, and the new start
    assert (read[38] != read[31]).any()


def test_the_estimate_counts_the_waits_of_a_watch(lab):
    request = {"kind": "maximize", "watch": {"readings": 100, "interval_s": 60}}
    estimate = lab.bench.estimate(parse(RunRequest, request))
    assert estimate.points_total == 164
    assert 6000 < estimate.estimate_s < 6010


@pytest.mark.parametrize(
    ("fields", "error", "text"),
    [
        ({"kind": "maximize", "readings": 3}, InputError, "readings"),
        ({"kind": "maximize", "readings": 100_000}, InputError, "at most 78,125"),
        ({"kind": "maximize", "method": "magic"}, InputError, "method"),
        ({"kind": "maximize", "save_as": ""}, InputError, "save_as"),
        ({"kind": "maximize", "watch": {"readings": 9, "drop_db": 0}}, InputError, "drop_db"),
        ({"kind": "rank", "beams": ["left", "rihgt"]}, NotFound, "did you mean 'right'"),
        ({"kind": "rank", "beams": []}, InputError, "beams"),
    ],
)
def test_a_bad_request_is_refused_before_anything_moves(lab, fields, error, text):
    with pytest.raises(error, match=text):
        start(lab, **fields)
    assert lab.bench.runs() == []
    assert lab.hardware.panel.shaft_deg is None


def test_rank_sorts_the_beams_by_their_level_and_applies_the_best(lab):
    outcome(lab.define("near", 18))
    measured = {}
    for name in ("left", "right", "near"):
        lab.apply(name)
        measured[name] = level_db(lab, 25)
    result = finished(lab, start(lab, "rank", theta_deg=25, apply=True, repeats=2))

    assert [row["beam"] for row in result["ranking"]] == ["right", "near", "left"]
    for row in result["ranking"]:
        assert row["level_db"] == pytest.approx(measured[row["beam"]], abs=1.5)
    assert lab.bench.state().beam == result["best"] == "right"


def test_rank_resumes_after_a_restart(lab):
    lab.hold(1)
    run_id = start(lab, "rank", beams=["right", "left"], theta_deg=25, apply=True)
    lab.gate.wait()
    lab.open()
    lab.bench.resume(run_id, "test")
    assert finished(lab, run_id)["best"] == lab.bench.state().beam == "right"


def test_rank_names_a_beam_that_it_leaves_out_and_refuses_one_that_was_asked_for(lab):
    lab.open(BENCH_FILE.replace("frequency_ghz = 7.0", "frequency_ghz = [6.9, 7.1]"))
    table = {"steer": {"theta_deg": 0, "phi_deg": 0}, "phases": "per-frequency"}
    outcome(lab.bench.define("split", parse(BeamSpec, table), "test"))
    result = finished(lab, start(lab, "rank"))
    assert len(result["ranking"]) == 2
    assert result["warnings"] == ["1 of 3 beams cannot be applied, and were not read: split"]
    with pytest.raises(Refused, match="different phases"):
        start(lab, "rank", beams=["split"])


def test_rank_refuses_a_bench_with_no_beams(tmp_path):
    with closing(Lab(tmp_path)) as lab:
        lab.open(BENCH_FILE.partition("[beams.left]")[0])
        with pytest.raises(Refused, match="no beams to rank"):
            start(lab, "rank")
