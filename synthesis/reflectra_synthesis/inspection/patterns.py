"""A pattern's extent, and its peak at each frequency."""

import warnings
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import FileWarning
from reflectra_synthesis.formats.patterns.pattern import Pattern
from reflectra_synthesis.goals.levels import field_db
from reflectra_synthesis.inspection.result import (
    Inspection,
    LinePlot,
    ScatterPlot,
    extent,
    extent_text,
    shortened,
)

_UNITS = {"gain": "dBi", "directivity": "dBi", "volts": "dBV", "relative": "dB"}
_DEPTH_DB = 60


def inspect_pattern(pattern: Pattern) -> Inspection:
    """The extent and peaks of `pattern`. Its warnings are issued as `FileWarning`."""
    for warning in pattern.warnings:
        warnings.warn(warning, FileWarning, stacklevel=1)
    levels = field_db(np.hypot(abs(pattern.field[:, 0]), abs(pattern.field[:, 1])))
    if pattern.places is None:
        axes = {"theta_deg": np.degrees(pattern.theta), "phi_deg": np.degrees(pattern.phi)}
    else:
        axes = {"x": pattern.places[:, 0], "y": pattern.places[:, 1]}
    axes = {name: np.round(values, 6) + 0.0 for name, values in axes.items()}
    named = pattern.frequencies_ghz
    peaks: list[dict[str, Any]] = [
        {"frequency_ghz": float(named[number]) if named else None, "peak_db": float(own.max())}
        | {f"peak_{name}": float(values[own.argmax()]) for name, values in axes.items()}
        for number, own in enumerate(levels)
    ]
    best = int(levels.max(axis=1).argmax())
    facts: dict[str, Any] = {k: v for k, v in peaks[best].items() if k != "frequency_ghz"}
    facts |= {
        "peak_frequency_ghz": peaks[best]["frequency_ghz"],
        "scale": pattern.scale,
        "phase": pattern.phase,
        "polarization": _polarization(pattern, best, int(levels[best].argmax())),
        "ranges": {name: extent(values) for name, values in axes.items()},
        "frequencies": peaks,
    }
    names = [f"{named[n]:g} GHz" if named else f"set {n + 1}" for n in range(len(levels))]
    unit = _UNITS[pattern.scale]
    quantity = pattern.scale if unit == "dBi" else "field"
    lines = [", ".join(extent_text(*pair) for pair in facts["ranges"].items())]
    lines += shortened(
        [
            f"{name}: peak {quantity} {peak['peak_db']:.3f} {unit} at "
            + ", ".join(f"{axis} {peak[f'peak_{axis}']:g}" for axis in axes)
            for name, peak in zip(names, peaks, strict=True)
        ]
    )
    if not named:
        lines.append("The file does not name its frequencies.")
    if pattern.near:
        lines.append("Levels are of the first two components. A near field has no other use here.")
    elif facts["polarization"]:
        lines.append(f"The polarisation at the peak is nearest to {facts['polarization']}.")
    else:
        lines.append("It holds no phase.")
    label = f"total {quantity} ({unit})"
    return Inspection(
        "near field" if pattern.near else "pattern",
        pattern.format,
        pattern.rows or len(pattern.theta),
        facts,
        lines,
        _panels(pattern, levels[best], label, names[best]),
    )


def _polarization(pattern: Pattern, band: int, sample: int) -> str | None:
    if pattern.near or not pattern.phase:
        return None
    at = slice(sample, sample + 1)
    one = Pattern("", pattern.theta[at], pattern.phi[at], pattern.field[[band], :, at], "relative")
    return max(("x", "y", "rhcp", "lhcp"), key=lambda name: abs(one.parts(name)[0, 0, 0]))


def _panels(
    pattern: Pattern, levels: Reals, label: str, title: str
) -> list[LinePlot | ScatterPlot]:
    if pattern.places is not None:
        x, y = pattern.places.T
        return [ScatterPlot("x", "y", x, y, label, levels, _DEPTH_DB, title)]
    theta, phi = np.degrees(pattern.theta), np.round(np.degrees(pattern.phi), 6) % 360
    # θ as the radius shows the back too, which u and v would fold onto the front.
    x, y = theta * np.cos(pattern.phi), theta * np.sin(pattern.phi)
    sky = ScatterPlot("θ cos φ (°)", "θ sin φ (°)", x, y, label, levels, _DEPTH_DB, title)
    planes, plane_of, sizes = np.unique(
        np.round(phi % 180, 6), return_inverse=True, return_counts=True
    )
    full = np.flatnonzero(sizes >= max(sizes.max() / 3, 5))
    if not len(full):  # conical cuts, or scattered directions
        cones = [(cone, abs(theta - cone) < 1e-6) for cone in np.unique(np.round(theta, 6))[:6]]
        curves = [(f"θ = {cone:g}°", phi[own], levels[own]) for cone, own in cones]
        return [sky, LinePlot("φ (°)", label, curves, _DEPTH_DB, title)]
    if len(full) > 4:
        aims = np.array([0, 45, 90, phi[levels.argmax()] % 180])
        full = np.unique(full[abs(planes[full, None] - aims).argmin(axis=0)])
    signed = np.where(phi < 180, theta, -theta)
    curves = []
    for plane in full:
        own = np.flatnonzero((plane_of == plane) | (theta < 1e-6))
        own = own[np.argsort(signed[own], kind="stable")]
        curves.append((f"φ = {planes[plane]:g}°", signed[own], levels[own]))
    return [sky, LinePlot("θ (°)", label, curves, _DEPTH_DB, title)]
