"""The default solver: L-BFGS from several starts, on a worst case that sharpens by stages."""

import math
from bisect import insort
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.goals.objectives import Shape
from reflectra_synthesis.solvers import lbfgs
from reflectra_synthesis.solvers.problem import Problem
from reflectra_synthesis.solvers.variables import Box

MAX_PRESSURE = 512.0
_RESERVE_DB = 0.3  # margin to keep in hand for quantising
_PATIENCE, _USEFUL_DB = 25, 1e-3  # stop when so many iterations gain less than so much
HASTE = 8  # the patience of a descent that only has to rank its start
# Sharpness per dB, the most iterations, patience, and the share of the starts that takes part.
_STAGES = (
    (0.5, 80, HASTE, 1.0),
    (2.0, 250, HASTE, 0.4),
    (8.0, 500, _PATIENCE, 0.15),
    (32.0, 800, _PATIENCE, 0.0),
)
_SHAPE_SHARPNESS = 1.0  # under a softer peak, a shape's best basin does not show
_MANY_CELLS, _QUALIFYING, _QUALIFIERS = 1000, 12, 3  # iterations, and starts that go on
_CONFIRMATIONS = 3  # starts that end at the least cost, after which it is taken for the best
_TIE_DB = 0.005  # starts that end this close have found the same thing
_HOPELESS_DB = 0.75  # and one this far behind does not catch up
_KINDS = 8  # of start


@dataclass(frozen=True)
class Solution:
    x: Reals
    emphasis: CostWeights  # at which it was found


def solve(problem: Problem, starts: Iterator[Reals]) -> Solution:
    """Race the starts through the stages, dropping the worse ones as the work gets dearer."""
    entrants = int(np.clip(60_000 // problem.size, 4, 24))
    large = problem.model.count >= _MANY_CELLS
    field = [problem.variables.start(p) for p in islice(starts, _KINDS if large else entrants)]
    if large and len(field) > _QUALIFIERS:
        # With so much freedom, starts of one kind end alike, and a few steps show the best kinds.
        emphasis = CostWeights(_least_sharpness(problem), problem.goal.pressure)
        field, _ = _heat(problem.during(0, 0.2), field, emphasis, _QUALIFYING, HASTE, twins=1)
        return _race(problem.during(0.2, 1), field, _QUALIFIERS)[0]
    if problem.goal.limits or len(field) < 2 * _KINDS:
        return _race(problem, field, entrants)[0]
    # With no limits the weights never change, so races compare: one of each kind can finish first.
    best, confirmed = _race(problem.during(0, 0.5), field[:_KINDS], _KINDS)
    if confirmed or problem.pace.over():
        return best
    other, _ = _race(problem.during(0.5, 1), field[_KINDS:], entrants - _KINDS)
    return min(
        best, other, key=lambda s: float(problem.cost(problem.variables.state(s.x), s.emphasis))
    )


def _least_sharpness(problem: Problem) -> float:
    return _SHAPE_SHARPNESS if isinstance(problem.goal.objective, Shape) else _STAGES[0][0]


def _race(problem: Problem, field: list[Reals], entrants: int) -> tuple[Solution, bool]:
    """The winner, and whether several starts agreed on the best at the first stage."""
    pressure, confirmed = problem.goal.pressure, False
    for done, (sharpness, iterations, patience, share) in enumerate(_STAGES):
        stage = problem.during(done / len(_STAGES), (done + 1) / len(_STAGES))
        emphasis = CostWeights(max(sharpness, _least_sharpness(problem)), pressure)
        field = field[: max(1, math.ceil(share * entrants - 0.1))]
        field, agreed = _heat(stage, field, emphasis, iterations, patience, twins=1 if done else 2)
        if done:
            best = press(stage, Solution(field[0], emphasis), iterations)
            field[0], pressure = best.x, best.emphasis.pressure
        else:
            confirmed = agreed
    return best, confirmed


def _heat(
    problem: Problem,
    field: list[Reals],
    emphasis: CostWeights,
    iterations: int,
    patience: int,
    twins: int,
) -> tuple[list[Reals], bool]:
    """The runners after a descent, the best first, with no more than `twins` of any one cost.

    Also whether several agree on the best. If so once every kind has run, the rest do not.
    """
    tie = _TIE_DB * max(1.0, emphasis.pressure)
    results: list[tuple[float, Reals]] = []
    agreed = False
    for place, x in enumerate(field):
        # Short of time, fewer starts go all the way, rather than each a little of it.
        if (place >= _KINDS and agreed) or (results and problem.pace.over()):
            break
        shown = (place / len(field), (place + 1) / len(field))
        insort(
            results, descend(problem, x, emphasis, iterations, shown, patience), key=itemgetter(0)
        )
        agreed = sum(cost < results[0][0] + tie for cost, _ in results) >= _CONFIRMATIONS
    kept: list[tuple[float, Reals]] = []
    for cost, x in results:
        if cost > results[0][0] + _HOPELESS_DB * max(1.0, emphasis.pressure):
            break
        if len(kept) < twins or cost >= kept[-twins][0] + tie:
            kept.append((cost, x))
    return [x for _, x in kept], agreed


def solve_near(problem: Problem, phase: Reals) -> Solution:
    """Go downhill from phases (1 or F, N) that are already good, and stay near them."""
    emphasis = CostWeights(_STAGES[-2][0], problem.goal.pressure)
    solution = resume(problem, Solution(problem.variables.start(phase), emphasis))
    return resume(
        problem, Solution(solution.x, replace(solution.emphasis, sharpness=_STAGES[-1][0]))
    )


def resume(problem: Problem, solution: Solution) -> Solution:
    """Carry on from a solution, after its problem has changed a little."""
    iterations = _STAGES[-1][1]
    _, x = descend(problem, solution.x, solution.emphasis, iterations)
    return press(problem, replace(solution, x=x), iterations)


def press(problem: Problem, solution: Solution, iterations: int) -> Solution:
    """Weigh the limits ever more heavily, until they hold or weight no longer matters."""
    x, emphasis = solution.x, solution.emphasis
    traded = problem.goal.objective or problem.goal.smoothness
    while traded and emphasis.pressure < MAX_PRESSURE and not problem.pace.over():
        excess = problem.worst_excess(problem.variables.state(x))
        if excess < -_RESERVE_DB or (excess < 0 and emphasis.pressure >= 8):
            break
        emphasis = replace(emphasis, pressure=emphasis.pressure * (2 if excess < 3 else 4))
        _, x = descend(problem, x, emphasis, iterations)
    return Solution(x, emphasis)


def descend(
    problem: Problem,
    x: Reals,
    emphasis: CostWeights,
    iterations: int,
    shown: tuple[float, float] = (0.0, 0.0),
    patience: int = _PATIENCE,
) -> tuple[float, Reals]:
    """Run L-BFGS until it no longer gains usefully. Returns the cost and the variables.

    Meanwhile progress runs over the stretch `shown`.
    """
    history: list[float] = []
    useful = _USEFUL_DB * max(1.0, emphasis.pressure / 4)

    def enough(cost: float) -> bool:
        history.append(cost)
        problem.pace.show(shown[0] + (shown[1] - shown[0]) * min(len(history) / iterations, 1))
        stalled = len(history) > patience and history[-patience - 1] - cost < useful
        return stalled or len(history) > iterations or problem.pace.over()

    function = partial(problem.gradient, emphasis=emphasis)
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
