"""A calibrated dish predicts directions that were never measured, in both hands."""

import numpy as np
import pytest

from reflectra_synthesis.calibration.calibrated import CalibratedAntenna
from reflectra_synthesis.calibration.corrected import CorrectedAntenna
from reflectra_synthesis.calibration.fit import fit_calibration
from reflectra_synthesis.calibration.plan import plan_states
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.geometry.points import Points
from synthesis.tests.antenna.test_dish import DUAL
from synthesis.tests.antennas import antenna_of, assert_gradient, db


@pytest.fixture(scope="module")
def bench():
    """The truth has an offset in each cell, and passes some of each cell's wave to the next."""
    antenna, rng = antenna_of(**DUAL), np.random.default_rng(3)
    mixing = np.diag(np.exp(0.5j * rng.normal(size=36))) + 0.25j * np.eye(36, k=1)

    def truth(state, directions):
        return antenna.radiate(state @ mixing, Points(directions))

    directions = antenna.calibration_directions
    states = antenna.cell.response(plan_states(antenna, "flip"))
    values = truth(states, directions)[:, 0].swapaxes(1, 2).reshape(-1, 2)
    state, place = (axis.ravel() for axis in np.indices((len(states), len(directions))))
    readings = Readings(state, 0 * state, directions[place], values)
    return antenna, truth, CalibratedAntenna(antenna, fit_calibration(antenna, states, readings))


def test_it_predicts_between_the_measured_directions(bench):
    antenna, truth, calibrated = bench
    rng = np.random.default_rng(4)
    state = np.exp(1j * (antenna.reference_phase(0, 0) + 0.5 * rng.normal(size=36)))
    directions = 0.15 * np.sqrt(rng.uniform(size=60)) * np.exp(1j * np.arange(60))
    true = truth(state, directions)[0]
    before, after = (
        db(np.linalg.norm(field[0] - true, axis=1) / np.linalg.norm(true[0]))
        for field in (
            antenna.radiate(state, Points(directions)),
            calibrated.readings(state, Points(directions)),
        )
    )
    assert before[0] > -15
    assert after[0] < -25
    assert after[1] < before[1] - 1


def test_its_reference_state_still_focuses(bench):
    antenna, truth, calibrated = bench
    axis = np.zeros(1, dtype=complex)
    ideal = antenna.radiate(np.exp(1j * antenna.reference_phase(0, 0)), Points(axis))[0, 0]
    found = truth(np.exp(1j * calibrated.reference_phase(0, 0)), axis)[0, 0]
    assert db(found) == pytest.approx(db(ideal), abs=0.5)


@pytest.mark.parametrize("corrected", [False, True])
def test_gradient(bench, corrected):
    _, truth, antenna = bench
    rng = np.random.default_rng(5)
    directions = np.concatenate([antenna.measured_directions[:3], [0.03 + 0.02j, -0.1j]])
    if corrected:
        state = np.exp(1j * rng.normal(size=(1, 36)))
        antenna = CorrectedAntenna(antenna, state, directions, 1.1 * truth(state, directions)[:, 0])
    model, weight = antenna.plan(Points(directions)), np.array([[1], [100]])

    def cost(phase):
        state = np.exp(1j * phase)[None]
        field = model.radiate(state)
        back = model.adjoint(state, 2 * weight * field)
        return (weight * np.abs(field) ** 2).sum(), (back * state.conj()).imag[0]

    assert_gradient(cost, rng.uniform(0, 6, 36), rng)
