"""Each cell's contribution at a finite distance, against a direct sum."""

import numpy as np
import pytest

from reflectra_synthesis.geometry.points import Points
from synthesis.tests.antennas import LIGHT_MM_GHZ, antenna_of, square


def test_the_reference_phase_puts_every_cell_in_phase_at_a_near_point():
    antenna = antenna_of(lattice=square(8))
    place_mm = np.array([60.0, -80.0, 240.0])
    point = Points(np.array([(60 - 80j) / 260]), np.array([0.26]))
    paths_mm = np.linalg.norm(place_mm - antenna.positions_m * 1e3, axis=1)
    waves = 260 / paths_mm * np.exp(-2j * np.pi * 10 / LIGHT_MM_GHZ * (paths_mm - 260)) / 8

    assert antenna.contributions_at(point)[0] == pytest.approx(waves)
    assert antenna.in_phase_gain_at(point) == pytest.approx([np.abs(waves).sum() ** 2])
    focused = waves * np.exp(1j * antenna.reference_phase_at(point)[0])
    assert abs(focused.sum()) == pytest.approx(np.abs(waves).sum())
