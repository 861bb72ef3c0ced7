"""The offline commands, with nec2c as the range."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from benchmarks.nec_range import NecRange, cone_grid, miss_db

DIRECTIONS = cone_grid(0.1)
EIGHT, SIX = NecRange(8, 0.55), NecRange(6, 0.5)


@pytest.fixture(scope="module", autouse=True)
def nec2c(require_tool):
    require_tool("nec2c")


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def write_csv(path, **columns):
    rows = np.column_stack([column.ravel() for column in np.broadcast_arrays(*columns.values())])
    np.savetxt(path, rows, fmt="%.9g", delimiter=",", header=",".join(columns), comments="")


@dataclass
class Lab:
    range_: NecRange
    folder: Path

    def run(self, arguments):
        command = [Path(sys.executable).with_name("reflectra"), *arguments.split(), "--json"]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def calibrate(self):
        (self.folder / "wires.toml").write_text(self.range_.bench_text())
        self.run("calibration plan wires.toml --csv states.csv")
        plan = read_csv(self.folder / "states.csv").reshape(-1, self.range_.side**2)
        co = self.range_.read(plan["rotation_deg"], DIRECTIONS)[:, 0]
        write_csv(
            self.folder / "readings.csv",
            state=plan["state"][:, :1],
            u=DIRECTIONS.real,
            v=DIRECTIONS.imag,
            re=co.real,
            im=co.imag,
        )
        return len(plan), self.run("calibration fit wires.toml states.csv readings.csv --out cal")

    def predict(self, rotation_deg):
        elements = np.arange(len(rotation_deg)) + 1
        write_csv(self.folder / "state.csv", element=elements, phase_deg=2 * rotation_deg)
        self.run("pattern wires.toml state.csv --calibration cal --csv pattern.csv")
        pattern = read_csv(self.folder / "pattern.csv")
        assert pattern["u"] + 1j * pattern["v"] == pytest.approx(DIRECTIONS)
        return pattern["re"] + 1j * pattern["im"]

    def shape_error(self, options=""):
        self.run(f"synthesize wires.toml gaussian --csv beam.csv {options}")
        return self.range_.shape_error(read_csv(self.folder / "beam.csv")["rotation_deg"])


@pytest.mark.parametrize("hand", [1, -1])
def test_the_range_turns_its_own_hand_by_twice_the_angle_and_leaves_the_other(hand):
    fields = NecRange(1, hand=hand).read(np.array([[0.0], [25.0]]), np.array([0j]))[..., 0]
    turned = np.exp(2j * hand * np.radians(25))
    assert fields[1] / fields[0] == pytest.approx([turned, 1], abs=2e-3)


def test_the_range_steers_where_the_array_factor_says():
    aim, x_and_y = 0.3 - 0.2j, SIX.positions
    rotation_deg = -180 * (x_and_y * aim.conjugate()).real
    co = SIX.read(rotation_deg[None], DIRECTIONS)[0, 0]
    assert DIRECTIONS[abs(co).argmax()] == pytest.approx(aim)


@pytest.mark.parametrize("range_", [EIGHT, SIX], ids=["8x8", "6x6"])
def test_the_default_plan_predicts_unseen_states_and_shapes_a_gaussian(range_, tmp_path):
    lab = Lab(range_, tmp_path)
    states, report = lab.calibrate()
    assert states <= 2 * range_.side**2 + 16
    assert [report[fault] for fault in ("dead", "stuck", "reversed", "swapped")] == [[]] * 4

    unseen = range_.random_states(4)
    predicted = np.array([lab.predict(state) for state in unseen])
    error_db = miss_db(predicted, range_.read(unseen, DIRECTIONS)[:, 0])
    assert error_db <= -20
    assert report["held_out_error_db"] == pytest.approx(error_db, abs=3)

    if range_ is EIGHT:
        # The nominal model comes close to the limit too, so the calibration must also beat that.
        assert lab.shape_error("--calibration cal") <= min(0.007, lab.shape_error() / 2)
