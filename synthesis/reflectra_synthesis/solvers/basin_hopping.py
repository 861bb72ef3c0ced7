"""Basin hopping, for a small problem whose limits the search has just missed."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.solvers.descent import descend
from reflectra_synthesis.solvers.problem import Problem, Solution

_NEAR_DB = 3.0  # another basin will not make up a larger miss
_WORK, _MOST_HOPS = 30_000, 9
_STEP_SIZES = (0.1, 0.25, 0.04)  # as shares of each variable's range
# The smoothest stage of the search leads every start to the same basin, so a hop begins sharper.
_STAGES = ((4.0, 150), (32.0, 250))
_POLISH = (128.0, 600)


def hop(problem: Problem, solution: Solution, rng: np.random.Generator) -> Solution:
    """Perturb the best so far and descend again. The result never misses by more."""
    best, least = solution.x, _miss(problem, solution.x)
    hops = min(_WORK // problem.size, _MOST_HOPS)
    if least <= 0 or not hops or (least > _NEAR_DB and not problem.goal.pools_mean):
        return solution
    low, high = problem.variables.box
    for turn in range(hops + 1):
        if least <= 0 or problem.budget.over():
            break
        problem.budget.show(turn / (hops + 1))
        step = rng.normal(size=len(best)) * _STEP_SIZES[turn % len(_STEP_SIZES)] * (high - low)
        x = problem.variables.within_bounds(best + step) if turn < hops else best
        for sharpness, iterations in _STAGES if turn < hops else (_POLISH,):
            _, x = descend(problem, x, replace(solution.weights, sharpness=sharpness), iterations)
        if (miss := _miss(problem, x)) < least:
            best, least = x, miss
    return replace(solution, x=best)


def _miss(problem: Problem, x: Reals) -> float:
    goal, field = problem.goal, problem.model.radiate(problem.variables.state(x))
    pooled = goal.mean_miss if goal.pools_mean and goal.limits else goal.worst_excess
    return float(pooled(field))
