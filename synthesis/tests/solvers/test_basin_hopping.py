"""Basin hopping, on two elements whose basins are known in closed form."""

import numpy as np
import pytest

from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.solvers.basin_hopping import hop
from reflectra_synthesis.solvers.descent import resume
from reflectra_synthesis.solvers.problem import Problem, Solution
from reflectra_synthesis.solvers.variables import FreePhases
from synthesis.tests.antennas import LIGHT_MM_GHZ, antenna_of, square


def test_hops_find_a_better_basin():
    """Half a wavelength apart, the gain is 1 + cos(δ + πu) for a phase difference δ.

    The nulls of two directions part the circle of δ into basins of 140° and 220°. In a basin
    of width w, the best that both directions can have is 1 − cos(w/2).
    """
    u = np.array([-70, 70]) / 180
    antenna = antenna_of(lattice=square(2, LIGHT_MM_GHZ / 20, rows=1))
    mask = [{"u": each, "v": 0, "min_dbi": 1} for each in u.tolist()]
    goal = build_goal(parse(BeamSpec, {"mask": mask}), antenna)
    model = antenna.plan(goal.points)
    problem = Problem(model, goal, FreePhases(np.zeros((1, 2))))

    def least_gain(solution):
        return (1 + np.cos(np.diff(solution.x) + np.pi * u)).min()

    poor, best = 1 - np.cos(np.radians([70, 110]))
    stuck = resume(problem, Solution(np.array([0, 3.0]), CostWeights(32, goal.penalty)))
    assert least_gain(stuck) == pytest.approx(poor, rel=1e-3)
    gains = np.array([least_gain(hop(problem, stuck, np.random.default_rng(s))) for s in range(20)])
    assert gains.min() >= least_gain(stuck)
    assert np.isclose(gains, best, rtol=1e-3).sum() >= 17  # all of a seed's leaps may fall short
