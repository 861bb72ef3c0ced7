"""Checking a calibration again in a few readings."""

from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.calibration.outliers import CLEAR, level_outliers
from reflectra_synthesis.calibration.plan import HELD_OUT, random_settings, reference_settings
from reflectra_synthesis.calibration.readings import Readings, arrange, overflowed
from reflectra_synthesis.calibration.report import error_db, left_out_warning
from reflectra_synthesis.calibration.setup import reading_points
from reflectra_synthesis.errors import InputError

_MOST_DIRECTIONS = 3
_ALLOWED_DB = 5.0  # eight readings measure an error only to within a few dB
_GOOD_DB = -25.0
_MOST_OUTLIERS = 0.35  # of the readings; more are a changed bench, and no accident


def verification_states(antenna: Antenna, seed: int) -> Reals:
    """Settings (S, N): the reference, and random states unlike those of any plan."""
    fresh = random_settings(antenna, HELD_OUT, np.random.default_rng([seed, 1]))
    return np.vstack([reference_settings(antenna), fresh])


def verification_directions(antenna: Antenna) -> Complexes:
    """A few of the calibration's own directions: the nearest to broadside, and others outward."""
    if (measured := antenna.measured_directions) is None:
        raise InputError("there is no calibration to verify")
    outward = measured[np.argsort(np.abs(measured))]
    return outward[np.unique(np.arange(_MOST_DIRECTIONS) * len(outward) // _MOST_DIRECTIONS)]


def verify(antenna: Antenna, states: Complexes, readings: Readings) -> dict[str, Any]:
    """Set readings of `verification_states` against the calibration, common drift aside."""
    skipped = overflowed(readings.values[:, 0])
    grid = arrange(readings, antenna.frequencies_ghz, skipped)
    seen = antenna.at_probe()
    predicted = seen.readings(states[grid.states], reading_points(seen, grid.directions))[:, :, 0]
    skipped |= _outliers(readings, np.abs(predicted.swapaxes(0, 1)).ravel()[grid.places], skipped)
    grid = arrange(readings, antenna.frequencies_ghz, skipped)
    predicted, measured = predicted * ~grid.missing.swapaxes(0, 1), grid.values[:, 0].swapaxes(0, 1)
    if not readings.has_phase or antenna.calibration_report["method"] == "power":
        predicted, measured = np.abs(predicted) + 0j, np.abs(measured) + 0j
    power = (np.abs(predicted) ** 2).sum(axis=(0, 2)) + 1e-300
    drift = (measured * predicted.conj()).sum(axis=(0, 2)) / power
    outliers = readings.names(np.flatnonzero(skipped))
    error = error_db(predicted[1:] * drift[:, None], measured[1:])
    expected = antenna.calibration_report["held_out_error_db"]
    limit = _GOOD_DB if expected is None else max(expected + _ALLOWED_DB, _GOOD_DB)
    return {
        "holds": error is not None
        and bool(skipped.mean() <= _MOST_OUTLIERS)
        and error <= min(limit, -3.0),
        "error_db": error,
        "expected_db": expected,
        "drift_db": float(20 * np.log10(abs(drift[antenna.middle]) + 1e-15)),
        "drift_deg": float(np.angle(drift[antenna.middle], deg=True)),
        "outliers": outliers,
        "warnings": [left_out_warning(outliers)] if outliers else [],
    }


def _outliers(readings: Readings, predicted: Reals, skipped: Flags) -> Flags:
    """Spikes and dropouts alone, since a smaller miss may be the change that is looked for."""
    outlying = np.zeros_like(skipped)
    for f in np.unique(readings.frequency[~skipped]):
        rows = (readings.frequency == f) & ~skipped
        sizes = np.abs(readings.values[rows, 0])
        expected = predicted[rows] * np.median(sizes / (predicted[rows] + 1e-30))
        scatter = float(np.median(np.abs(sizes - expected)))
        least = max(CLEAR * scatter, 0.2 * float(np.median(expected)))
        outlying[rows] = level_outliers(sizes, expected, least)
    return outlying if outlying.mean() <= _MOST_OUTLIERS else np.zeros_like(outlying)
