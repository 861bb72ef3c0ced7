import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.solvers.problem import Problem
from reflectra_synthesis.solvers.quantise import one_phase_set
from reflectra_synthesis.solvers.variables import FreePhases, SharedAmplitudes
from reflectra_synthesis.solvers.zernike import ZernikePhases, ZernikeSpec
from synthesis.tests.antennas import antenna_of, assert_gradient, square

ANTENNA = antenna_of(frequency_ghz=[9, 10], lattice=square(5, rows=4))
BEAMS = {
    "nulls": {"steer": {"theta_deg": 12}, "nulls": [{"theta_deg": 40, "frequency_ghz": 9}]},
    "gaussian": {"gaussian": {"sigma_u": 0.3, "sigma_v": 0.2}, "smoothness": 0.05},
    "gain": {"mask": [{"u": 0, "v": 0.2, "min_dbi": 12}]},
    "mean": {
        "zones": [{"name": "top", "radius_uv": 0.2, "min_db": -1, "tolerance_db": 1}],
        "outside": {"max_db": -15, "gap_uv": 0.3},
        "cost": "mean",
    },
}


def problem_of(name, sets, zernike, amplitudes):
    reference = ANTENNA.reference_phase(0.1, 0)[:sets]
    variables = FreePhases(reference)
    if zernike:
        variables = ZernikePhases(ZernikeSpec(order=3), ANTENNA.positions_m, reference)
    if amplitudes:
        variables = SharedAmplitudes(variables, 3, ANTENNA.layout.amplitude, ANTENNA.drive)
    goal = build_goal(parse(BeamSpec, BEAMS[name]), ANTENNA)
    return Problem(ANTENNA.plan(goal.points), goal, variables)


@pytest.mark.parametrize("name", BEAMS)
@pytest.mark.parametrize("sets", [1, 2])
@pytest.mark.parametrize(("zernike", "amplitudes"), [(0, 0), (1, 0), (0, 1), (1, 1)])
def test_gradients_agree_with_finite_differences(name, sets, zernike, amplitudes):
    problem, rng = problem_of(name, sets, zernike, amplitudes), np.random.default_rng(5)
    x = rng.uniform(*problem.variables.box)
    assert_gradient(lambda x: problem.gradient(x, CostWeights(0.7, 2.0)), x, rng)


@pytest.mark.parametrize("name", BEAMS)
@pytest.mark.parametrize("sets", [1, 2])
def test_so_does_that_of_one_set_with_the_rest_held(name, sets):
    whole, rng = problem_of(name, sets, zernike=False, amplitudes=True), np.random.default_rng(6)
    problem = one_phase_set(whole, rng.uniform(*whole.variables.box), sets - 1)
    assert_gradient(
        lambda x: problem.gradient(x, CostWeights(0.7, 2.0)), rng.uniform(0, 6, 20), rng
    )


@pytest.mark.parametrize("seed", range(5))
def test_amplitudes_are_projected_on_the_nearest_within_the_ratio(seed):
    variables = problem_of("gain", 2, zernike=False, amplitudes=True).variables
    wanted = np.random.default_rng(seed).normal(size=(2, 20, 2)) @ [1, 1j]
    x = variables.toward(variables.start(np.zeros((2, 20))), wanted)
    mean = np.abs(wanted).mean(axis=0)
    top = minimize_scalar(
        lambda top: np.sum((mean.clip(top / 3, top) - mean) ** 2), bounds=(0, mean.max())
    ).x
    assert variables.amplitude(x) == pytest.approx(mean.clip(top / 3, top) / top, rel=1e-4)
    assert np.exp(1j * variables.phase(x)) == pytest.approx(wanted / np.abs(wanted))
