"""From continuous phases to the best settings that the cells can really take."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.models.model import Model
from reflectra_synthesis.solvers.descent import MAX_PENALTY, descend, resume
from reflectra_synthesis.solvers.discrete import improve
from reflectra_synthesis.solvers.problem import Problem, Solution
from reflectra_synthesis.solvers.variables import CurvePhases, FreePhases, PartlyFixed

# Multiples of the golden angle are spread evenly over a full turn, and over any step within it.
_COMMON_PHASES = np.arange(89) * np.pi * (3 - np.sqrt(5)) % (2 * np.pi)
_FIXED_SHARES = (0.25, 0.45, 0.6, 0.72, 0.81, 0.88, 0.93, 0.965, 0.985)
_HARMLESS_DB = 0.05


def quantise(
    problem: Problem, solution: Solution, cell: Cell, *, any_common_phase: bool = True
) -> Reals:
    """Choose the common phase, round, and then search among the allowed values."""
    phase = problem.variables.phase(solution.x)[0]
    if not cell.step_rad:
        return cell.choose(phase)
    weights = solution.weights
    if any_common_phase:
        phase = phase + _best_common_phase(problem, phase, cell, weights)
    candidates = [cell.choose(phase)]
    if cell.curve is not None:  # solve again, with the loss and the reach that the cell really has
        problem = replace(problem, variables=CurvePhases(phase[None], cell.curve))
        solution = resume(problem, Solution(phase, weights))
        phase, weights = solution.x, solution.weights
        candidates.append(cell.choose(phase))
    ideal = problem.cost(problem.variables.state(solution.x), weights)
    harm = problem.cost(cell.response(candidates[-1]), weights) - ideal
    # Rounding at the best common phase is already the optimum for a single direction.
    several = len(problem.goal.directions) * problem.goal.frequencies > 1
    if harm > _HARMLESS_DB and several and not problem.budget.over():
        candidates.append(_round_in_stages(problem, phase, cell, weights))
    candidates = [repair(problem, settings, cell, weights) for settings in candidates]

    def rank(settings: Reals) -> tuple[float, float]:
        state = cell.response(settings)
        return max(problem.worst_excess(state), 0), float(problem.cost(state, weights))

    return min(candidates, key=rank)


def _best_common_phase(problem: Problem, phase: Reals, cell: Cell, weights: CostWeights) -> float:
    batches = np.array_split(_COMMON_PHASES, min(1 + problem.size // 20_000, len(_COMMON_PHASES)))
    costs = [
        problem.cost(cell.response(cell.choose(phase + batch[:, None])), weights)
        for batch in batches
    ]
    return float(_COMMON_PHASES[np.concatenate(costs).argmin()])


def _round_in_stages(problem: Problem, phase: Reals, cell: Cell, weights: CostWeights) -> Reals:
    """Fix the cells that are nearest a setting, let the others compensate, and repeat."""
    weights = replace(weights, sharpness=min(weights.sharpness, 4.0))
    x = problem.variables.start(phase[None])
    settings = cell.choose(phase)
    fixed = np.zeros(len(phase), dtype=bool)
    for share in _FIXED_SHARES:
        miss = np.abs(problem.variables.state(x) - cell.response(settings)).sum(axis=0)
        fixed[np.argsort(np.where(fixed, -1, miss), kind="stable")[: int(share * len(phase))]] = (
            True
        )
        variables = PartlyFixed(problem.variables, fixed, cell.response(settings))
        _, x = descend(replace(problem, variables=variables), x, weights, 100)
        phase = variables.phase(x)[0]
        settings = np.where(fixed, settings, cell.choose(phase))
    return settings


def repair(problem: Problem, settings: Reals, cell: Cell, weights: CostWeights) -> Reals:
    """Change one cell at a time. While a limit fails, raise its penalty and go uphill too."""
    best = settings = improve(problem, settings, cell, weights, tabu=False)
    least = problem.worst_excess(cell.response(best))
    for _ in range(4):
        if least <= 0 or problem.budget.over():
            break
        weights = CostWeights(2.0, min(4 * weights.penalty, MAX_PENALTY))
        settings = improve(problem, settings, cell, weights, tabu=True)
        if (excess := problem.worst_excess(cell.response(settings))) < least:
            best, least = settings, excess
    return best


def one_phase_set(problem: Problem, x: Reals, number: int) -> Problem:
    """Free phases for set `number`, with all else held as the variables `x` have it."""
    phase, state = problem.variables.phase(x), problem.variables.state(x)
    narrowed = replace(problem, variables=FreePhases(phase[[number]]))
    if len(phase) == 1 and problem.variables.amplitude(x) is None:
        return narrowed
    frequencies = np.arange(problem.goal.frequencies)
    own = frequencies == number if len(phase) > 1 else frequencies >= 0
    model = _PartlyHeldModel(problem.model, np.abs(state) * own[:, None], state * ~own[:, None])
    return replace(narrowed, model=model, goal=problem.goal.only_at(own))


class _PartlyHeldModel(Model):
    def __init__(self, inner: Model, factor: Reals, held: Complexes) -> None:
        super().__init__(inner.count, inner.shape)
        self._inner, self._factor, self._held = inner, factor, held

    def radiate(self, state: Complexes) -> Complexes:
        return self._inner.radiate(state * self._factor + self._held)

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        return self._inner.adjoint(state * self._factor + self._held, field_gradient) * self._factor
