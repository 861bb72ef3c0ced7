"""The verdict on a fit: its held-out error beside those of the mean and the uncalibrated model.

Every error is the power of prediction minus reading over the power of the readings, taken on the
same held-out readings. Without a phase reference, both are magnitudes.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.calibration.calibrated import CalibratedAntenna, seen_from
from reflectra_synthesis.calibration.calibration import Calibration
from reflectra_synthesis.calibration.direction_columns import DirectionColumns
from reflectra_synthesis.calibration.held_out import HeldOut
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.calibration.report import error_db, useless_warning
from reflectra_synthesis.calibration.setup import Setup

# How often a fit that is no better than a baseline may beat it by luck. To mistake noise for a
# calibration is the worse error, so the test against the mean is the stricter.
_LUCK_AGAINST_MEAN, _LUCK_AGAINST_MODEL = 1e-3, 0.05
_LEAST_GAIN_DB = 0.4  # however many readings there are
_LEAST_STATES = 3
_EXACT_DB = -70.0  # a baseline's error this small is the rounding of the readings
_EXPLAINED_DB = 6.0  # under the mean's error, for a model that accounts for the readings
_MUCH_WORSE_DB, _CLEAR_DB = 6.0, 3.0
_BLOCK_VALUES = 2**21

Report = dict[str, Any]


def with_verdict(
    antenna: Antenna, calibration: Calibration, readings: Readings, stated: Setup
) -> Calibration:
    """Judge a fit against its two baselines.

    Args:
        antenna: The nominal antenna.
        calibration: A calibration straight from its fit.
        readings: The readings that it was fitted to.
        stated: The bench file's set-up.

    Returns:
        The calibration, with `mean_error_db`, `uncalibrated_error_db`, `usable`, `improves` and
        `verdict` in its report, and with the direction columns of its readings.
    """
    report, held = dict(calibration.report), calibration.held_out
    report |= {"mean_error_db": None, "uncalibrated_error_db": None}
    report["readings_unusable"] = readings.unusable
    others = [text for text in report["warnings"] if text != useless_warning(report)]
    if held is None or not (held.measured * held.judged).any():
        report |= {"usable": False, "improves": False, "verdict": _untested(0)}
    else:
        nominal = seen_from(antenna, stated, far_field=False)
        points = nominal.probe_points(held.directions)
        fields = [nominal.readings(block, points)[:, :, 0] for block in _blocks(held.states)]
        report |= _judged(held, _mean(held), _scaled(held, np.concatenate(fields).swapaxes(0, 1)))
    report["warnings"] = others + [text for text in [useless_warning(report)] if text]
    written = DirectionColumns.of(readings, calibration.directions)
    return replace(calibration, report=report, direction_columns=written)


def against_active(calibration: Calibration, active: CalibratedAntenna, number: int) -> Calibration:
    """Compare a fit with the calibration that it would replace.

    The fit is `worse` if the active calibration predicts the new readings clearly better. It is
    also worse if its own held-out error is much the higher, as it is for noisy readings, unless it
    predicts the new readings clearly better: the bench has then changed.

    Args:
        calibration: A calibration straight from its fit.
        active: The antenna under the active calibration.
        number: That calibration's id.

    Returns:
        The calibration, with `against_active` in its report, and a warning if it is worse.
    """
    report, held = dict(calibration.report), calibration.held_out
    if held is None or report["held_out_error_db"] is None:
        return calibration
    if active.calibration_report.get("method") == "power":
        sizes = {name: np.abs(getattr(held, name)) + 0j for name in ("measured", "predicted")}
        held = replace(
            held, measured=sizes["measured"], predicted=sizes["predicted"], has_phase=False
        )
    points, cell = active.probe_points(held.directions), active.nominal.cell
    fields = [
        active.predict(cell.nearest(np.angle(block[:, active.middle])), points)
        for block in _blocks(held.states)
    ]
    fit_db = _error_db(held, held.predicted)
    now_db = _error_db(held, _scaled(held, np.concatenate(fields).swapaxes(0, 1)))
    then_db = active.calibration_report.get("held_out_error_db")
    noisier = then_db is not None and report["held_out_error_db"] > then_db + _MUCH_WORSE_DB
    worse = now_db < fit_db - _CLEAR_DB or (noisier and now_db < fit_db + _CLEAR_DB)
    report["against_active"] = {
        "calibration": number,
        "error_db": now_db,
        "held_out_error_db": then_db,
        "worse": bool(worse),
    }
    if worse and report["usable"]:
        own = "" if then_db is None else f"{then_db:.1f} dB on its own and "
        report["warnings"] = [
            *report["warnings"],
            f"this fit's error of {report['held_out_error_db']:.1f} dB is much worse than that of "
            f"calibration {number}, which was active and had {own}{now_db:.1f} dB on these "
            "readings: check the receiver's level, or measure with more repeats",
        ]
    return replace(calibration, report=report)


def may_activate(report: Report) -> bool:
    """Whether the fit with this `report` may become active without a person choosing it."""
    return passes(report) and not report.get("against_active", {}).get("worse")


def passes(report: Report) -> bool:
    """Whether the fit with this `report` beat both baselines. An old report has only `usable`."""
    return bool(report.get("improves", report.get("usable", True)))


def _judged(held: HeldOut, mean: Complexes, nominal: Complexes) -> Report:
    fit_db, mean_db, nominal_db = (
        _error_db(held, each) for each in (held.predicted, mean, nominal)
    )
    states = _distinct_states(held)
    # The mean of a few states is itself noisy, and a fit can beat it by only smoothing it over the
    # directions. So the margin is counted from the best constant for the held-out readings.
    total, count = ((x * held.judged).sum(axis=1, keepdims=True) for x in (held.measured, 1))
    constant = total / np.maximum(count, 1)
    over_mean_db = _needed_db(held, constant, states - 1, _LUCK_AGAINST_MEAN)
    over_mean_db += max(mean_db - _error_db(held, constant), 0.0)
    usable = mean_db > _EXACT_DB and fit_db < mean_db - over_mean_db
    over_nominal_db = _needed_db(held, nominal, states, _LUCK_AGAINST_MODEL)
    improves = usable and nominal_db > _EXACT_DB and fit_db < nominal_db - over_nominal_db
    if states < _LEAST_STATES:
        verdict = _untested(states)
    elif improves:
        verdict = (
            f"the fit predicts held-out states {mean_db - fit_db:.1f} dB better than the mean, and "
            f"{nominal_db - fit_db:.1f} dB better than the uncalibrated model"
        )
    elif usable and nominal_db < mean_db - _EXPLAINED_DB:
        verdict = (
            "the uncalibrated model already predicts these readings, and the fit does not clearly "
            "improve on it: keep the uncalibrated model, or look for smaller errors with more "
            "states or less noise"
        )
    elif usable:
        verdict = (
            "the fit is no better than the uncalibrated model, and both leave much of the readings "
            "unexplained: check the bench file, and measure more states or with less noise"
        )
    elif nominal_db < mean_db - over_mean_db and mean_db > _EXACT_DB:
        verdict = (
            "the fit is not clearly better than the mean, though the uncalibrated model is, so do "
            "not use it: keep the uncalibrated model, or measure more states"
        )
    elif fit_db < mean_db - _LEAST_GAIN_DB and mean_db > _EXACT_DB:
        verdict = (
            f"the fit is {mean_db - fit_db:.1f} dB better than the mean, which on {states} "
            "held-out states could be luck, so do not use it: measure more states or directions"
        )
    else:
        verdict = (
            "the fit predicts held-out states no better than the mean of the readings does, so do "
            "not use it: check the receiver's level, and that the cells followed the states"
        )
    return {
        "held_out_error_db": fit_db,
        "mean_error_db": mean_db,
        "uncalibrated_error_db": nominal_db,
        "usable": bool(usable),
        "improves": bool(improves),
        "verdict": verdict,
    }


def _untested(states: int) -> str:
    return (
        f"{f'only {states}' if states else 'none'} of the states could be held out, which cannot "
        "tell the fit from noise, so do not use it: measure at least 8 more random states"
    )


def _error_db(held: HeldOut, predicted: Complexes) -> float:
    error = error_db(np.where(held.judged, predicted, 0), held.measured * held.judged)
    assert error is not None
    return error


def _blocks(states: Complexes) -> list[Complexes]:
    return np.array_split(states, min(len(states), 1 + states.size // _BLOCK_VALUES))


def _repeats(held: HeldOut) -> Reals:
    """(S,): how often each state occurs. A random projection tells the states apart."""
    weights = np.random.default_rng(0).normal(size=held.states.shape[-1])
    keys = np.concatenate([block[:, 0] @ weights for block in _blocks(held.states)])
    _, inverse, counts = np.unique(np.round(keys, 7), return_inverse=True, return_counts=True)
    return np.asarray(counts[inverse], dtype=float)


def _distinct_states(held: HeldOut) -> int:
    """How many different states were judged."""
    rows = held.judged.any(axis=(0, 2))
    return round(float((1 / _repeats(replace(held, states=held.states[rows]))).sum()))


def _training_mean(held: HeldOut, values: Complexes) -> Complexes:
    """(F, S, M): each direction's mean of `values` over the states outside each state's fold."""
    weights = held.known / _repeats(held)[:, None]  # a reference state recurs, and counts once
    means = np.zeros(values.shape, dtype=complex)
    for fold in np.unique(held.fold[held.fold >= 0]):
        own = weights * (held.fold != fold)[:, None]
        total = np.where(own > 0, own * values, 0).sum(axis=1, keepdims=True)
        means[:, held.fold == fold] = total / (own.sum(axis=1, keepdims=True) + 1e-300)
    return means


def _mean(held: HeldOut) -> Complexes:
    return _training_mean(held, held.measured)


def _scaled(held: HeldOut, fields: Complexes) -> Complexes:
    """`fields` (F, S, M) with their best size at each frequency, and a phase for each direction."""
    if held.has_phase:
        fields = fields * np.exp(1j * np.angle(_training_mean(held, held.measured * fields.conj())))
    else:
        fields = np.abs(fields) + 0j
    judged = fields * held.judged
    overlap = (held.measured * judged.conj()).real.sum(axis=(1, 2), keepdims=True)
    power = (np.abs(judged) ** 2).sum(axis=(1, 2), keepdims=True)
    return np.asarray(fields * np.maximum(overlap, 0) / (power + 1e-300))


def _needed_db(held: HeldOut, baseline: Complexes, states: int, luck: float) -> float:
    """How far under a `baseline`'s error a fit must be, to get there by chance only with `luck`.

    A prediction that removes the share r² of the baseline's error has a correlation of at least r
    with it. Student's t gives the r that n independent values reach by chance. Directions and
    frequencies count as independent only as far as the baseline's errors in them are.
    """
    from scipy.special import stdtrit

    if states < 2:
        return np.inf
    rows = held.judged.any(axis=(0, 2))
    misses = ((held.measured - baseline) * held.judged)[:, rows].swapaxes(0, 1)
    misses = misses.reshape(len(misses), -1) / (np.abs(misses).max() + 1e-300)
    gram = misses @ misses.conj().T if len(misses) < misses.shape[1] else misses.conj().T @ misses
    columns = max(gram.trace().real ** 2 / ((np.abs(gram) ** 2).sum() + 1e-300), 1.0)
    freedom = states * columns * (2 if held.has_phase else 1) - 1
    return max(float(10 * np.log10(1 + stdtrit(freedom, luck) ** 2 / freedom)), _LEAST_GAIN_DB)
