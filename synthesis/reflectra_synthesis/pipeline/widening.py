"""Meeting a sidelobe ceiling: widen the main lobe by steps, until the ceiling holds outside it."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.sampling import worst_excess
from reflectra_synthesis.goals.sidelobes import LobeMap
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.realisations import Outcome, Realisation
from reflectra_synthesis.pipeline.search import Search, state_of
from reflectra_synthesis.solvers.budget import Budget

_WIDENINGS = (0.5, 0.75, 1.25)  # in λ/D, beyond the main lobe of the beam that has no ceiling
_FIRST_SHARE = 0.15  # of the time, for that beam
_USEFUL_DB = 0.2  # a step that gains less ends the widening
_REACH_DB = 6.0  # and a wider lobe does not make up a larger miss
_NOISE_RAD = (
    0.1  # a beam of most gain is a saddle of the sidelobe level, which descent never leaves
)
_PENALTY = 1.0


def search_under_ceiling(
    cells: Realisation,
    spec: BeamSpec,
    goal: Goal,
    seed: int,
    budget: Budget,
    start: Reals | None = None,
    *,
    ideal: Reals | None = None,
    quantised: bool = True,
) -> tuple[Search, Outcome]:
    """Run a search. With a sidelobe ceiling, first find the main lobe by a search without it.

    Args:
        cells: The cells, with the antenna to search on.
        spec: The beam's table, which chooses the variables and the method.
        goal: The goal that was built from that table.
        seed: The seed of every random draw.
        budget: The time, and where progress is shown.
        start: (N,) phases in radians to stay near.
        ideal: (F, N) phases in radians that suit ideal cells, to search from.
        quantised: Whether to search among the cells' settings, or only round to them.

    Returns:
        The search that did best, and its outcome.
    """
    antenna, search = cells.antenna, Search(cells, spec, replace(goal, ceiling=None), seed)
    if goal.ceiling is None:
        return search, search.run(budget, start, ideal=ideal, quantised=quantised)

    def state(outcome: Outcome) -> Complexes:
        if not (quantised and antenna.cell.step_rad):
            return outcome.unquantised
        return state_of(antenna, outcome.settings, outcome.amplitude)

    first = search.run(budget.part(0, _FIRST_SHARE), start, ideal=ideal, quantised=quantised)
    best, least = (search, first), worst_excess(goal, antenna, state(first))
    if least <= 0 and not antenna.needs_cell_table:  # the exact cells may yet miss the ceiling
        return best
    lobes, last = LobeMap(antenna, first.unquantised, goal.ceiling.main), np.inf
    # The first step continues from that beam. If it misses, the others try the method's own starts.
    onward = ideal
    if start is None and ideal is None and search.improves_phases:
        noise_rad = np.random.default_rng(seed).normal(0, _NOISE_RAD, antenna.count)
        onward = np.angle(first.unquantised) + np.tile(noise_rad, (len(antenna.frequencies_hz), 1))
    for done, widening in enumerate(_WIDENINGS):
        if budget.over():
            break
        outside = lobes.outside_limit(goal.ceiling.level_db, widening)
        limits = (*goal.limits, outside) if len(outside.points) else goal.limits
        limited = replace(goal, limits=limits, penalty=max(goal.penalty, _PENALTY))
        search = Search(cells, spec, limited, seed)
        part = budget.part(*(1 - (1 - _FIRST_SHARE) * 0.4 ** np.array([done, done + 1])))
        outcome = search.run(part, start, ideal=ideal if done else onward, quantised=quantised)
        excess = worst_excess(goal, antenna, state(outcome))
        if excess < max(least, 0):
            best, least = (search, outcome), excess
        if not 0 < excess <= min(last - _USEFUL_DB, _REACH_DB):
            break
        last = excess
    return best
