"""The manual's recipes for a goal and a method, each followed on a copy of the package."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from synthesis.tests.antennas import antenna_of, array_sum, db, solve, square

ROOT = Path(__file__).parents[3]
PACKAGE = "synthesis/reflectra_synthesis"
ANTENNA = antenna_of(lattice=square(8, 12.0))
BENCH = """
[antenna]
frequency_ghz = 10.0
lattice = { kind = "rectangular", pitch_mm = 12.0, columns = 8, rows = 8 }
"""
SYNTHESIZE = """
import json, sys, reflectra_synthesis as rs
beam = rs.synthesize("bench.toml", json.loads(sys.argv[1]))
print(json.dumps([beam.phase_deg.tolist(), beam.report]))
"""


def follow(page, folder, table):
    """Add the page's file and its line, and synthesise a beam with the changed package."""
    text = (ROOT / "docs/how-to" / page).read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL))
    new, listing = re.findall(rf"`({PACKAGE}/\S+\.py)`", text)
    shutil.copytree(ROOT / PACKAGE, folder / PACKAGE)
    (folder / new).write_text(blocks["python"], encoding="utf-8")

    context, added = blocks["diff"].splitlines()
    source = (folder / listing).read_text(encoding="utf-8")
    before = context[1:] + "\n"
    assert source.count(before) == 1
    module = ".".join(Path(new).with_suffix("").parts[1:])
    imported = f"from {module} import {added.strip('+|, ')}\n"
    source = imported + source.replace(before, f"{before}{added[1:]}\n")
    (folder / listing).write_text(source, encoding="utf-8")

    (folder / "bench.toml").write_text(BENCH, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-c", SYNTHESIZE, json.dumps(table)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder / "synthesis")},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def levels_db(phase_deg, uv):
    """By a direct sum, relative to the highest level near the aim."""
    weights, positions_mm = np.exp(1j * np.radians(phase_deg)), ANTENNA.positions_m * 1e3
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-0.1, 0.1, 81)] * 2))
    peak_db = db(array_sum(positions_mm, weights, 0.3 + u, v)).max()
    return db(array_sum(positions_mm, weights, uv.real, uv.imag)) - peak_db


def test_a_goal_is_one_file_and_one_entry(tmp_path):
    steer = {"steer": {"u": 0.3, "v": 0}}
    phase_deg, report = follow("add-a-goal.md", tmp_path, steer | {"max_horizon_db": -22})
    horizon = np.exp(1j * np.radians(np.arange(360)))
    before = levels_db(solve(ANTENNA, **steer).phase_deg, horizon)
    assert before.max() > -20
    assert levels_db(phase_deg, horizon).max() < -22 + 0.01
    assert [(each["name"], each["met"]) for each in report["limits"]] == [("max_horizon_db", True)]


def test_a_method_is_one_file_and_one_entry(tmp_path):
    table = {"steer": {"u": 0.3, "v": 0}, "nulls": [{"u": -0.15, "v": 0, "max_db": -30}]}
    phase_deg, report = follow("add-a-method.md", tmp_path, table | {"solver": "random"})
    null = np.array([-0.15 + 0j])
    assert levels_db(solve(ANTENNA, steer=table["steer"]).phase_deg, null) > -20
    assert levels_db(phase_deg, null) < -30
    assert (report["solver"], report["met"]) == ("random", True)
    assert report["steered_gain_dbi"] == pytest.approx(10 * np.log10(64), abs=0.5)
