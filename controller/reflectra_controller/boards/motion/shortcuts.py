"""Of the settings that give one beam, those that the servos reach soonest."""

import threading

import numpy as np

from reflectra_controller.boards.motion.planner import Planner
from reflectra_controller.errors import check_halt
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.goals.levels import DB_PER_NEPER
from reflectra_synthesis.pipeline.equivalents import Equivalents

# A servo stays at its end stop if its error is within this share of the swing that it saves.
_ERROR_PER_SWING = np.array([0, 0.012, 0.025, 0.05, 0.1, 0.2])[:, None, None]
# Shares of the tolerance that the errors may be expected to cost, for the candidates evaluated.
_ALLOWANCES = (4, 1.5, 1, 0.7, 0.4, 0.1, 0.01, 0)
# These limit a switch to milliseconds: settings compared, and numbers put through the model.
_MAX_COMPARED, _MAX_EVALUATED = 6_000, 60_000


class Shortcuts:
    """Finds the quickest settings for one beam. Construction is slow, and `choose` is fast."""

    def __init__(self, planner: Planner, equivalents: Equivalents) -> None:
        self._planner = planner
        self._servos = servos = planner.servos
        self._equivalents = equivalents
        self._cell = equivalents.cell
        self._low, self._high = servos.whole_limits(self._cell.step_rad)
        self._compared = max(_MAX_COMPARED // len(self._low), 6)
        self._evaluated = max(_MAX_EVALUATED // equivalents.size, 2)

        self._in_reach = self._reaches(equivalents.settings)
        self._phases = equivalents.common_phases()
        if not self._in_reach:
            wanted = servos.shaft_for(equivalents.shifted(self._phases))
            loss_db = _loss_db(wanted - wanted.clip(self._low, self._high))
            self._phases = self._phases[np.argsort(loss_db, kind="stable")[: self._compared]]

    def choose(self, start: Reals | None, halt: threading.Event) -> Reals:
        """The settings to move to from these shaft angles: the beam's own, if none are better."""
        own = self._equivalents.settings
        if not self._planner.motion.shorten:
            start = None
        if self._in_reach and start is None:
            return own
        for shaft in self._candidates(start):
            check_halt(halt)
            settings = self._cell.nearest(self._cell.phase(self._servos.rotation_at(shaft)))
            if self._reaches(settings) and self._equivalents.accepts(settings):
                return settings
        return own

    def _candidates(self, start: Reals | None) -> Reals:
        """A few sets of shaft angles that are worth evaluating, the quickest first."""
        shafts, loss_db = self._options(start)
        # With an unknown start, only the error matters.
        time_s = np.zeros(len(shafts)) if start is None else self._planner.estimate_s(start, shafts)
        order = np.lexsort((loss_db.round(9), time_s.round(4)))
        if self._in_reach:
            own = self._servos.shaft_for(self._equivalents.settings, start)
            order = order[time_s[order] < self._planner.estimate_s(start, own) - 1e-4]
        picks: list[int] = []
        for share in _ALLOWANCES:
            within = loss_db[order] <= share * self._equivalents.tolerance_db + 1e-12
            picks += order[within][:1].tolist()
        picks = list(dict.fromkeys(picks))
        if len(picks) > self._evaluated:  # keep the most accurate, and space the others evenly
            places = np.linspace(len(picks) - 1, 0, self._evaluated, endpoint=False)[::-1]
            picks = [picks[round(place)] for place in places]
        return shafts[picks]

    def _options(self, start: Reals | None) -> tuple[Reals, Reals]:
        """Shaft angles (K, N) for each common phase and use of the end stops, and their loss."""
        rotations = self._equivalents.shifted(self._likely_phases(start))
        wanted = self._servos.shaft_for(rotations, start)
        swung = wanted.clip(self._low, self._high)
        if start is None:
            return swung, _loss_db(wanted - swung)
        beyond = wanted - 180 * np.rint((wanted - start) / 180)
        held = beyond.clip(self._low, self._high)
        saved = np.abs(swung - start) - np.abs(held - start)
        stays = np.abs(beyond - held) < _ERROR_PER_SWING * saved
        loss_db = _loss_db(np.where(stays, beyond - held, wanted - swung))
        return np.where(stays, held, swung).reshape(-1, len(start)), loss_db.ravel()

    def _likely_phases(self, start: Reals | None) -> Reals:
        """For a large array: those nearest the common phase that it has now, and a spread."""
        phases, half = self._phases, self._compared // 2
        if start is None or len(phases) <= self._compared:
            return phases
        now = self._cell.phase(self._servos.rotation_at(start))
        lead = np.exp(1j * (now - self._cell.phase(self._equivalents.settings))).sum()
        phases = phases[np.argsort(-np.cos(phases - np.angle(lead)), kind="stable")]
        return np.concatenate([phases[:half], np.sort(phases[half:])[:: len(phases) // half]])

    def _reaches(self, settings: Reals) -> bool:
        return bool(self._servos.reaches(self._servos.shaft_for(settings)).all())


def _loss_db(error_deg: Reals) -> Reals:
    """Ruze's loss of gain from errors of rotation (..., N). It only ranks: the model decides."""
    return np.asarray(DB_PER_NEPER * np.radians(2) ** 2 * (error_deg**2).mean(axis=-1))
