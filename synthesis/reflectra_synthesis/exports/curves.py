"""A cell's curve as a table, as figures and as a plot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.printed.curve import NOTHING, ReflectionCurve
from reflectra_synthesis.formats.writing import csv_text
from reflectra_synthesis.goals.levels import field_db

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def curve_csv(curve: ReflectionCurve, frequencies_ghz: Sequence[float]) -> str:
    """`curve` as CSV, with one block of ascending rows for each of its `frequencies_ghz`."""
    columns = {curve.name: curve.values, **_polar("", curve.co)}
    if len(frequencies_ghz) > 1:
        columns["frequency_ghz"] = np.array(frequencies_ghz)[:, None]
    if _has_cross(curve):
        columns |= _polar("cross_", curve.cross)
    rows = np.stack(np.broadcast_arrays(*columns.values()), axis=-1).reshape(-1, len(columns))
    return csv_text(list(columns), rows.tolist())


def curve_report(curve: ReflectionCurve, frequencies_ghz: Sequence[float]) -> dict[str, Any]:
    """The figures of `curve` at each of its `frequencies_ghz`, and the worst of them."""
    bands = [
        {
            "frequency_ghz": frequency,
            "phase_span_deg": round(float(np.ptp(_unwrapped_deg(co))), 2),
            "max_loss_db": round(float(-field_db(co).min()), 4) + 0.0,
            "max_loss_at": float(curve.values[np.abs(co).argmin()]),
            "max_cross_db": round(float(field_db(cross).max()), 2) if _has_cross(curve) else None,
        }
        for frequency, co, cross in zip(frequencies_ghz, curve.co, curve.cross, strict=True)
    ]
    return {
        "sweep": curve.name,
        "range": [float(curve.values[0]), float(curve.values[-1])],
        "points": len(curve.values),
        "held": dict(curve.held),
        "reflected": curve.reflected,
        "phase_span_deg": min(band["phase_span_deg"] or 0.0 for band in bands),
        "max_loss_db": max(band["max_loss_db"] or 0.0 for band in bands),
        "frequencies": bands,
        "warnings": list(curve.warnings),
    }


def plot_curve(title: str, curve: ReflectionCurve, frequencies_ghz: Sequence[float]) -> "Figure":
    """The phase and magnitude of `curve` at each of its `frequencies_ghz`, under `title`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 7), layout="constrained")
    figure.suptitle(title, parse_math=False)
    phase, level, *rest = figure.subplots(3 if _has_cross(curve) else 2, sharex=True)
    style = ".-" if len(curve.values) < 70 else "-"
    for frequency, co, cross in zip(frequencies_ghz, curve.co, curve.cross, strict=True):
        phase.plot(curve.values, _unwrapped_deg(co), style, label=f"{frequency:g} GHz")
        level.plot(curve.values, np.round(field_db(co), 6), style)
        for axes in rest:
            axes.plot(curve.values, np.maximum(field_db(cross), -80), style)
    labels = ("Phase, unwrapped (°)", "Magnitude (dB)", "Cross-polar (dB)")
    for axes, label in zip(figure.axes, labels, strict=False):
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    figure.axes[-1].set_xlabel(curve.name, parse_math=False)
    phase.legend()
    return figure


def _has_cross(curve: ReflectionCurve) -> bool:
    return bool(np.abs(curve.cross).max() > NOTHING)


def _polar(prefix: str, fields: Complexes) -> dict[str, Reals]:
    return {
        f"{prefix}magnitude": np.round(np.abs(fields), 7),
        f"{prefix}phase_deg": np.round(np.degrees(np.angle(fields)), 4),
    }


def _unwrapped_deg(fields: Complexes) -> Reals:
    return np.asarray(np.degrees(np.unwrap(np.angle(np.where(np.abs(fields) > 1e-8, fields, 0)))))
