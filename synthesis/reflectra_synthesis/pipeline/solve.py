"""The pipeline: search on the cells' model, check each cell exactly, correct and repeat."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.polarimetric import PolarimetricAntenna
from reflectra_synthesis.antenna.real_cells import APPROXIMATE
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.goals.goal import CostWeights, Goal
from reflectra_synthesis.goals.sampling import with_peaks
from reflectra_synthesis.goals.sidelobes import sidelobe_excess
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.realisations import TABLE_SHARE, Outcome, Realisation
from reflectra_synthesis.pipeline.search import Search
from reflectra_synthesis.pipeline.widening import search_under_ceiling
from reflectra_synthesis.solvers.budget import Budget

MAX_CORRECTIONS = 3
_IDEAL_END, _SEARCH_END = 0.3, 0.7  # the shares of the whole by which these steps end
_AGREEMENT_DB = 0.15  # a table that comes this near to the cell solver needs no correction
Rank = tuple[float, float]


def solve(
    cells: Realisation, spec: BeamSpec, goal: Goal, seed: int, budget: Budget, start: Reals | None
) -> Outcome:
    """Find the settings for a goal.

    Args:
        cells: The antenna's cells.
        spec: The beam's table, which chooses the variables and the method.
        goal: The goal that was built from that table.
        seed: The seed of every random draw.
        budget: The whole time, and where progress is shown.
        start: (N,) phases in radians to stay near. Printed cells ignore them.

    Raises:
        Unfinished: The time ran out, or the caller cancelled, before the cell's table was made.
    """
    cells.prepare(budget)
    ideal = None
    notes: dict[str, object] = {}
    if antenna := cells.ideal_antenna(spec.method, start):
        part = budget.part(TABLE_SHARE, _IDEAL_END)
        (ideal, notes), start = _ideal_phases(antenna, spec, goal, seed, part), None
    part = budget.part(_IDEAL_END, _SEARCH_END) if cells.tabulated else budget
    search, outcome = search_under_ceiling(cells, spec, goal, seed, part, start, ideal=ideal)
    checked = _correct(search, cells, outcome, budget) if cells.tabulated else outcome
    return replace(checked, notes=notes | outcome.notes)


def _correct(search: Search, cells: Realisation, outcome: Outcome, budget: Budget) -> Outcome:
    """The best outcome by its check. Each check that disagrees with the table corrects it."""
    trials: list[tuple[Rank, Outcome]] = []
    check, ends = None, np.linspace(_SEARCH_END, 1, MAX_CORRECTIONS + 2)
    for done in range(MAX_CORRECTIONS + 1):
        part = budget.part(ends[done], ends[done + 1])
        if check:
            cells = cells.corrected(check, done - 1)
            outcome = search.resume(cells, outcome, check, part.part(0, 0.6))
        check = cells.check(outcome, check, part.part(0.6, 1).check_cancelled)
        if check is None:
            return outcome
        if trials and check.built.source == APPROXIMATE:
            break
        exact = _rank(check.built, search.goal, check.built.state)
        trials.append((exact, check.outcome))
        if (
            not search.can_resume
            or _agrees(exact, _rank(cells.antenna, search.goal, check.predicted))
            or budget.over()
        ):
            break
    return min(trials, key=lambda trial: trial[0])[1]


def _ideal_phases(
    antenna: PolarimetricAntenna, spec: BeamSpec, goal: Goal, seed: int, budget: Budget
) -> tuple[Reals, dict[str, object]]:
    """Phases (rows, N) that shape the co-polar beam, found on the much quicker scalar model."""
    scalar, aim = antenna.scalar, (goal.aim.real, goal.aim.imag)
    each = len(antenna.aperture.polarizations)
    _, outcome = search_under_ceiling(
        Realisation(scalar), spec, goal.co_polar(each), seed, budget, quantised=False
    )
    shaping = np.angle(outcome.unquantised) - scalar.reference_phase(*aim)
    return np.repeat(shaping, each, axis=0) + antenna.reference_phase(*aim), outcome.notes


def _rank(antenna: Antenna, goal: Goal, state: Complexes) -> Rank:
    """By how much the limits are missed, and then the worst margin or the cost, in dB."""
    goal = with_peaks(goal, antenna, state)
    field = antenna.radiate(state, goal.points)
    excess = max(float(goal.worst_excess(field)), sidelobe_excess(goal.ceiling, antenna, state))
    cost = goal.cost(field, state, CostWeights(np.inf, goal.penalty)) if goal.objective else excess
    miss = float(goal.mean_miss(field)) if goal.pools_mean and goal.limits else max(excess, 0)
    return miss, float(cost)


def _agrees(exact: Rank, predicted: Rank) -> bool:
    """Whether the table was near enough, and did not pass a limit that the cell fails."""
    near = (np.subtract(exact, predicted) < _AGREEMENT_DB).all()
    return bool(near and (exact[0] == 0 or predicted[0] > 0))
