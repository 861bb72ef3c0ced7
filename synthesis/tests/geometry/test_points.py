"""Points near and far, and the fields there against a direct sum of spherical waves."""

import numpy as np
import pytest

from reflectra_synthesis import InputError
from reflectra_synthesis.geometry.points import Points
from synthesis.tests.antenna.test_dish import K, horn_at_focus
from synthesis.tests.antennas import (
    HORN,
    LIGHT_MM_GHZ,
    antenna_of,
    horn_field,
    horn_weights,
    square,
)

FAR, NEAR = Points(np.array([0.1, 0.2j])), Points(np.array([0.3 - 0.1j]), 0.25)


def test_far_and_near_points_join_and_come_apart_again():
    joined = Points.concatenate([FAR, Points(np.zeros(0)), NEAR])
    assert len(joined) == 3
    assert joined.uv.tolist() == [0.1, 0.2j, 0.3 - 0.1j]
    assert joined.distance_m.tolist() == [np.inf, np.inf, 0.25]
    assert joined.nearness_per_m.tolist() == [0, 0, 4]
    assert joined[:2].is_far
    assert joined[-1].distance_m.tolist() == [0.25]
    assert joined[np.array([True, False, True])].uv.tolist() == [0.1, 0.3 - 0.1j]
    assert len(Points.concatenate([])) == 0


def test_a_grid_is_stored_flat_and_keeps_its_shape():
    grid = Points(np.zeros((2, 3)), np.array([[1.0], [2.0]]))
    assert (len(grid), grid.shape) == (6, (2, 3))
    assert grid.distance_m.tolist() == [1, 1, 1, 2, 2, 2]
    antenna = antenna_of(lattice=square(3), feed=HORN)
    assert antenna.plan(grid).field(np.zeros(9)).shape == (2, 3)


@pytest.mark.parametrize(
    ("uv", "distance_m", "cause"),
    [
        ([0], 0.0, "above zero"),
        ([0], np.nan, "above zero"),
        ([0, 0], [1.0, 1.0, 1.0], "shape"),
        ([1.2], 1.0, "at most 1"),
    ],
)
def test_impossible_points_are_refused(uv, distance_m, cause):
    with pytest.raises(InputError, match=cause):
        Points(np.array(uv), distance_m)


def test_a_fixed_feed_survives_indexing_and_does_not_mix():
    fixed = Points(FAR.uv, feed_fixed_in_room=True)
    assert Points.concatenate([fixed[0], fixed[1]]).feed_fixed_in_room
    with pytest.raises(InputError, match="fixed in the room"):
        Points.concatenate([fixed, FAR])


def test_one_model_gives_near_and_far_fields():
    antenna = antenna_of(lattice=square(6), feed=HORN)
    phase_deg = np.random.default_rng(0).uniform(0, 360, 36)
    field = antenna.plan(Points.concatenate([FAR, NEAR])).field(phase_deg)
    assert field[:2] == pytest.approx(horn_field(antenna, phase_deg, FAR.uv.real, FAR.uv.imag))

    cells_mm, k = antenna.positions_m * 1e3, 2 * np.pi * 10 / LIGHT_MM_GHZ
    rays = 250 * np.array([0.3, -0.1, np.sqrt(0.9)]) - cells_mm
    r = np.linalg.norm(rays, axis=1)
    waves = np.sqrt(rays[:, 2] / r) * np.exp(-1j * k * (r - 250)) * 250 / r
    sources = horn_weights(cells_mm, 225.0) * np.exp(1j * np.radians(phase_deg))
    assert field[2] == pytest.approx(waves @ sources)


def test_a_dish_loses_the_fresnel_factor_at_a_near_point():
    points = Points(np.zeros(2), np.array([6.0, np.inf]))
    near, far = np.abs(horn_at_focus(0.0, 600.0, 4000.0).plan(points).field([0.0]))
    assert near / far == pytest.approx(np.sinc(K * 300**2 / (4 * 6000) / np.pi), rel=0.01)
