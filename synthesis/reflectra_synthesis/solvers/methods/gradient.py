"""The default method: L-BFGS from several starts, on a worst case that sharpens by stages."""

import math
from bisect import insort
from collections.abc import Iterator
from itertools import islice
from operator import itemgetter
from typing import Literal

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.solvers.descent import (
    FINAL_ITERATIONS,
    PATIENCE,
    SHARP,
    SHARPEST,
    SHORT_PATIENCE,
    descend,
    raise_penalty,
)
from reflectra_synthesis.solvers.method import MethodSpec
from reflectra_synthesis.solvers.problem import Problem, Solution

# Sharpness per dB, the most iterations, patience, and the share of the starts that takes part.
_STAGES = (
    (0.5, 80, SHORT_PATIENCE, 1.0),
    (2.0, 250, SHORT_PATIENCE, 0.4),
    (SHARP, 500, PATIENCE, 0.15),
    (SHARPEST, FINAL_ITERATIONS, PATIENCE, 0.0),
)
_MANY_CELLS = 1000  # from this size, the starts are screened first
_SCREENING_ITERATIONS, _SCREENED_STARTS = 12, 3
_CONFIRMATIONS = 3  # starts that end at the least cost, after which it is taken for the best
_TIE_DB = 0.005  # starts that end this close have found the same thing
_DROP_DB = 0.75  # and one this far behind does not catch up
_KINDS = 8  # of start


class GradientSpec(MethodSpec):
    aliases = ("default", "minimax")
    is_local = True
    descends = True

    name: Literal["gradient"] = "gradient"

    def solve(
        self, problem: Problem, starts: Iterator[Reals], rng: np.random.Generator
    ) -> Solution:
        return solve(problem, starts)

    def improve(self, problem: Problem, start: Reals) -> Solution:
        return solve(problem, iter([start]))


def solve(problem: Problem, starts: Iterator[Reals]) -> Solution:
    """Take the starts through the stages, dropping the worse ones as the stages grow longer."""
    count = int(np.clip(60_000 // problem.size, 4, 24))
    large = problem.model.count >= _MANY_CELLS
    candidates = [problem.variables.start(p) for p in islice(starts, _KINDS if large else count)]
    if large and len(candidates) > _SCREENED_STARTS:
        # With so many variables, starts of one kind end alike, and a few steps show the best kinds.
        weights = CostWeights(_least_sharpness(problem), problem.goal.penalty)
        candidates, _ = _descend_all(
            problem.during(0, 0.2),
            candidates,
            weights,
            _SCREENING_ITERATIONS,
            SHORT_PATIENCE,
            duplicates=1,
        )
        return _run_stages(problem.during(0.2, 1), candidates, _SCREENED_STARTS)[0]
    if problem.goal.limits or len(candidates) < 2 * _KINDS:
        return _run_stages(problem, candidates, count)[0]
    # With no limits the weights never change, so costs compare: try one start of each kind first.
    best, confirmed = _run_stages(problem.during(0, 0.5), candidates[:_KINDS], _KINDS)
    if confirmed or problem.budget.over():
        return best
    other, _ = _run_stages(problem.during(0.5, 1), candidates[_KINDS:], count - _KINDS)
    return min(
        best, other, key=lambda s: float(problem.cost(problem.variables.state(s.x), s.weights))
    )


def _least_sharpness(problem: Problem) -> float:
    objective = problem.goal.objective
    return max(objective.least_sharpness if objective else 0, _STAGES[0][0])


def _run_stages(problem: Problem, candidates: list[Reals], count: int) -> tuple[Solution, bool]:
    """The best solution, and whether several starts agreed on the best at the first stage."""
    penalty, confirmed = problem.goal.penalty, False
    for done, (sharpness, iterations, patience, share) in enumerate(_STAGES):
        stage = problem.during(done / len(_STAGES), (done + 1) / len(_STAGES))
        weights = CostWeights(max(sharpness, _least_sharpness(problem)), penalty)
        candidates = candidates[: max(1, math.ceil(share * count - 0.1))]
        candidates, agreed = _descend_all(
            stage, candidates, weights, iterations, patience, duplicates=1 if done else 2
        )
        if done:
            best = raise_penalty(stage, Solution(candidates[0], weights), iterations)
            candidates[0], penalty = best.x, best.weights.penalty
        else:
            confirmed = agreed
    return best, confirmed


def _descend_all(
    problem: Problem,
    candidates: list[Reals],
    weights: CostWeights,
    iterations: int,
    patience: int,
    duplicates: int,
) -> tuple[list[Reals], bool]:
    """The candidates after a descent, best first, with at most `duplicates` of any one cost.

    Also whether several agree on the best. If so once every kind has run, the rest do not.
    """
    tie = _TIE_DB * max(1.0, weights.penalty)
    results: list[tuple[float, Reals]] = []
    agreed = False
    for place, x in enumerate(candidates):
        # Short of time, fewer starts go all the way, rather than each a little of it.
        if (place >= _KINDS and agreed) or (results and problem.budget.over()):
            break
        shown = (place / len(candidates), (place + 1) / len(candidates))
        insort(
            results, descend(problem, x, weights, iterations, shown, patience), key=itemgetter(0)
        )
        agreed = sum(cost < results[0][0] + tie for cost, _ in results) >= _CONFIRMATIONS
    kept: list[tuple[float, Reals]] = []
    for cost, x in results:
        if cost > results[0][0] + _DROP_DB * max(1.0, weights.penalty):
            break
        if len(kept) < duplicates or cost >= kept[-duplicates][0] + tie:
            kept.append((cost, x))
    return [x for _, x in kept], agreed
