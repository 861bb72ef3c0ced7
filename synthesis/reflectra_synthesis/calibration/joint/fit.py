"""The joint estimator's calibration of raw readings, and its cross-validation."""

from dataclasses import replace
from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.calibrated import CalibratedAntenna
from reflectra_synthesis.calibration.calibration import Calibration
from reflectra_synthesis.calibration.held_out import HeldOut
from reflectra_synthesis.calibration.joint.estimator import JointEstimator
from reflectra_synthesis.calibration.joint.result import (
    calibration_of,
    findings,
    word_report,
    words_differ,
)
from reflectra_synthesis.calibration.joint.words import nearest_level
from reflectra_synthesis.calibration.readings import Readings, arrange, overflowed
from reflectra_synthesis.calibration.report import (
    error_db,
    judged_findings,
    left_out_warning,
    predicts,
    unexplained_share,
    useless_warning,
)
from reflectra_synthesis.calibration.setup import Setup
from reflectra_synthesis.calibration.setup_report import near_probe_warning

_BLOCK_VALUES = 2**21


class JointCalibration:
    """Fits all the readings when it is made. `hold_out` then tests the method on some states.

    Args:
        antenna: The nominal antenna.
        stated: The bench file's set-up.
        states: (S, 1 or F, N) the cells' nominal responses.
        readings: The raw readings.
        times: (S,) when each state was read, in any unit.

    Attributes:
        grid: The readings, with every state and direction that has any.
        model: The calibration from all the states, with no report.
        held_out: The predictions of the states held out so far.
    """

    def __init__(
        self, antenna: Antenna, stated: Setup, states: Complexes, readings: Readings, times: Reals
    ) -> None:
        self._readings = readings
        self._overflows: Flags = np.asarray(overflowed(readings.values).any(axis=1))
        self.grid = grid = arrange(readings, antenna.frequencies_ghz, self._overflows, whole=True)
        shape = (len(grid.states), len(grid.values), antenna.count)
        z = np.broadcast_to(states if len(states) == shape[0] else states[grid.states], shape)
        self._estimator = estimator = JointEstimator(antenna, stated, z, grid, readings.has_phase)
        fits = estimator.fit_all(times[grid.states])
        self._middle = fits[antenna.middle]
        self.model = calibration_of(estimator, fits, np.arange(len(z)))
        self.held_out = HeldOut(
            grid.states,
            z,
            grid.directions,
            estimator.values[:, 0] * estimator.known,
            np.zeros(estimator.known.shape, dtype=complex),
            estimator.known,
            np.full(len(z), -1),
            readings.has_phase,
        )

    def hold_out(self, chosen: Flags) -> None:
        """Fit again without the `chosen` (S,) of the grid's states, and predict them as a fold."""
        held, rows = self.held_out, np.flatnonzero(~chosen)
        if not (held.measured[:, rows].any(axis=(1, 2)).all() and chosen.any()):
            return
        model = calibration_of(self._estimator, self._estimator.fit(rows), rows)
        predicted = self._predicted(model, np.flatnonzero(chosen))[:, 0]
        held.predicted[:, chosen] = predicted * held.known[:, chosen]
        held.fold[chosen] = held.fold.max() + 1

    @property
    def learnt_words(self) -> dict[str, Any] | None:
        """The report's key `words`, if the words clearly differ from the nominal ones."""
        if self.model.words is None or not words_differ(self._middle.solver):
            return None
        return word_report(self._estimator, self._middle.solver)

    def learnt_states(self, states: Complexes) -> Complexes:
        """(S, F, N): nominal `states` (S, 1 or F, N), with each word's learnt response."""
        if self.model.words is None:
            return states
        middle = self._estimator.antenna.middle
        table, own = self._estimator.words.nominal[middle], states[:, middle % states.shape[1]]
        return np.moveaxis(self.model.words[:, nearest_level(table, own)], 0, 1)

    def calibration(self) -> Calibration:
        """The calibration from all the states, with its report."""
        estimator, held, grid = self._estimator, self.held_out, self.grid
        fitted = self._predicted(self.model, np.arange(len(held.fold)))[:, 0] * held.known
        judged = held.predicted * held.judged, held.measured * held.judged, held.judged
        left_out = self._overflows | ~held.known.ravel()[grid.places]
        drift = estimator.drift
        report: dict[str, Any] = self.model.report | {
            "states": len(held.fold),
            "held_out_states": int((held.fold >= 0).sum()),
            "directions": len(grid.directions),
            "readings_left_out": 0,
            "held_out_error_db": error_db(*judged[:2]),
            "fit_error_db": error_db(fitted, held.measured),
            "cross_held_out_error_db": None,
            "drift_db": float(np.ptp(drift.real, axis=1).max() * 20 / np.log(10)),
            "drift_deg": float(np.degrees(np.ptp(drift.imag, axis=1).max())),
            "outliers": self._readings.names(np.flatnonzero(left_out)),
            "usable": predicts(*judged),
        }
        report |= findings(estimator, self._middle, self.model)
        warnings = (
            left_out_warning(report["outliers"]),
            useless_warning(report),
            near_probe_warning(self.model.setup, estimator.antenna, report),
        )
        report["warnings"] = [warning for warning in warnings if warning]
        report = judged_findings(report, unexplained_share(*judged))
        return replace(self.model, report=report, held_out=held)

    def _predicted(self, model: Calibration, rows: Integers) -> Complexes:
        """(F, C, rows, M): what a `model` predicts, by the code that later uses it."""
        estimator = self._estimator
        antenna, words = CalibratedAntenna(estimator.antenna, model), model.words
        points, parts = antenna.probe_points(model.directions), []
        for block in np.array_split(rows, 1 + len(rows) * estimator.z[0].size // _BLOCK_VALUES):
            z = estimator.z[block]
            if words is not None:
                index = nearest_level(estimator.words.nominal[antenna.middle], z[:, antenna.middle])
                z = np.moveaxis(words[:, index], 0, 1)
            parts.append(antenna.readings(z, points))
        values = np.moveaxis(np.concatenate(parts), 0, 2)
        return values if estimator.has_phase else np.abs(values) + 0j
