"""What a fit says about itself and about each cell."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.calibration import faults
from reflectra_synthesis.calibration.checks import (
    CELL_FAULTS,
    FALSE_ALARM_RATE,
    LESS_NOISE,
    MORE_DIRECTIONS,
    check,
    describe_checks,
)
from reflectra_synthesis.calibration.regression import energy
from reflectra_synthesis.calibration.setup_report import describe_setup, unfixed_setup
from reflectra_synthesis.calibration.structure import Factors, confidence_of
from reflectra_synthesis.calibration.swaps import Swaps
from reflectra_synthesis.goals.levels import decibels
from reflectra_synthesis.reports.summary import RELATIVE_GAIN

_WEAK = 0.5
_TOO_STRONG = 2.0  # of a typical cell's field: such a cell may have the wire of one that looks dead
_NO_BETTER = 0.7  # of the readings' variance: an error this large could be luck
_POOR = 0.1  # of the same: with a larger error, the model's geometry is not to be believed
_MOST_LISTED = 10
_MORE_PHASES = "measure more random states; cells with only two phases cannot show reversal"
_MORE_STATES = (
    f"measure twice as many random states as there are cells, with phase, and {MORE_DIRECTIONS}"
)
_BETTER_MODEL = (
    "lower the held-out error: measure more random states, with less noise and fewer echoes"
)


@dataclass(frozen=True)
class Evidence:
    """What a fit knows about its cells, beside their factors.

    Attributes:
        swaps: The test for swapped wires, or None if it was not made.
        reversal: The test for reversed cells, or None.
        inflation: How many times the factors' true variance may exceed the stated one.
        degrees_of_freedom: Of the estimate of the noise, in complex numbers.
    """

    swaps: Swaps | None = None
    reversal: faults.Finding | None = None
    inflation: float = 1.0
    degrees_of_freedom: float = np.inf


def error_db(predicted: Complexes, measured: Complexes) -> float | None:
    """The power of the difference over that of the readings, or None with no readings."""
    if not measured.any():
        return None
    return float(decibels(float(energy(predicted - measured) / energy(measured))))


def predicts(predicted: Complexes, measured: Complexes, known: Flags) -> bool:
    """Whether a model beats a constant. The arguments are those of `unexplained_share`."""
    return unexplained_share(predicted, measured, known) < _NO_BETTER


def unexplained_share(predicted: Complexes, measured: Complexes, known: Flags) -> float:
    """A model's error, over that of the guess that the cells make no difference to the readings.

    Args:
        predicted: The model's readings (F, S, M).
        measured: The real ones. Both are zero where they are not `known`.
        known: Which readings count.
    """
    error, counts = energy(predicted - measured), known.sum(axis=1, keepdims=True)
    mean = measured.sum(axis=1, keepdims=True) / np.maximum(counts, 1)
    varying = measured - mean * known if counts.max() >= 4 else measured
    return float(error / energy(varying)) if varying.any() else np.inf


def useless_warning(report: dict[str, Any]) -> str | None:
    """What to say if a fit's `report`, of this release or an earlier one, shows it is nonsense."""
    error = report.get("held_out_error_db")
    if report.get("usable", error is None or error < 0):
        return None
    if verdict := report.get("verdict"):
        return str(verdict)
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
    evidence: Evidence | None = None,
) -> dict[str, Any]:
    """Each cell's gain and phase offset against a typical cell's, and those that are faulty.

    Args:
        factors: The measured factors, not drawn towards nominal.
        variance: (N,) the variance that noise leaves in each cell's factor.
        fixed: (M,) the part of the readings that no setting changes.
        nominal: (M, N) each cell's nominal pattern.
        miswiring: The wiring that the model uses.
        evidence: What else the fit tested. With None, it did not test the wiring.
    """
    evidence, places = evidence or Evidence(), np.arange(len(variance))
    confidence = confidence_of(factors, variance)
    expected = factors.directions[:, None] * nominal
    silent = faults.find_silent(
        factors.cells,
        variance * evidence.inflation,
        np.sqrt(energy(expected, 0)),
        evidence.degrees_of_freedom,
    )
    # A centre cell on a corner's wire looks as weak as a dead one.
    unresolved = evidence.swaps.unresolved if evidence.swaps else places < 0
    quiet = silent.found & ~unresolved
    too_strong = np.abs(factors.cells) - 3 * np.sqrt(variance) > _TOO_STRONG
    if evidence.swaps is None and too_strong.any():
        quiet &= np.abs(factors.cells) < 3 * np.sqrt(variance)
    reversal = evidence.reversal or faults.Finding.untested(len(places))
    if reversal.likely is not None:  # a reversed cell does not follow its own settings either
        quiet &= ~reversal.likely
    stuck = faults.find_stuck(quiet, fixed, expected)
    states: dict[str, Flags] = {
        "dead": quiet & ~stuck.found,
        "stuck": stuck.found,
        "reversed": miswiring.reversed,
        "swapped": miswiring.source != places,
        "weak": confidence < _WEAK,
    }
    seen, turned = (
        float(np.where(silent.found, quiet, silent.visible).mean()),
        float(reversal.visible.mean()),
    )
    told = float(stuck.visible[quiet].mean()) if quiet.any() else 1.0
    coverage = {
        "dead": (seen, LESS_NOISE),
        "stuck": (seen * told, MORE_DIRECTIONS if told < 1 else LESS_NOISE),
        "reversed": (turned, LESS_NOISE if turned else _MORE_PHASES),
        "swapped": (evidence.swaps.coverage, MORE_DIRECTIONS)
        if evidence.swaps
        else (0.0, _MORE_STATES),
    }
    checks = {name: check(states[name].any(), *coverage[name]) for name in CELL_FAULTS}
    if unresolved.any():
        checks["swapped"] = check(states["swapped"].any(), 0.0, MORE_DIRECTIONS)
    checks["swapped"]["unresolved"] = (np.flatnonzero(unresolved) + 1).tolist()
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
    return lists | {
        "swapped": (pairs + 1).tolist(),
        "checks": checks,
        "false_alarm_rate": FALSE_ALARM_RATE,
        "gain_scale": "relative",
        "cells": cells,
    }


