"""From states and their raw readings to a calibration, by whichever estimator predicts them better.

The linear estimator needs more states than cells, and assumes little about each cell's pattern.
The joint estimator takes any number, and assumes that the cells are near their nominal model.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Integers
from reflectra_synthesis.calibration.calibration import Calibration
from reflectra_synthesis.calibration.folds import StateOrder, order_states
from reflectra_synthesis.calibration.held_out import HeldOut
from reflectra_synthesis.calibration.interpolation import nearest_measured
from reflectra_synthesis.calibration.joint.fit import JointCalibration
from reflectra_synthesis.calibration.joint.start import evenly
from reflectra_synthesis.calibration.linear import fit_linear
from reflectra_synthesis.calibration.plan import check_calibratable
from reflectra_synthesis.calibration.readings import Readings, distinct_directions, overflowed
from reflectra_synthesis.calibration.regression import energy
from reflectra_synthesis.calibration.report import (
    shows_miswiring,
    unexplained_share,
    with_wiring_checks,
)
from reflectra_synthesis.calibration.setup import Setup
from reflectra_synthesis.calibration.verdict import with_verdict
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.threads import one_thread

LEAST_STATES = 6
MOST_JOINT_SETTINGS = 17_000_000  # states times elements times frequencies
_SMALL_SETTINGS = 1_000_000  # up to this many, a joint fit costs little beside a linear one
_EXCELLENT = 10**-2.5  # of the readings' variance: an error that leaves little to gain
_CLEARLY_LESS = 0.8  # of the other estimator's error, which is itself known only roughly
_FAR_MORE = 4.0  # times the joint fit's error
_TRIAL_DIRECTIONS = 4
_NEARLY_ALL = 0.9  # of the readings, which a linear fit must use to be preferred

Progress = Callable[[float], None]


def fit_calibration(
    antenna: Antenna,
    states: Complexes,
    readings: Readings,
    *,
    probe_distance_mm: float | None = None,
    progress: Progress = lambda fraction: None,
) -> Calibration:
    """Fit a model of the real antenna to its readings.

    Args:
        antenna: The nominal antenna.
        states: (S, 1 or F, N) the cells' nominal responses, in the order of measurement.
        readings: The raw readings.
        probe_distance_mm: The probe's distance, or None for the far field.
        progress: Called with the share of the work that is done.

    Returns:
        The calibration. Its `held_out` has the predictions of states that the fit did not see.

    Raises:
        InputError: The antenna cannot be calibrated, or the readings are too few.
    """
    check_calibratable(antenna)
    _check_readings(readings)
    with one_thread():
        order = order_states(antenna, states, readings)
        found = _Estimators(antenna, order, probe_distance_mm).better(progress)
        found = with_verdict(antenna, found, readings, Setup.at_distance(probe_distance_mm))
    progress(1.0)
    return found


def _check_readings(readings: Readings) -> None:
    real = ~overflowed(readings.values).any(axis=1)
    if not real.any():
        raise InputError("every reading is an overflow")
    heard = readings.frequency[real & (readings.values[:, 0] != 0)]
    if not np.isin(np.unique(readings.frequency), heard).all():
        raise InputError("every reading is zero")


class _Estimators:
    """Runs the estimators that apply, and compares them on the same held-out readings."""

    def __init__(self, antenna: Antenna, order: StateOrder, distance_mm: float | None) -> None:
        self._antenna, self._order, self._distance_mm = antenna, order, distance_mm
        self._readings = order.readings  # those that the linear estimator is given

    def better(self, progress: Progress) -> Calibration:
        antenna, order = self._antenna, self._order
        size = order.distinct * antenna.count * len(antenna.frequencies_hz)
        if order.distinct < LEAST_STATES or size > MOST_JOINT_SETTINGS:
            if not order.suits_linear:
                raise self._refusal(size)
            return self._linear(order.states, progress)
        joint, linear, folds = None, None, list[Flags]()
        for readings in self._trials():
            self._readings = readings
            linear = best = self._try_linear(order.states, progress if joint is None else None)
            if linear is None or not self._is_enough(linear, size):
                if joint is None:
                    joint, folds = self._joint(progress, after_linear=linear is not None)
                best = linear and self._unless_beaten(linear, joint)
            if best is None:
                break
        if best is not None:
            return best
        assert joint
        for done, fold in enumerate(folds[1:], 1):
            progress(0.7 + 0.3 * done / len(folds))
            joint.hold_out(fold)
        found = joint.calibration()
        if linear is not None:
            found = replace(found, report=with_wiring_checks(found.report, linear.report))
        return _labelled(found, "joint")

    def _trials(self) -> list[Readings]:
        """The readings for each linear fit. Where it seldom wins, a rough trial comes first."""
        readings = self._order.readings
        directions, place = distinct_directions(readings.directions)
        if self._order.planned or readings.has_phase:
            return [readings]
        spread = evenly(len(directions), _TRIAL_DIRECTIONS + 2)
        spread = spread[1:-1] if len(spread) > _TRIAL_DIRECTIONS else spread
        return [readings.only(np.isin(place, spread)), readings]

    def _joint(
        self, progress: Progress, *, after_linear: bool
    ) -> tuple[JointCalibration, list[Flags]]:
        """The joint fit with its first fold held out, and all its folds."""
        order, stated = self._order, Setup.at_distance(self._distance_mm)
        joint = JointCalibration(self._antenna, stated, order.states, order.readings, order.times)
        progress(0.7)
        folds = order.folds(joint.grid.states, len(joint.grid.directions), after_linear)
        joint.hold_out(folds[0])
        return joint, folds

    def _try_linear(
        self, states: Complexes, progress: Progress | None = None
    ) -> Calibration | None:
        if not self._order.suits_linear:
            return None
        try:
            return self._linear(states, lambda done: progress(0.6 * done) if progress else None)
        except InputError:  # too few complete states, which a joint fit can still use
            return None

    def _refusal(self, size: int) -> InputError:
        if size > MOST_JOINT_SETTINGS:
            return InputError(
                f"states times elements times frequencies is {size:,}, and a fit takes at most "
                f"{MOST_JOINT_SETTINGS:,} unless the states outnumber the elements: "
                "give fewer states"
            )
        count = self._order.distinct
        return InputError(f"a fit needs {LEAST_STATES} different states, and {count} were read")

    def _linear(self, states: Complexes, progress: Progress = lambda done: None) -> Calibration:
        found = fit_linear(
            self._antenna,
            states,
            self._readings,
            self._order.roles,
            probe_distance_mm=self._distance_mm,
            rough=self._readings is not self._order.readings,
            progress=progress,
        )
        return _labelled(found, "linear")

    def _is_enough(self, linear: Calibration, size: int) -> bool:
        """Whether a joint fit could add nothing that is worth its time."""
        if self._order.roles.by_flips:
            return True  # the method is asked for by name, and the plan suits no other
        held = linear.held_out
        if held is None or not held.judged.any():
            return self._order.planned
        has_words = self._antenna.cell.levels is not None and size <= _SMALL_SETTINGS
        judged = held.judged
        missed = unexplained_share(held.predicted * judged, held.measured * judged, judged)
        return missed < _EXCELLENT and not has_words and self._uses_nearly_all(linear)

    def _uses_nearly_all(self, linear: Calibration) -> bool:
        count = len(self._readings.state)
        return bool(count - linear.report["readings_left_out"] >= _NEARLY_ALL * count)

    def _unless_beaten(self, linear: Calibration, joint: JointCalibration) -> Calibration | None:
        """The `linear` fit, or one with the `joint` fit's words; or None if the joint is better."""
        ratio = self._ratio(linear, joint)
        if words := joint.learnt_words:
            other = self._try_linear(joint.learnt_states(self._order.states)) or linear
            if other.held_out and linear.held_out and (own := self._ratio(other, joint)) < ratio:
                held = replace(other.held_out, states=linear.held_out.states)
                report = other.report | words
                linear = replace(other, words=joint.model.words, report=report, held_out=held)
                ratio = own
        if self._readings is not self._order.readings:
            return linear if ratio < 1 else None
        if shows_miswiring(linear.report) and ratio < _FAR_MORE:
            return linear  # a joint fit has no model of the wiring
        # In a near tie, a plan's linear fit has the better tests of wiring. Other states were not
        # chosen to suit a regression, and the joint fit has the use of those held out too.
        favoured = self._order.planned and self._uses_nearly_all(linear)
        return linear if ratio < (1 / _CLEARLY_LESS if favoured else _CLEARLY_LESS) else None

    def _ratio(self, linear: Calibration, joint: JointCalibration) -> float:
        """The linear fit's held-out error over the joint fit's, on readings that both judged."""
        if (first := linear.held_out) is None:
            return np.inf
        rows = np.searchsorted(joint.grid.states, first.numbers)
        columns = nearest_measured(joint.grid.directions, first.directions)[0]
        second = _part(joint.held_out, rows, columns)
        if not (both := first.judged & second.judged).any():
            return np.inf if second.judged.any() else 0.0
        return _error(first, both) / (_error(second, both) + 1e-300)


def _part(held: HeldOut, rows: Integers, columns: Integers) -> HeldOut:
    at = np.ix_(np.arange(len(held.known)), rows, columns)
    measured, predicted, known = held.measured[at], held.predicted[at], held.known[at]
    return replace(held, measured=measured, predicted=predicted, known=known, fold=held.fold[rows])


def _error(held: HeldOut, judged: Flags) -> float:
    miss = (held.predicted - held.measured)[judged]
    return float(energy(miss) / (energy(held.measured[judged]) + 1e-300))


def _labelled(calibration: Calibration, estimator: str) -> Calibration:
    return replace(calibration, report=calibration.report | {"estimator": estimator})
