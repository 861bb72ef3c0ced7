"""Varactors and measured tables, from a bench file with no boards to the emulated range."""

from contextlib import closing

import numpy as np
import pytest

from controller.tests.bench.lab import BENCH_FILE, COUNT, Lab, outcome
from reflectra_synthesis.errors import InputError

BIASES = "bias_v,phase_deg\n" + "".join(f"{v},{32 * v - 0.8 * v * v:.1f}\n" for v in range(1, 19))
WORDS = "word,phase_deg,loss_db\n1,10,1\n2,200,2\n4,95,1\n6,290,0.5\n"


def opened(lab, kind, table):
    (lab.folder / "cell.csv").write_text(table)
    cell = f'kind = "{kind}"\nresponse = "cell.csv"'
    lab.open(BENCH_FILE.replace('kind = "rotation"\nstep_deg = 1.0', cell))
    return lab.hardware.emulation.array.cells


@pytest.mark.parametrize(
    ("kind", "table", "setting", "driver"),
    [("varactor", BIASES, "bias_v", "mcp4728"), ("table", WORDS, "word", "reflectra")],
    ids=["varactor", "table"],
)
def test_a_beam_points_where_it_was_asked(tmp_path, kind, table, setting, driver):
    with closing(Lab(tmp_path)) as lab:
        cells = opened(lab, kind, table)
        state = lab.apply("right")
        assert (state.setting, {board.driver for board in state.boards}) == (setting, {driver})
        assert cells.settings() == pytest.approx(state.settings, abs=17 / 4096 + 1e-9)
        assert lab.peak_deg(lab.ended(lab.scan()).id) == 25


def test_bias_is_set_directly_and_only_within_the_table(tmp_path):
    with closing(Lab(tmp_path)) as lab:
        cells = opened(lab, "varactor", BIASES)
        bias_v = np.linspace(1, 18, COUNT).round(1).tolist()
        assert outcome(lab.set(bias_v=bias_v)).settings == pytest.approx(bias_v)
        with pytest.raises(InputError, match="element 64"):
            lab.set(bias_v=[5.0] * (COUNT - 1) + [18.5])
        assert cells.settings() == pytest.approx(bias_v, abs=17 / 4096 + 1e-9)
