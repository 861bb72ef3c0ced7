"""The intersection approach's forward projection: a pattern's gain, trimmed to the goal's masks."""

from typing import TYPE_CHECKING

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.levels import DB_PER_NEPER, decibels, power_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SHARPNESS = 16.0  # per dB, of the peak or trough that a level is measured from
_INSIDE_DB = 0.2  # trimming to a limit itself would near it without ever meeting it
_NEAR_DB = 0.1  # points this close inside the masks are held where they are
_MORE_GAIN_DB = 0.5
_SHAPE_WEIGHT = 0.3  # of a shape beside limits


class MaskProjection:
    """The masks as seen from one field (F, C, M), and any other field's distance from them.

    A limit's residual is the miss in gain, or in a ratio of gains such as XPD or XPI, over the
    greater of the first field's and the trimmed one. A shape's is the miss in normalised field.
    """

    def __init__(self, goal: Goal, field: Complexes) -> None:
        self._goal, self._level = goal, self._levels(goal, field)
        # Once a bare mask holds it moves further in, to gain margin.
        self._inside = _INSIDE_DB + (
            0 if goal.objective else max(-float(goal.worst_excess(field)), 0)
        )
        if goal.objective:
            first = np.arange(len(field))[:, None] * goal.channels * len(goal.directions)
            self._places = first + goal.objective_places
        if goal.limits:
            self._weight = 1 / np.maximum(self._ratio(self._level), 1)

    def residuals(self, field: Complexes) -> Reals:
        """One for each point of each limit, zero within the masks; then any of the objective."""
        goal, level, parts = self._goal, self._levels(self._goal, field), []
        if goal.limits:
            miss = goal.margins.signs * (self._ratio(level) - 1)
            parts.append(np.maximum(miss, 0) * self._weight)
        if goal.target_db is not None:
            target = _normalised(goal.target_db)
            parts.append(self._shape_weight * (_normalised(level[self._places]) - target).ravel())
        elif not goal.limits:  # gain alone: the floor is always a little higher
            gained_db = (level - self._level)[self._places].ravel()
            parts.append(np.maximum(1 - 10 ** ((gained_db - _MORE_GAIN_DB) / 10), 0))
        return np.concatenate(parts)

    def slopes(self) -> tuple["csr_array", Reals]:
        """The residuals' slopes on the first field's levels in dB, and how much each matters.

        A point well within its masks does not matter at all.
        """
        from scipy.sparse import diags_array, eye_array, vstack

        goal, level, parts, urgency = self._goal, self._level, [], []
        pick = eye_array(len(level), format="csr")
        if goal.limits:
            rate = self._ratio(level) * self._weight / DB_PER_NEPER
            parts.append(diags_array(rate) @ goal.margins.slopes(level, _SHARPNESS))
            urgency.append(np.maximum(self._excess(level) + _NEAR_DB, 0))
        if goal.target_db is not None:
            own, target = _normalised(level[self._places]), _normalised(goal.target_db)
            peaks = self._places[np.arange(len(own)), own.argmax(axis=1)]
            below_peak = pick[self._places.ravel()] - pick[np.repeat(peaks, own.shape[1])]
            rate = self._shape_weight * own.ravel() / (2 * DB_PER_NEPER)
            parts.append(diags_array(rate) @ below_peak)
            urgency.append(np.maximum(own, target).ravel())
        elif not goal.limits:
            parts.append(pick[self._places.ravel()] * -(10 ** (-_MORE_GAIN_DB / 10)) / DB_PER_NEPER)
            urgency.append(np.ones(self._places.size))
        return vstack(parts, format="csr"), np.concatenate(urgency)

    @property
    def _shape_weight(self) -> float:
        return _SHAPE_WEIGHT if self._goal.limits else 1.0

    def _excess(self, level_db: Reals) -> Reals:
        return self._goal.margins.excess(level_db, _SHARPNESS) + self._inside

    def _ratio(self, level_db: Reals) -> Reals:
        """Each point's gain over that of its mask."""
        return np.asarray(10 ** (self._goal.margins.signs * self._excess(level_db) / 10))

    @staticmethod
    def _levels(goal: Goal, field: Complexes) -> Reals:
        return decibels(power_of(field[:, : goal.channels])).ravel()


def _normalised(level_db: Reals) -> Reals:
    return np.asarray(10 ** ((level_db - level_db.max(axis=-1, keepdims=True)) / 20))
