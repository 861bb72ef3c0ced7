"""Local descent with L-BFGS, which the methods, basin hopping and the quantiser share."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.solvers import lbfgs
from reflectra_synthesis.solvers.problem import Problem, Solution
from reflectra_synthesis.solvers.variables import Box

MAX_PENALTY, _SOFT_PENALTY = 512.0, 4.0
_RESERVE_DB = 0.3  # margin to keep for quantising
PATIENCE, _USEFUL_DB = 25, 1e-3  # stop when so many iterations gain less than so much
SHORT_PATIENCE = 8  # the patience of a descent that only has to rank its start
SHARP, SHARPEST = 8.0, 32.0  # per dB, of the last two stages of a search
FINAL_ITERATIONS = 800


def solve_near(problem: Problem, phase: Reals) -> Solution:
    """Go downhill from phases (1 or F, N) that are already good, and stay near them."""
    weights = CostWeights(SHARP, problem.goal.penalty)
    solution = resume(problem, Solution(problem.variables.start(phase), weights))
    return resume(problem, Solution(solution.x, replace(solution.weights, sharpness=SHARPEST)))


def resume(problem: Problem, solution: Solution) -> Solution:
    """Continue from a solution, after its problem has changed a little."""
    _, x = descend(problem, solution.x, solution.weights, FINAL_ITERATIONS)
    return raise_penalty(problem, replace(solution, x=x), FINAL_ITERATIONS)


def raise_penalty(problem: Problem, solution: Solution, iterations: int) -> Solution:
    """Raise the limits' penalty and descend again, until they hold or it is at its maximum."""
    x, weights = solution.x, solution.weights
    traded = problem.goal.objective or problem.goal.smoothness
    # A soft maximum of many sidelobes overstates them, and gain given up for that is not regained.
    most = _SOFT_PENALTY if problem.goal.ceiling and weights.sharpness < SHARPEST else MAX_PENALTY
    while traded and weights.penalty < most and not problem.budget.over():
        excess = problem.worst_excess(problem.variables.state(x))
        if excess < -_RESERVE_DB or (excess < 0 and weights.penalty >= 8):
            break
        weights = replace(weights, penalty=weights.penalty * (2 if excess < 3 else 4))
        _, x = descend(problem, x, weights, iterations)
    return Solution(x, weights)


def descend(
    problem: Problem,
    x: Reals,
    weights: CostWeights,
    iterations: int,
    shown: tuple[float, float] = (0.0, 0.0),
    patience: int = PATIENCE,
) -> tuple[float, Reals]:
    """Run L-BFGS until it no longer gains usefully.

    Args:
        problem: What is minimised.
        x: (D,) the variables to start from.
        weights: The sharpness and the penalty of the cost.
        iterations: The most steps to take.
        shown: The shares of the problem's progress at the first step and at the last.
        patience: Stop when this many steps together gain too little.

    Returns:
        The cost in dB, and the variables.
    """
    history: list[float] = []
    useful = _USEFUL_DB * max(1.0, weights.penalty / 4)

    def enough(cost: float) -> bool:
        history.append(cost)
        problem.budget.show(shown[0] + (shown[1] - shown[0]) * min(len(history) / iterations, 1))
        stalled = len(history) > patience and history[-patience - 1] - cost < useful
        return stalled or len(history) > iterations or problem.budget.over()

    function = partial(problem.gradient, weights=weights)
    if bounds := problem.variables.bounds:
        return _within_bounds(function, x, bounds, enough)
    for reached in lbfgs.steps(function, x):
        if enough(reached[0]):
            break
    return reached


def _within_bounds(
    function: lbfgs.Function, x: Reals, bounds: Box, enough: Callable[[float], bool]
) -> tuple[float, Reals]:
    from scipy.optimize import Bounds, minimize

    def watch(intermediate_result: Any) -> None:
        if enough(intermediate_result.fun):
            raise StopIteration

    result = minimize(
        function,
        x,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(*bounds),
        callback=watch,
        options={"maxcor": lbfgs.MEMORY, "maxls": 40, "ftol": 1e-11, "gtol": 1e-9},
    )
    return float(result.fun), result.x
