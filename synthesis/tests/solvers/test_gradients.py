import numpy as np
import pytest

from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.solvers.problem import Problem
from reflectra_synthesis.solvers.variables import FreePhases, PartlyFixed
from synthesis.tests.antennas import HORN, assert_gradient, square, two_handed

STEER = {"theta_deg": 12, "phi_deg": 40}
FREE = FreePhases(np.zeros((1, 20)))
BEAMS = {
    "steer": {"steer": STEER},
    "smooth steer": {"steer": STEER, "smoothness": 0.5},
    "nulls": {"steer": STEER, "nulls": [{"theta_deg": 40}, {"u": 0, "v": 0.5, "max_dbi": -5}]},
    "gaussian": {"gaussian": {"sigma_u": 0.3, "sigma_v": 0.2}, "smoothness": 0.05},
    "mask": {
        "mask": [
            {"u": 0.1, "v": 0, "min_db": -1},
            {"u": 0, "v": 0.2, "min_dbi": 12, "max_dbi": 14},
        ],
        "max_loss_db": 2,
    },
    "cuts": {
        "cuts": [
            {"phi_deg": 20, "min_db": [[-5, -2], [5, -2]], "frequency_ghz": 9},
            {"max_db": [[30, -15], [80, -25]]},
        ]
    },
}
LIT = {"name": "lit", "polygon_uv": [[0, 0], [0.3, 0], [0.1, 0.3]], "min_dbi": 8, "max_dbi": 11}
DARK = {"name": "dark", "centre_uv": [-0.5, 0.1], "radius_uv": 0.1}
COVERAGES = {
    "zones": {"zones": [LIT, DARK | {"max_db": -20, "frequency_ghz": 9}]},
    "relative floor": {"zones": [DARK | {"min_db": -2, "tolerance_db": 1}]},
    "outside": {"zones": [LIT], "outside": {"max_db": -15, "max_dbi": -5, "gap_uv": 0.3}},
    "isolation": {"zones": [LIT, DARK | {"isolation_db": 25}]},
    "zone xpd": {"zones": [LIT | {"min_xpd_db": 40}]},
    "zone xpi": {"zones": [LIT | {"min_xpi_db": 40}]},
    "zone cross": {"zones": [LIT | {"max_cross_db": -50}]},
    "beam cross": {"steer": STEER, "max_cross_db": -40, "min_xpd_db": 30},
}
BEAMS |= COVERAGES | {f"mean {name}": table | {"cost": "mean"} for name, table in COVERAGES.items()}


def problem_of(table, variables):
    antenna = two_handed(frequency_ghz=[9, 10], lattice=square(5, rows=4), feed=HORN)
    goal = build_goal(parse(BeamSpec, table), antenna)
    return Problem(antenna.plan(goal.points), goal, variables)


@pytest.mark.parametrize("name", BEAMS)
@pytest.mark.parametrize("fixed", [0, 7])
def test_gradients_agree_with_finite_differences(name, fixed):
    rng = np.random.default_rng(3)
    variables = PartlyFixed(FREE, np.arange(20) < fixed, np.full((1, 20), 0.8j))
    problem = problem_of(BEAMS[name], variables)
    assert_gradient(
        lambda x: problem.gradient(x, CostWeights(0.7, 2.0)), rng.uniform(0, 6, 20), rng
    )


@pytest.mark.parametrize("name", BEAMS)
def test_a_batch_costs_what_its_members_do(name):
    problem, weights = problem_of(BEAMS[name], FREE), CostWeights(2.0, 1.0)
    batch = np.random.default_rng(4).uniform(0, 6, (3, 20))
    alone = [problem.gradient(x, weights)[0] for x in batch]
    assert problem.cost(problem.variables.state(batch), weights) == pytest.approx(alone)
