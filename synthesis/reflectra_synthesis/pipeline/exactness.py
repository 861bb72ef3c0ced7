"""Judging a beam that was found on a cell's table by what the cell itself gives."""

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.goal import CostWeights, Goal
from reflectra_synthesis.goals.sampling import with_peaks

CORRECTIONS = 3
_FAITHFUL_DB = 0.15  # a table that comes this near to the solver needs no correction
Rank = tuple[float, float]


def rank(antenna: Antenna, goal: Goal, state: Complexes) -> Rank:
    """By how much the limits are missed, and then the worst margin or the cost, in dB."""
    goal = with_peaks(goal, antenna, state)
    field = antenna.radiate(state, Points(goal.directions))
    excess = float(goal.worst_excess(field))
    cost = goal.cost(field, state, CostWeights(np.inf, goal.pressure)) if goal.objective else excess
    miss = float(goal.mean_miss(field)) if goal.pools_mean and goal.limits else max(excess, 0)
    return miss, float(cost)


def faithful(exact: Rank, hoped: Rank) -> bool:
    """Whether the table was near enough, and did not pass a limit that the cell fails."""
    near = (np.subtract(exact, hoped) < _FAITHFUL_DB).all()
    return bool(near and (exact[0] == 0 or hoped[0] > 0))
