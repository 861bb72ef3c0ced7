"""Runs in stages: waiting for slow work, analysing, and going on after a kill."""

import shutil
import subprocess
import sys
from concurrent.futures import Future
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from controller.tests.bench.lab import COUNT, Lab, outcome, until
from reflectra_controller.bench.messages.plan import CellState, RunPlan, grid
from reflectra_controller.bench.runs.kind import FinalMove, RunResult
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.errors import BenchError
from reflectra_synthesis.description.schema import parse

DOOMED = """
import pathlib, sys
from controller.tests.bench.lab import Lab
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
lab = Lab(pathlib.Path(sys.argv[1]))
lab.open()
if "fan" in sys.argv[2]:  # a steered beam is refined in too few readings to be cut short
    fan = BeamSpec.model_validate({"gaussian": {"sigma_u": 0.25, "sigma_v": 0.2}})
    lab.bench.define("fan", fan, "test").result()
gate = lab.hold(5)
lab.bench.start_run(RunRequest.model_validate_json(sys.argv[2]), "test")
gate.wait()
print(flush=True)
sys.stdin.read()
"""


def ready(value):
    future = Future()
    future.set_result(value)
    return future


class Steps:
    """Turns every cell by 10° a stage, for two of its five stages, and analyses when told to."""

    def __init__(self, lab):
        lab.bench._engine._kinds["refine"] = self
        self.analyses, self.committed = [], []

    def plan(self, request):
        return RunPlan(grid([0, 5, 10], [0]), states=1, stages=5, context={"step": 10})

    def next_states(self, request, so_far):
        done = len(so_far.states)
        assert len(so_far.readings().state) == 3 * done
        settings = np.full(COUNT, done * so_far.plan.context["step"], float)
        return ready([CellState(settings)] if done < 2 else [])

    def analyse(self, request, so_far):
        self.analyses.append(Future())
        return self.analyses[-1]

    def commit(self, request, so_far, analysis):
        self.committed.append(analysis)
        return RunResult(7, {"said": analysis})


def analysing(lab):
    steps = Steps(lab)
    run_id = lab.bench.start_run(parse(RunRequest, {"kind": "refine"}), "test").id
    until(lambda: steps.analyses)
    return steps, run_id


def test_a_run_is_done_only_once_it_is_committed(lab):
    steps, run_id = analysing(lab)
    run = lab.bench.run(run_id)
    assert (run.status, run.points_done, run.points_total, run.result) == ("running", 6, 6, None)
    assert lab.bench.state().settings == [10] * COUNT
    steps.analyses[0].set_result(FinalMove(np.zeros(COUNT), "fine"))
    run = lab.ended(run_id)
    assert (run.status, run.calibration, run.result) == ("done", 7, {"said": "fine"})
    assert lab.bench.state().settings == [0] * COUNT
    assert [row["theta_deg"] for row in lab.rows(run_id)] == [0, 5, 10, 10, 5, 0]
    assert lab.open().run(run_id) == run


@pytest.mark.parametrize("status", ["failed", "interrupted", "paused"])
def test_an_analysis_is_tried_again_without_measuring(lab, status):
    steps, run_id = analysing(lab)
    rows = lab.rows(run_id)
    if status == "failed":
        steps.analyses[0].set_exception(BenchError("the fit crashed"))
        lab.ended(run_id)
    elif status == "paused":
        lab.bench.pause(run_id, "test")
    assert lab.open().run(run_id).status == status
    steps, gate = Steps(lab), lab.hold(0)
    lab.bench.resume(run_id, "test")
    until(lambda: steps.analyses)[0].set_result("fine")
    assert (lab.ended(run_id).status, lab.rows(run_id)) == ("done", rows)
    assert not gate.reached.is_set()


def test_the_boards_are_polled_and_a_stop_works_during_an_analysis(lab, monkeypatch):
    steps, run_id = analysing(lab)
    beats = []
    monkeypatch.setattr(lab.hardware.panel, "poll", lambda: beats.append(1))
    until(lambda: beats)
    assert outcome(lab.bench.stop("test")).status == "stopped"
    steps.analyses[0].set_result("late")
    lab.apply("left")
    assert (lab.bench.run(run_id).status, steps.committed) == ("cancelled", [])


@pytest.mark.parametrize(
    "asked",
    [
        '{"beams": ["left", "right"], "theta_deg": [-25, 0, 25], "repeats": 2}',
        '{"kind": "calibration", "method": "quick", "repeats": 1}',
        '{"kind": "refine", "beam": "fan", "rounds": 2, "directions": 16}',
    ],
    ids=["scan", "calibration", "refine"],
)
def test_a_killed_run_goes_on_at_the_next_point(tmp_path, synthesised, asked):
    shutil.copytree(synthesised, tmp_path / "data")
    command, root = [sys.executable, "-c", DOOMED, tmp_path, asked], Path(__file__).parents[4]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=root
    ) as child:
        assert child.stdout.readline()
        child.kill()
    with closing(Lab(tmp_path)) as lab:
        (run,) = lab.open().runs()
        before = lab.rows(run.id)
        assert (run.status, len(before)) == ("interrupted", 5)
        lab.bench.resume(run.id, "test")
        run, rows = lab.ended(run.id), lab.rows(run.id)
    assert (run.status, run.error, rows[:5]) == ("done", None, before)
    assert [row["point"] for row in rows] == list(range(1, run.points_total + 1))
    assert (run.result is None) == (run.kind == "scan")
