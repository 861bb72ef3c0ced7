"""The generalised intersection approach of Prado and others.

The forward projection trims the pattern to the masks. The backward one is a Levenberg–Marquardt
step towards that, whose Jacobian comes from each cell's own contribution to each point.
"""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.goals.levels import DB_PER_NEPER, power_of
from reflectra_synthesis.solvers.constraint_generation import generate_constraints
from reflectra_synthesis.solvers.mask_projection import MaskProjection
from reflectra_synthesis.solvers.method import Iterations, ProjectionMethod, first_variables
from reflectra_synthesis.solvers.problem import Problem, Solution

# The most entries in a Jacobian and in one block of it, and the most work in its square.
_MAX_ENTRIES, _BLOCK_ENTRIES, _MAX_PRODUCTS = 2**25, 2**20, 3e10
_FIRST_DAMPING, _LEAST_DAMPING, _TRIES = 1.0, 1e-4, 10  # as shares of the square's mean diagonal
_PATIENCE, _USEFUL_DB, _USEFUL_SHARE = 12, 0.02, 0.03


class IntersectionSpec(ProjectionMethod):
    """Prado and others run 80 iterations. Here that is the most in each stage."""

    is_local = True

    name: Literal["intersection"]
    iterations: Iterations = 80

    def solve(
        self, problem: Problem, starts: Iterator[Reals], rng: np.random.Generator
    ) -> Solution:
        return self._solve_from(problem, first_variables(problem, starts))

    def improve(self, problem: Problem, start: Reals) -> Solution:
        return self._solve_from(problem, problem.variables.start(start))

    def resume(self, problem: Problem, solution: Solution) -> Solution:
        return Solution(solve(problem, self, solution.x), solution.weights)

    def _solve_from(self, problem: Problem, x: Reals) -> Solution:
        solution = self.resume(problem.during(0, 0.6), problem.solution_at(x))
        return generate_constraints(problem, solution, self.resume, 0.6, 1)[1]


def solve(problem: Problem, spec: IntersectionSpec, x: Reals) -> Reals:
    """Returns the variables whose worst point was best, or whose cost was least once all hold."""
    goal, damping = problem.goal, _FIRST_DAMPING
    best, least, history = x, (np.inf, np.inf), []
    for iteration in range(spec.iterations + 1):
        state = problem.variables.state(x)
        field = problem.model.radiate(state)
        excess = float(goal.worst_excess(field))
        cost = (
            float(goal.cost(field, state, CostWeights(np.inf, 1.0))) if goal.objective else excess
        )
        mean_miss = float(goal.mean_miss(field)) if goal.limits else 0.0
        if (rank := (max(mean_miss if goal.pools_mean else excess, 0), cost)) < least:
            best, least = x, rank
        history.append((*least, mean_miss))
        held = goal.limits and excess < 0 and goal.seeks_gain
        if held or iteration == spec.iterations or _stalled(history) or problem.budget.over():
            break
        problem.budget.show(iteration / spec.iterations)
        if (stepped := _step(problem, x, field, damping)) is None:
            break
        x, damping = stepped
    return best


def _stalled(history: list[tuple[float, float, float]]) -> bool:
    """Whether neither the best rank nor the mean miss has gained usefully of late."""
    if len(history) <= _PATIENCE:
        return False
    before, now = np.min(history[:-_PATIENCE], axis=0), np.min(history, axis=0)
    return bool((before - now <= [_USEFUL_DB, _USEFUL_DB, _USEFUL_SHARE * before[2]]).all())


def _step(
    problem: Problem, x: Reals, field: Complexes, damping: float
) -> tuple[Reals, float] | None:
    """New variables and damping, unless no step comes nearer to the masks."""
    projection, variables = MaskProjection(problem.goal, field), problem.variables
    residuals = projection.residuals(field)
    active, slopes = jacobian(problem, x, field, projection)
    if variables.bounds:  # a variable that is pushed against its bound stays there
        downhill = -residuals[active].astype(np.float32) @ slopes
        slopes *= np.where(downhill > 0, x < variables.bounds[1], x > variables.bounds[0])
    if not slopes.any():
        return None
    damped = _damped_steps(slopes, residuals[active])
    for _ in range(_TRIES):
        if problem.budget.over():
            break
        trial = variables.within_bounds(x + damped(damping))
        after = projection.residuals(problem.model.radiate(variables.state(trial)))
        if after @ after < residuals @ residuals:
            return trial, max(damping / 3, _LEAST_DAMPING)
        damping *= 4
    return None


def _damped_steps(slopes: Reals, residuals: Reals) -> Callable[[float], Reals]:
    """−(JᵀJ + μ)⁻¹·Jᵀ·r, or the same as −Jᵀ·(JJᵀ + μ)⁻¹·r where there are fewer points."""
    from scipy.linalg import LinAlgError, cho_factor, cho_solve

    dual, residuals = len(slopes) < slopes.shape[1], residuals.astype(np.float32)
    square = slopes @ slopes.T if dual else slopes.T @ slopes
    unit = np.eye(len(square), dtype=np.float32) * square.diagonal().mean()

    def step(damping: float) -> Reals:
        try:
            factor = cho_factor(square + damping * unit, check_finite=False)
        except LinAlgError:  # too little damping for single precision
            return np.zeros(slopes.shape[1])
        if dual:
            return np.asarray(-cho_solve(factor, residuals) @ slopes)
        return np.asarray(-cho_solve(factor, residuals @ slopes))

    return step


def jacobian(
    problem: Problem, x: Reals, field: Complexes, projection: MaskProjection
) -> tuple[Integers, Reals]:
    """The K residuals that matter most, and their slopes (K, D) in single precision."""
    on_levels, urgency = projection.slopes()
    affordable = max(_MAX_PRODUCTS / len(x) ** 2, np.sqrt(_MAX_PRODUCTS / len(x)))
    most = min(affordable, _MAX_ENTRIES / len(x))
    active = np.argsort(-urgency, kind="stable")[: min(np.count_nonzero(urgency), int(most))]
    on_levels = on_levels[active]
    entries = np.unique(on_levels.indices)
    slopes = on_levels[:, entries].astype(np.float32) @ _level_slopes(problem, x, field, entries)
    return active, np.asarray(slopes)


def _level_slopes(problem: Problem, x: Reals, field: Complexes, entries: Integers) -> Reals:
    """(K, D): how these levels of the field follow each variable, in dB."""
    state, field = problem.variables.state(x), field[:, : problem.goal.channels]
    rows, channels, places = np.unravel_index(entries, field.shape)
    own = field[rows, channels, places]
    weights = 2 * DB_PER_NEPER * own / power_of(own)
    slopes = np.zeros((len(entries), len(x)), dtype=np.float32)
    for row in np.unique(rows):
        chosen = np.flatnonzero(rows == row)
        blocks = min(1 + len(chosen) * problem.model.count // _BLOCK_ENTRIES, len(chosen))
        for k in np.array_split(chosen, blocks):
            on_state = problem.model.adjoint_each(state, row, channels[k], places[k], weights[k])
            slopes[k] = problem.variables.adjoint_each(
                x, state, row * len(state) // len(field), on_state
            )
    return slopes
