"""From continuous phases to the best settings that the cells can really take."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.goals.goal import CostWeights
from reflectra_synthesis.solvers.discrete import improve
from reflectra_synthesis.solvers.methods.gradient import MAX_PRESSURE, Solution, descend, resume
from reflectra_synthesis.solvers.problem import Problem
from reflectra_synthesis.solvers.variables import CurvePhases, PartlyFixed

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
    emphasis = solution.emphasis
    if any_common_phase:
        phase = phase + _best_common_phase(problem, phase, cell, emphasis)
    candidates = [cell.choose(phase)]
    if cell.curve is not None:  # solve again, with the loss and the reach that the cell really has
        problem = replace(problem, variables=CurvePhases(phase[None], cell.curve))
        solution = resume(problem, Solution(phase, emphasis))
        phase, emphasis = solution.x, solution.emphasis
        candidates.append(cell.choose(phase))
    ideal = problem.cost(problem.variables.state(solution.x), emphasis)
    harm = problem.cost(cell.response(candidates[-1]), emphasis) - ideal
    # Rounding at the best common phase is already the optimum for a single direction.
    several = len(problem.goal.directions) * problem.goal.frequencies > 1
    if harm > _HARMLESS_DB and several and not problem.pace.over():
        candidates.append(_round_by_degrees(problem, phase, cell, emphasis))
    candidates = [repair(problem, settings, cell, emphasis) for settings in candidates]

    def rank(settings: Reals) -> tuple[float, float]:
        state = cell.response(settings)
        return max(problem.worst_excess(state), 0), float(problem.cost(state, emphasis))

    return min(candidates, key=rank)


def _best_common_phase(problem: Problem, phase: Reals, cell: Cell, emphasis: CostWeights) -> float:
    batches = np.array_split(_COMMON_PHASES, min(1 + problem.size // 20_000, len(_COMMON_PHASES)))
    costs = [
        problem.cost(cell.response(cell.choose(phase + batch[:, None])), emphasis)
        for batch in batches
    ]
    return float(_COMMON_PHASES[np.concatenate(costs).argmin()])


def _round_by_degrees(problem: Problem, phase: Reals, cell: Cell, emphasis: CostWeights) -> Reals:
    """Fix the cells that are nearest a setting, let the others make up for them, and repeat."""
    emphasis = replace(emphasis, sharpness=min(emphasis.sharpness, 4.0))
    x = problem.variables.start(phase[None])
    settings = cell.choose(phase)
    fixed = np.zeros(len(phase), dtype=bool)
    for share in _FIXED_SHARES:
        miss = np.abs(problem.variables.state(x) - cell.response(settings)).sum(axis=0)
        fixed[np.argsort(np.where(fixed, -1, miss), kind="stable")[: int(share * len(phase))]] = (
            True
        )
        variables = PartlyFixed(problem.variables, fixed, cell.response(settings))
        _, x = descend(replace(problem, variables=variables), x, emphasis, 100)
        phase = variables.phase(x)[0]
        settings = np.where(fixed, settings, cell.choose(phase))
    return settings


def repair(problem: Problem, settings: Reals, cell: Cell, emphasis: CostWeights) -> Reals:
    """Search downhill. While a limit fails, weigh it more and search over the hills too."""
    best = settings = improve(problem, settings, cell, emphasis, wander=False)
    least = problem.worst_excess(cell.response(best))
    for _ in range(4):
        if least <= 0 or problem.pace.over():
            break
        emphasis = CostWeights(2.0, min(4 * emphasis.pressure, MAX_PRESSURE))
        settings = improve(problem, settings, cell, emphasis, wander=True)
        if (excess := problem.worst_excess(cell.response(settings))) < least:
            best, least = settings, excess
    return best
