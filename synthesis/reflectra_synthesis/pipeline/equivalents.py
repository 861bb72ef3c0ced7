"""Other settings that serve a beam's goal as well as its own do."""

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.sampling import with_peaks
from reflectra_synthesis.goals.sidelobes import sidelobe_excess
from reflectra_synthesis.reports.report import MET_WITHIN_DB

_MOST_COMMON_PHASES = 360
_MOST_JUDGED = 10_000_000  # numbers put through the model in the search for common phases
_ROUNDING_DB = 1e-6
TABLE_GUARD_DB = 0.5


class Equivalents:
    """Judges settings by their predicted pattern alone, so it serves any model and any cell.

    Every limit that the beam meets must still be met. Its objective, its gain and each limit
    that it misses may be worse by `tolerance_db`. Real elements are judged on their table, and
    reported from their solver, so other settings must meet a limit by `TABLE_GUARD_DB`.
    """

    def __init__(self, antenna: Antenna, goal: Goal, settings: Reals, tolerance_db: float) -> None:
        self.cell, self._groups = antenna.cell, antenna.groups
        self._antenna = antenna
        self.settings = settings
        self.tolerance_db = tolerance_db
        self._goal = with_peaks(goal, antenna, self.cell.response(settings))
        self._model = antenna.plan(self._goal.points)
        # Roughly what one call of `accepts` costs: the numbers that go in and come out.
        self.size = goal.frequencies * (len(self._goal.points) + antenna.count)

        if goal.ceiling:  # the sidelobes are sought on a grid of four points to a lobe
            grid = int(np.prod(np.maximum(8 * antenna.view_uv / antenna.lobe_uv, 65)))
            self.size += goal.frequencies * grid * (10 if goal.focus_m is None else antenna.count)

        costs, excesses = self._figures(settings)
        allowed = np.where(excesses <= MET_WITHIN_DB, MET_WITHIN_DB, excesses + tolerance_db)
        if antenna.needs_cell_table:
            allowed = np.where(excesses <= TABLE_GUARD_DB, -TABLE_GUARD_DB, allowed)
        self._worst = np.concatenate([costs + tolerance_db + _ROUNDING_DB, allowed])

    def accepts(self, settings: Reals) -> bool:
        if np.array_equal(settings, self.settings):
            return True
        if self._groups and not self._groups.is_shared(settings):
            return False
        return bool((np.concatenate(self._figures(settings)) <= self._worst).all())

    def shifted(self, common_rad: Reals) -> Reals:
        """(K, N): the beam's settings with each of K common phases added."""
        return self.cell.nearest(self.cell.phase(self.settings) + common_rad[:, None])

    def common_phases(self) -> Reals:
        """The common phases, in whole steps from zero upward, that the goal accepts."""
        steps = int(np.ceil(2 * np.pi / (self.cell.step_rad or np.radians(1)) - 1e-9))
        stride = -(-steps // _MOST_COMMON_PHASES)
        phases = np.arange(0, steps, stride) * (self.cell.step_rad or np.radians(1))
        # Where a few leave every figure as it was, the field has no fixed part, and all are free.
        own = np.concatenate(self._figures(self.settings))
        probes = self.shifted(phases[[len(phases) // 7, len(phases) // 3, len(phases) // 2, -1]])
        changes = [np.concatenate(self._figures(probe)) - own for probe in probes]
        if np.abs(changes).max() < 100 * _ROUNDING_DB:
            return phases
        phases = phases[:: -(-len(phases) * self.size // _MOST_JUDGED)]
        return phases[[self.accepts(settings) for settings in self.shifted(phases)]]

    def _figures(self, settings: Reals) -> tuple[Reals, Reals]:
        """In dB, lower being better: the costs, and each limit's worst excess."""
        goal, state = self._goal, self.cell.response(settings)
        field = self._model.radiate(state)
        costs = []
        if goal.objective:
            costs.append(goal.objective.in_db(goal.error(field, state))[0])
        if goal.gain_weight or not goal.objective:
            costs.append(-goal.gain_db(field))
        excesses = [excess.max() for excess in goal.excesses(field)]
        if goal.ceiling:
            excesses.append(max(sidelobe_excess(goal.ceiling, self._antenna, state), -300))
        return np.array(costs), np.array(excesses)