def judged_findings(report: dict[str, Any], unexplained: float) -> dict[str, Any]:
    """Withdraw what a poor model cannot support, and warn of wiring that is still in doubt.

    Args:
        report: A fit's whole report.
        unexplained: The share of the held-out readings' variance that the model misses.
    """
    if unexplained > _POOR:
        report = report | {"setup": None, "setup_uncertainty": None}
        report["checks"] = unfixed_setup(report["checks"], _BETTER_MODEL)
    if unexplained > _NO_BETTER:
        report |= {name: [] for name in CELL_FAULTS}
        report["checks"] |= {name: check(False, 0.0, _BETTER_MODEL) for name in CELL_FAULTS}
        report["checks"]["swapped"]["unresolved"] = []
        report["cells"] = [
            cell | {"status": "weak" if cell["confidence"] < _WEAK else "ok"}
            for cell in report["cells"]
        ]
    if cells := report["checks"]["swapped"]["unresolved"]:
        warning = (
            f"elements {listed([str(n) for n in cells])} seem to be miswired, but these readings "
            "cannot tell which is swapped with which, so beams in other directions may be wrong: "
            f"check their wires, or {MORE_DIRECTIONS}"
        )
        report = report | {"warnings": [*report["warnings"], warning]}
    return report


def shows_miswiring(report: dict[str, Any]) -> bool:
    """Whether a fit's `report` has reversed or swapped cells, named or in doubt."""
    return bool(
        report["reversed"] or report["swapped"] or report["checks"]["swapped"]["unresolved"]
    )


def with_wiring_checks(report: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    """A `report` that did not test the wiring, with the checks of an `other` that did."""
    return report | {
        "checks": report["checks"]
        | {name: other["checks"][name] for name in ("reversed", "swapped")}
    }


def summarise_calibration(report: dict[str, Any], *, with_warnings: bool = True) -> str:
    where = "1 direction" if report["directions"] == 1 else f"{report['directions']} directions"
    lines = [f"{report['method']}: {report['states']} states in {where}"]
    if (error := report["held_out_error_db"]) is None:
        lines.append("no states were spare to hold out, so its error on new ones is unknown")
    else:
        lines.append(f"error on {report['held_out_states']} states held out: {error:.1f} dB")
    if report.get("mean_error_db") is not None:
        lines[-1] += (
            f"; of the mean {report['mean_error_db']:.1f} dB; "
            f"of the uncalibrated model {report['uncalibrated_error_db']:.1f} dB"
        )
    if "verdict" in report:
        lines.append(f"verdict: {report['verdict']}")
    if report.get("readings_unusable"):
        lines.append(f"{report['readings_unusable']} readings left out, as unusable")
    if gate := report.get("gate"):
        lines.append(f"gate: {gate['span_ns']:g} ns wide, centred on {gate['centre_ns']:.2f} ns")
    lines.append(f"drift, taken out: {report['drift_db']:.2f} dB and {report['drift_deg']:.1f} deg")
    if report["readings_left_out"]:
        lines.append(
            f"{report['readings_left_out']} readings left out, of incomplete states or directions"
        )
    if report["coupling_db"] is not None:
        lines.append(f"coupling: {report['coupling_db']:.1f} dB of each cell's field")
    lines += describe_setup(report)
    for name in ("dead", "stuck", "reversed", "swapped", "weak"):
        if report[name]:
            lines.append(f"{name}: {', '.join(map(str, report[name]))}")
    lines += describe_checks(report)
    if report.get("gain_scale") == "relative":
        lines.append(RELATIVE_GAIN)
    if with_warnings:
        lines += [f"warning: {warning}" for warning in report.get("warnings", ())]
    return "\n".join(lines)
