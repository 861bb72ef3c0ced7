import numpy as np
import pytest

from reflectra_synthesis.calibration import coupling
from reflectra_synthesis.calibration.corrected import CorrectedAntenna
from synthesis.tests.antennas import HORN, antenna_of, assert_gradient, square
from synthesis.tests.ranges import GRID, Range, offsets


def coupled(cell):
    """Cells that scatter onto each other, to all orders: b = z·(e + G·b)."""
    antenna = antenna_of(cell, lattice=square(6), feed=HORN)
    distance = np.linalg.norm(antenna.positions_m[:, None] - antenna.positions_m, axis=-1) / 0.015
    links = 0.12j * np.exp(-1j * np.pi * distance) / (distance + np.eye(36)) ** 2 * (1 - np.eye(36))
    lit = antenna.incident[0]

    def scatter(states):
        return np.array(
            [np.linalg.solve(np.eye(36) - z[:, None] * links, z * lit) / lit for z in states]
        )

    return Range(antenna, offsets(36, 0), wire=scatter, fixed=0.2, noise_db=-70)


def test_coupled_shifters_are_predicted_far_better_than_by_flips():
    range_ = coupled({"kind": "shifter", "bits": 4})
    assert range_.error_db(range_.calibrate("flip")) > -15
    assert range_.error_db(range_.calibrate()) < -35


def test_a_large_array_follows_single_scattering(monkeypatch):
    monkeypatch.setattr(coupling, "MAX_EXACT_ELEMENTS", 10)
    range_ = coupled({"kind": "shifter", "bits": 4})
    assert range_.error_db(range_.calibrate()) < range_.error_db(range_.calibrate("flip")) - 8


@pytest.mark.parametrize("cell", [{"kind": "rotation"}, {"kind": "shifter", "bits": 4}])
@pytest.mark.parametrize("exact_up_to", [400, 10])
def test_gradients_pass_through_coupling_and_corrections(cell, exact_up_to, monkeypatch):
    monkeypatch.setattr(coupling, "MAX_EXACT_ELEMENTS", exact_up_to)
    rng, range_ = np.random.default_rng(2), coupled(cell)
    scatter = range_.wire
    range_.wire = lambda z: scatter(np.where(np.arange(36) == 14, z.conj(), z))
    calibrated = range_.calibrate()
    assert calibrated.calibration.report["reversed"] == [15]
    assert calibrated.calibration.coupling.any()
    antenna = CorrectedAntenna(calibrated, np.full((1, 36), 1j), GRID[:3], np.ones((1, 3)))
    model = antenna.model([-0.6, 0.21], [-0.6, 0.05])
    weights = rng.normal(size=(1, 1, 2)) + 1j

    def cost(x):
        state = np.exp(1j * x)[None]
        gradient = (model.adjoint(state, weights) * state.conj()).imag[0]
        return (weights.conj() * model.radiate(state)).real.sum(), gradient

    assert_gradient(cost, rng.uniform(0, 6, 36), rng)
