"""What a fit says about itself and about each cell."""

from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.calibration import faults
from reflectra_synthesis.calibration.regression import energy
from reflectra_synthesis.calibration.structure import Factors, confidence_of
from reflectra_synthesis.goals.levels import decibels

_WEAK = 0.5
_NO_BETTER = 0.7  # of the readings' variance: an error this large could be luck
_MOST_LISTED = 10


def error_db(predicted: Complexes, measured: Complexes) -> float | None:
    """The power of the difference over that of the readings, or None with no readings."""
    if not measured.any():
        return None
    return float(decibels(float(energy(predicted - measured) / energy(measured))))


def predicts(predicted: Complexes, measured: Complexes, known: Flags) -> bool:
    """Judge whether a model beats the guess that the cells make no difference to the readings.

    Args:
        predicted: The model's readings (F, S, M).
        measured: The real ones. Both are zero where they are not `known`.
        known: Which readings count.
    """
    error, counts = energy(predicted - measured), known.sum(axis=1, keepdims=True)
    mean = measured.sum(axis=1, keepdims=True) / np.maximum(counts, 1)
    varying = measured - mean * known if counts.max() >= 4 else measured
    return bool(error < _NO_BETTER * energy(varying))


def useless_warning(report: dict[str, Any]) -> str | None:
    """What to say if a fit's `report`, of this release or an earlier one, shows it is nonsense."""
    error = report.get("held_out_error_db")
    if report.get("usable", error is None or error < 0):
        return None
    figure = "" if error is None else f" (held-out error {error:+.1f} dB)"
    return (
        f"the calibration predicts its readings no better than no model does{figure}, so do not "
        "use it: check the receiver's level, and that the cells followed the plan"
    )


def listed(names: list[str]) -> str:
    """The first few `names`, and a count of the rest."""
    rest = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


def left_out_warning(names: list[str]) -> str | None:
    """What to say of the outliers with these `names`, if there are any."""
    if len(names) == 1:
        return f"{names[0]} was left out, as an outlier"
    return f"{listed(names)} were left out, as outliers" if names else None


def cell_report(
    factors: Factors,
    variance: Reals,
    fixed: Complexes,
    nominal: Complexes,
    miswiring: faults.Miswiring,
) -> dict[str, Any]:
    """Each cell's gain and phase offset against a typical cell's, and those that are faulty."""
    confidence = confidence_of(factors, variance)
    silent = faults.find_silent(factors, variance)
    stuck = faults.find_stuck(silent, fixed, factors.directions[:, None] * nominal)
    places = np.arange(len(silent))
    states: dict[str, Flags] = {
        "dead": silent & ~stuck,
        "stuck": stuck,
        "reversed": miswiring.reversed,
        "swapped": miswiring.source != places,
        "weak": confidence < _WEAK,
    }
    status = np.select(list(states.values()), list(states), "ok")
    believed = 1 + confidence * (factors.cells - 1)
    cells = [
        {
            "element": n + 1,
            "gain_db": float(decibels(abs(believed[n]) ** 2)),
            "phase_offset_deg": float(np.angle(believed[n], deg=True)),
            "confidence": float(confidence[n]),
            "status": str(status[n]),
        }
        for n in range(len(places))
    ]
    lists = {name: (np.flatnonzero(flags) + 1).tolist() for name, flags in states.items()}
    pairs = np.column_stack([places, miswiring.source])[places < miswiring.source]
    return lists | {"swapped": (pairs + 1).tolist(), "cells": cells}


def summarise_calibration(report: dict[str, Any], *, with_warnings: bool = True) -> str:
    where = "1 direction" if report["directions"] == 1 else f"{report['directions']} directions"
    lines = [f"{report['method']}: {report['states']} states in {where}"]
    if (error := report["held_out_error_db"]) is None:
        lines.append("no states were spare to hold out, so its error on new ones is unknown")
    else:
        lines.append(f"error on {report['held_out_states']} states held out: {error:.1f} dB")
    if gate := report.get("gate"):
        lines.append(f"gate: {gate['span_ns']:g} ns wide, centred on {gate['centre_ns']:.2f} ns")
    lines.append(f"drift, taken out: {report['drift_db']:.2f} dB and {report['drift_deg']:.1f} deg")
    if report["readings_left_out"]:
        lines.append(
            f"{report['readings_left_out']} readings left out, of incomplete states or directions"
        )
    if report["coupling_db"] is not None:
        lines.append(f"coupling: {report['coupling_db']:.1f} dB of each cell's field")
    if report["setup"]:
        known = {
            key: np.round(value, 1).tolist() for key, value in report["setup"].items() if value
        }
        lines.append("set-up: " + ", ".join(f"{key} {value}" for key, value in known.items()))
    for name in ("dead", "stuck", "reversed", "swapped", "weak"):
        if report[name]:
            lines.append(f"{name}: {', '.join(map(str, report[name]))}")
    if with_warnings:
        lines += [f"warning: {warning}" for warning in report.get("warnings", ())]
    return "\n".join(lines)
