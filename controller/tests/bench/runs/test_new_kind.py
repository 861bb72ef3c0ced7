"""A new kind of run: the manual's recipe, and a search that chooses each state from the last."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import reflectra_controller
from controller.tests.bench import lab as lab_module
from controller.tests.bench.lab import COUNT, Lab
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.messages.plan import CellState, RunPlan
from reflectra_controller.bench.runs.kind import FinalMove, RunKind
from reflectra_controller.bench.runs.kinds import KINDS, RunRequest
from reflectra_controller.futures import completed
from reflectra_synthesis.description.schema import parse

ROOT = Path(__file__).parents[4]
START_OVER_REST = """
import json, pathlib, sys
from controller.tests.service.peers import BENCH, ELEMENTS, Served
with Served(pathlib.Path(sys.argv[1]), text=BENCH.partition("[beams")[0]) as served:
    client = served.client
    client.set(rotation_deg=[0] * ELEMENTS)
    run = client.wait(client.start("stability", readings=5))
    print(json.dumps([run, client.points(run)]))
"""


def test_the_recipe_adds_a_kind_that_rest_takes(tmp_path):
    page = (ROOT / "docs/how-to/add-a-run-kind.md").read_text(encoding="utf-8")
    code, line = re.findall(r"```\w+\n(.*?)```", page, re.DOTALL)
    (name,) = re.findall(r"Create `controller/(.*?)`", page)
    shutil.copytree(Path(reflectra_controller.__file__).parent, tmp_path / "reflectra_controller")
    (tmp_path / name).write_text(code)
    listing = (tmp_path / name).with_name("__init__.py")
    listing.write_text(listing.read_text().replace("_CLASSES = (\n", f"_CLASSES = (\n{line}"))

    path = os.pathsep.join([str(tmp_path), str(ROOT), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [sys.executable, "-c", START_OVER_REST, tmp_path],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    run, points = json.loads(done.stdout)
    assert (run["kind"], run["status"]) == ("stability", "done")
    levels_db = [point["db"] for point in points]
    assert len(levels_db) == 5
    assert run["result"]["spread_db"] == pytest.approx(max(levels_db) - min(levels_db))
    assert run["result"]["spread_db"] > 0


class FlipAndKeep(RunKind):
    """Turns one more cell by 90° in each stage, starting from the best state so far."""

    STAGES = 200

    def plan(self, request):
        return RunPlan(np.zeros((1, 2)), states=1, stages=self.STAGES)

    def next_states(self, request, so_far):
        if not so_far.states:
            return completed([CellState(np.zeros(COUNT))])
        flipped = np.arange(COUNT) == len(so_far.states) % COUNT
        return completed([CellState((self.best(so_far) + 90 * flipped) % 180)])

    def analyse(self, request, so_far):
        return completed(FinalMove(self.best(so_far), {"readings": len(so_far.states)}))

    def best(self, so_far):
        return so_far.states[np.abs(so_far.readings().values[:, 0]).argmax()].settings


def test_a_search_of_many_stages_needs_no_turntable_and_resumes(tmp_path, monkeypatch):
    def without_turntable(spec, emulate):
        return replace(assemble(spec, emulate=emulate), turntable=None)

    monkeypatch.setattr(lab_module, "assemble", without_turntable)
    monkeypatch.setitem(KINDS, "refine", FlipAndKeep)
    with closing(Lab(tmp_path)) as lab:
        text = lab_module.BENCH_FILE.partition("[beams")[0]
        lab.open(text)
        gate = lab.hold(50)
        run_id = lab.bench.start_run(parse(RunRequest, {"kind": "refine"}), "test").id
        gate.wait()
        assert lab.open(text).run(run_id).status == "interrupted"
        lab.bench.resume(run_id, "test")
        run = lab.ended(run_id)
        assert (run.status, run.result) == ("done", {"readings": FlipAndKeep.STAGES})
        levels_db = [row["db"] for row in lab.rows(run_id)]
        assert len(levels_db) == FlipAndKeep.STAGES
        rows = csv.DictReader("".join(lab.bench.stream_states(run_id)).splitlines())
        states = np.reshape([float(row["rotation_deg"]) for row in rows], (-1, COUNT))
        for number in range(1, FlipAndKeep.STAGES):
            best_before = states[np.argmax(levels_db[:number])]
            assert np.flatnonzero(states[number] != best_before).tolist() == [number % COUNT]
        assert lab.bench.state().settings == states[np.argmax(levels_db)].tolist()
