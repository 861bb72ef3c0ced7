"""Solving on a few of a goal's points, checking on all, and adding those that fail."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.lobes import highest_lobes
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.limit import Limit, one_per_box
from reflectra_synthesis.goals.sidelobes import CEILING_NAME, LobeMap, joined, sidelobe_excess

_SLACK_DB = 0.03  # an unseen point may be this much worse than the worst one seen
_MISSED_SLACK_DB = 1.0
_FEW_POINTS = 200  # a limit this small is not worth thinning


class SampledGoal:
    """The points of `full` that the solver sees. They only ever grow."""

    def __init__(self, full: Goal, antenna: Antenna) -> None:
        self.full, self.antenna = full, antenna
        # Adding the failing points would bias a mean, so it starts with more points.
        self._spacing = antenna.lobe_uv / (8 if full.pools_mean else 4)
        self._watched = full.watched
        self._seen = [
            np.ones(len(limit.points), dtype=bool)
            if limit.of_lobes or len(limit.points) <= _FEW_POINTS
            else limit.thinned(self._spacing)
            for limit in full.limits
        ]

    def goal(self) -> Goal:
        limits = [
            limit.part(seen) for limit, seen in zip(self.full.limits, self._seen, strict=True)
        ]
        return replace(
            self.full, limits=tuple(map(self._thin_reference, limits)), watched=self._watched
        )

    def add_failing(self, state: Complexes) -> bool:
        """Add the points where this state does worse than the solver could see, if any."""
        if not self.full.limits or self.full.pools_mean:
            return False
        seen_worst = max(excess.max() for excess in _excesses(self.goal(), self.antenna, state))
        return self._add_sidelobes(state, seen_worst) | self._add_points(state, seen_worst)

    def _add_sidelobes(self, state: Complexes, seen_worst: float) -> bool:
        """Add the tops of the sidelobes, which lie between the samples or within the main area."""
        ceiling, (*others, last) = self.full.ceiling, self.full.limits
        if ceiling is None or last.name != CEILING_NAME:
            return False
        lobes = LobeMap(self.antenna, state, ceiling.main)
        # While the samples themselves miss, only a much higher lobe is worth another round.
        allowed_db = max(seen_worst + _SLACK_DB, 0) + (_MISSED_SLACK_DB if seen_worst > 0 else 0)
        if lobes.highest_sidelobes[1].max() - ceiling.level_db <= allowed_db:
            return False
        last = joined(last, lobes.peak_limit(ceiling.level_db, ceiling.level_db + seen_worst))
        self.full = replace(self.full, limits=(*others, last))
        self._seen[-1] = np.ones(len(last.points), dtype=bool)
        return True

    def _add_points(self, state: Complexes, seen_worst: float) -> bool:
        checked = with_peaks(self.full, self.antenna, state)
        excesses = _excesses(checked, self.antenna, state)
        if max(excess.max() for excess in excesses) <= seen_worst + _SLACK_DB:
            return False
        self._watched = Points.concatenate([self._watched, checked.watched])
        for limit, seen, excess in zip(self.full.limits, self._seen, excesses, strict=True):
            worst = excess.max(axis=0)
            failing = np.argsort(-worst, kind="stable")[: np.count_nonzero(worst > seen_worst)]
            seen[failing[one_per_box(limit.directions[failing], self._spacing / 2)]] = True
        self._add_troughs(state)
        return True

    def _add_troughs(self, state: Complexes) -> None:
        """Add the lowest points of each zone whose trough some limit is measured from."""
        served = {name for limit in self.full.limits for name in limit.served}
        for limit, seen in zip(self.full.limits, self._seen, strict=True):
            if limit.zone in served:
                field = self.antenna.radiate(state, limit.points)
                seen[np.abs(field[:, 0]).argmin(axis=1)] = True

    def _thin_reference(self, limit: Limit) -> Limit:
        """A cut's peak lies in its main lobe, so sample that finely and the rest coarsely."""
        if isinstance(cut := limit.reference, str) or limit.of_lobes:
            return limit
        near = np.abs(cut.uv - self.full.aim) < self.antenna.lobe_uv.min() / 2
        return replace(limit, reference=cut[near | one_per_box(cut.uv, self._spacing)])


def with_peaks(goal: Goal, antenna: Antenna, state: Complexes) -> Goal:
    """The goal, also watching this state's true peaks if any limit is measured from them."""
    if not any(limit.measured_from("peak") for limit in goal.limits):
        return goal
    return replace(goal, watched=Points(highest_lobes(antenna, state)))


def worst_excess(goal: Goal, antenna: Antenna, state: Complexes) -> float:
    """By how many dB a state (1 or F, N) misses the goal's limits and its sidelobe ceiling."""
    excesses = _excesses(with_peaks(goal, antenna, state), antenna, state)
    return max([sidelobe_excess(goal.ceiling, antenna, state), *(float(e.max()) for e in excesses)])


def _excesses(goal: Goal, antenna: Antenna, state: Complexes) -> list[Reals]:
    return goal.excesses(antenna.radiate(state, goal.points))
