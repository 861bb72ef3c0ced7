import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reflectra_synthesis import InputError
from synthesis.tests.antennas import antenna_of, square


def cell_of(polarization="rhcp", **cell):
    return antenna_of(cell, lattice=square(1), polarization=polarization).cell


@pytest.mark.parametrize(
    ("cell", "phase_deg", "settings"),
    [
        (cell_of(kind="rotation"), [0, 90, -90, 359.5, 721.2], [0, 45, 135, 0, 1]),
        (cell_of("lhcp", kind="rotation"), [0, 90, -90], [0, 135, 45]),
        (cell_of(kind="rotation", step_deg=7), [20, 352, 356], [7, 175, 0]),
        (cell_of(kind="shifter", bits=1), [89, 91, 271], [0, 1, 0]),
        (cell_of(kind="shifter", bits=6), [5.625, 270, 358], [1, 48, 0]),
        (cell_of(kind="shifter", bits=6, phase_sign=-1), [5.625, 270], [63, 16]),
    ],
)
def test_phases_become_the_nearest_settings(cell, phase_deg, settings):
    assert cell.plain(cell.nearest(np.radians(phase_deg))) == settings


@given(st.floats(0.5, 120), st.floats(-720, 720), st.sampled_from([1, -1]))
def test_no_allowed_angle_is_nearer(step_deg, phase_deg, hand):
    cell = cell_of({1: "rhcp", -1: "lhcp"}[hand], kind="rotation", step_deg=step_deg)
    (angle,) = cell.nearest(np.radians([phase_deg]))

    def miss(angles):
        return abs((2 * hand * angles - phase_deg + 180) % 360 - 180)

    assert 0 <= angle < 180
    assert angle / step_deg == pytest.approx(round(angle / step_deg), abs=1e-6)
    assert miss(angle) <= miss(np.arange(0, 180, step_deg)).min() + 1e-6


@pytest.mark.parametrize(
    ("cell", "value"),
    [(cell_of(kind="rotation"), value) for value in (-1, 181, np.nan)]
    + [(cell_of(kind="shifter", bits=3), value) for value in (-1, 8, 1.5, np.inf)],
)
def test_an_impossible_setting_names_its_element(cell, value):
    with pytest.raises(InputError, match="element 2"):
        cell.accept([0, value])
