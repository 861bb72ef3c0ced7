"""The support-vector surrogate, judged by the cell solver on cells that it never saw."""

import numpy as np
import pytest

from reflectra_synthesis.cells.printed import training
from reflectra_synthesis.errors import InputError
from synthesis.tests.antennas import antenna_of, solve, square

LAYERS = [{"height_mm": 2.4, "permittivity": 3.66, "loss_tangent": 0.004}]
PATCH = {"kind": "patch", "size_mm": [4.0, 9.5], "layers": LAYERS, "approximation": "surrogate"}
FREE = PATCH | {"square": False, "rotation_deg": [-20.0, 20.0]}
# Unlike itself after half a turn, so that xy and yx differ.
ELL = PATCH | {
    "kind": "dipoles",
    "size_mm": [5.0, 9.0],
    "rotation_deg": [-10.0, 10.0],
    "dipoles": [
        {"width_mm": 1.5, "centre_mm": [1.0, -4.5]},
        {"along": "y", "width_mm": 1.5, "centre_mm": [-4.5, 1.5]},
    ],
}
FEED = {"position_mm": [-20.0, 0.0, 150.0], "q": 8.0}


def antenna(cell, **keys):
    return antenna_of(cell, lattice=square(8, 13.5), feed=FEED, polarization="x", **keys)


def unseen(real, count, most_theta):
    unit = np.random.default_rng(5).uniform(0.001, 0.999, (len(real.parameters) + 2, count))
    geometry = [f.low + (f.high - f.low) * u for f, u in zip(real.parameters, unit, strict=False)]
    return np.array(geometry), most_theta * np.sqrt(unit[-2]), 2 * np.pi * unit[-1]


def test_six_dimensions_are_within_33_db_of_the_solver():
    real = antenna(FREE, distortion={"max_stretch": 0.08}).printed_cell
    assert real.names == ["size_x_mm", "size_y_mm", "rotation_deg", "cell_scale"]
    geometry, theta, phi = unseen(real, 150, 0.5)
    found = real.approximation(0.5, lambda done: None).at(theta, phi)(geometry)[0]
    exact = real.matrices(geometry, theta, phi)
    assert 10 * np.log10((abs(found - exact) ** 2).sum() / (abs(exact) ** 2).sum()) < -33
    assert not real.warnings(geometry, theta, phi)


@pytest.mark.parametrize("cell", [FREE, ELL, PATCH])
def test_slopes_reciprocity_and_the_warning_at_the_limit(cell, monkeypatch):
    monkeypatch.setattr(training, "SAMPLES", (16,))
    monkeypatch.setattr(training, "_HELD_OUT", 16)
    real = antenna(
        cell, **({"distortion": {"max_stretch": 0.08}} if cell is FREE else {})
    ).printed_cell
    geometry, theta, phi = unseen(real, 12, 0.6)
    surrogate = real.approximation(0.6, lambda done: None)
    response = surrogate.at(theta, phi)
    matrices, slopes = response(geometry)
    for slope, step in zip(slopes, 1e-7 * np.eye(len(geometry))[..., None], strict=True):
        change = (response(geometry + step)[0] - response(geometry - step)[0]) / 2e-7
        assert abs(change - slope).max() < 1e-5 * abs(slope).max()
    opposite = surrogate.at(theta, phi + np.pi)(geometry)[0]
    np.testing.assert_allclose(opposite, matrices.swapaxes(-1, -2), atol=1e-9)
    if cell is not PATCH:
        assert "limit of 16 samples" in real.warnings(geometry, theta, phi)[-1]
    with pytest.raises(InputError, match="theta_deg of element 1 "):
        surrogate.at(theta + 0.7, phi)


def test_an_array_made_through_it_is_as_good_as_through_a_table(monkeypatch):
    steer = {"theta_deg": 15.0, "phi_deg": 0.0}
    table, learned = (
        solve(antenna(PATCH | {"approximation": kind}), steer=steer).report
        for kind in ("table", "surrogate")
    )
    assert learned["cells_from"] == "cell solver"
    assert learned["steered_gain_dbi"] == pytest.approx(table["steered_gain_dbi"], abs=0.05)
    monkeypatch.setattr(training, "find_spec", lambda name: None)
    assert solve(antenna(PATCH), steer=steer).report == learned  # from disk, with no training
    with pytest.raises(InputError, match=r"reflectra\[surrogate\]"):
        solve(antenna(PATCH | {"size_mm": [4.0, 9.0]}), steer=steer)
