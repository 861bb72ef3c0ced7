"""The plan of a move: which servos are sent where, and when, within the current budget."""

import heapq
from dataclasses import dataclass

import numpy as np

from reflectra_controller.boards.motion.spec import MotionSpec
from reflectra_controller.boards.servos import Servos
from reflectra_synthesis.arrays import Integers, Reals

PERIOD_S = 0.02  # a new pulse waits up to one period, so finer timing would gain nothing
SETTLE_S = 0.06  # that period, and the ringing of the shaft
_STILL_DEG = 1e-6


@dataclass(frozen=True)
class Step:
    """Send n `cells` to `shaft_deg`, once the cells in `after` have ended their last step.

    `at_s` is when that is if the boards answer at once.
    """

    at_s: float
    after: Integers
    cells: Integers
    shaft_deg: Reals
    travel_s: Reals


@dataclass(frozen=True)
class Planner:
    """Shaft angles are (N,). `start` is None when the angles before the move are unknown."""

    servos: Servos
    motion: MotionSpec

    @property
    def settle_s(self) -> float:
        return SETTLE_S if self.motion.settle_s is None else self.motion.settle_s

    def plan(self, start: Reals | None, goal: Reals) -> list[Step]:
        """Steps in the order to send them. A servo that is already there is in none."""
        via, first_s, second_s = self._legs(start, goal)
        first, second = _periods(first_s), _periods(second_s)
        begins, follows = _pack(first + second, self.motion.max_moving)

        going, returning = np.flatnonzero(first), np.flatnonzero(second)
        cells = np.concatenate([going, returning])
        when = np.concatenate([begins[going], (begins + first)[returning]])
        after = np.concatenate([follows[going], returning])
        shaft = np.concatenate([via[going], goal[returning]])
        travel_s = np.concatenate([first_s[going], second_s[returning]])
        steps = []
        for period in np.unique(when):
            now = when == period
            awaited = after[now & (after >= 0)]
            steps.append(Step(period * PERIOD_S, awaited, cells[now], shaft[now], travel_s[now]))
        return steps

    def duration_s(self, steps: list[Step]) -> float:
        """From the first step until every cell has settled."""
        ends = (step.at_s + float(step.travel_s.max()) + self.settle_s for step in steps)
        return max(ends, default=0.0)

    def estimate_s(self, start: Reals | None, goals: Reals) -> Reals:
        """Close to the time in motion, for many goals (..., N) at once and with no packing."""
        _, first_s, second_s = self._legs(start, goals)
        each_s = first_s + second_s + PERIOD_S * (np.sign(first_s) + np.sign(second_s))
        shared_s = each_s.sum(axis=-1) / (self.motion.max_moving or np.inf)
        return np.asarray(np.maximum(each_s.max(axis=-1), shared_s))

    def _legs(self, start: Reals | None, goal: Reals) -> tuple[Reals, Reals, Reals]:
        """Where each shaft goes first, the time that takes, and the time from there to the goal."""
        via = goal
        if approach_deg := self.motion.approach_deg:
            via = np.maximum(goal - approach_deg, self.servos.min_deg)
            if start is not None:  # no detour for one that stays, or comes from far enough below
                direct = (start <= via) | (np.abs(goal - start) <= _STILL_DEG)
                via = np.where(direct, goal, via)
        if start is None:
            distance = np.maximum(via, self.servos.travel_deg - via)
        else:
            distance = np.abs(via - start)
        return via, self._travel_s(distance), self._travel_s(goal - via)

    def _travel_s(self, distance_deg: Reals) -> Reals:
        return np.where(distance_deg > _STILL_DEG, distance_deg / self.motion.speed_deg_per_s, 0.0)


def current_draw_s(travel_s: Reals) -> Reals:
    """How long after its step each servo counts against the budget."""
    return _periods(travel_s) * PERIOD_S


def _periods(travel_s: Reals) -> Integers:
    return np.where(travel_s > 0, np.ceil(travel_s / PERIOD_S - 1e-9) + 1, 0).astype(np.int64)


def _pack(lengths: Integers, lanes: int | None) -> tuple[Integers, Integers]:
    """When each move begins, and which it follows (or −1), with `lanes` running side by side.

    Longest first into the lane that is free soonest, which is within 4/3 of the best packing.
    """
    begins, follows = np.zeros_like(lengths), np.full_like(lengths, -1)
    order = np.argsort(-lengths, kind="stable")[: np.count_nonzero(lengths)].tolist()
    if lanes is not None:
        ends = sorted((int(lengths[cell]), cell) for cell in order[:lanes])
        for cell in order[lanes:]:
            begins[cell], follows[cell] = ends[0]
            heapq.heapreplace(ends, (ends[0][0] + int(lengths[cell]), cell))
    return begins, follows
