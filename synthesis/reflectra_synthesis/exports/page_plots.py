"""The plots of an HTML report, and its table of peaks."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.description.quantities import middle_of
from reflectra_synthesis.exports.export_data import Columns, ExportData
from reflectra_synthesis.goals.levels import field_db

_MOST_STATES = 6
_MOST_CUTS = 4
_RANGE_DB = 50


def figures(data: ExportData) -> Iterator[tuple[str, Figure]]:
    """Each with its caption."""
    if data.row == "element":
        yield "Each cell against a typical one. Suspects are ringed.", _cells(data)
        return
    middle = middle_of(data.frequencies_ghz.tolist())
    levels, groups = field_db(data.values[:, :, middle]), data.groups()
    at, unit = f"at {data.frequencies_ghz[middle]:g} GHz", data.units("db")
    if data.row == "point" and ("" in data.labels["beam"] and len(groups) > 1):
        figure, axes = _sheet("point", unit)
        axes.plot(data.labels["point"], levels[0], ".", markersize=3)
        yield f"Every reading {at}, in the order taken.", figure
        return
    shown = groups[:_MOST_STATES]
    some = f" The first {len(shown)} of {len(groups)} states." if len(groups) > len(shown) else ""
    figure, axes = _sheet("θ (degrees)", unit)
    maps = []
    for name, rows in shown:
        if len(np.unique(data.labels["phi_deg"][rows])) > _MOST_CUTS:
            maps.append((name, rows))
        else:
            _cuts(axes, data, _name(data, name, rows), rows, levels)
    if axes.lines:
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, high - _RANGE_DB - 10), high)
        figure.legend(loc="outside right upper", fontsize=8)
        yield f"Cuts {at}.{' Dashed: cross-polar.' * (len(levels) > 1)}{some}", figure
    for name, rows in maps:
        yield f"{_name(data, name, rows)} {at}.{some}", _map(data, rows, levels[0, rows])
    if len(data.frequencies_ghz) > 1:
        figure, axes = _sheet("frequency (GHz)", unit)
        order = np.argsort(data.frequencies_ghz)
        for name, rows in shown:
            sweep = field_db(data.values[0, rows[levels[0, rows].argmax()], order])
            axes.plot(data.frequencies_ghz[order], sweep, ".-", label=_name(data, name, rows))
        figure.legend(loc="outside right upper", fontsize=8)
        yield f"The sweep in the direction that is strongest {at}.{some}", figure


def peaks(data: ExportData) -> Columns:
    """The strongest row of each state, at the middle frequency."""
    middle = middle_of(data.frequencies_ghz.tolist())
    levels = field_db(data.values[0, :, middle])
    best = [rows[levels[rows].argmax()] for _, rows in data.groups()]
    names = ("state", "beam", "polarization", "theta_deg", "phi_deg")
    return {name: data.labels[name][best] for name in names if name in data.labels} | {
        "frequency_ghz": np.full(len(best), data.frequencies_ghz[middle]),
        "db": levels[best],
    }


def _name(data: ExportData, group: str, rows: Integers) -> str:
    """A beam's name is drawn only if the font is sure to have it. The table has them all."""
    beam = str(data.labels["beam"][rows[0]]) if "beam" in data.labels else ""
    plain = beam and beam.isascii() and not set(beam) & set("$\\")
    return group.replace("-", " ") + (f": {beam[:24]}" if plain else "")


def _sheet(across: str, up: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel=across, ylabel=up)
    axes.grid(alpha=0.3)
    return figure, axes


def _cuts(axes: Axes, data: ExportData, name: str, rows: Integers, levels: Reals) -> None:
    theta, phi = data.labels["theta_deg"], data.labels["phi_deg"]
    for plane in np.unique(phi[rows]):
        cut = rows[phi[rows] == plane]
        cut = cut[np.argsort(theta[cut], kind="stable")]
        (line,) = axes.plot(theta[cut], levels[0, cut], ".-", label=f"{name}, φ = {plane:g}°")
        for cross in levels[1:]:
            axes.plot(theta[cut], cross[cut], "--", color=line.get_color())


def _map(data: ExportData, rows: Integers, levels: Reals) -> Figure:
    figure = Figure(figsize=(6.5, 5.2), layout="constrained")
    axes = figure.add_subplot(xlabel="u", ylabel="v", aspect="equal")
    u, v, size = data.labels["u"][rows], data.labels["v"][rows], min(max(9e4 / len(rows), 1), 80)
    low = max(levels.min(), levels.max() - _RANGE_DB)
    dots = axes.scatter(u, v, size, levels, marker="s", linewidths=0, vmin=low)
    figure.colorbar(dots, label=data.units("db"))
    return figure


def _cells(data: ExportData) -> Figure:
    figure = Figure(figsize=(9, 4), layout="constrained")
    x, y, suspect = data.labels["x_mm"], data.labels["y_mm"], data.labels["status"] != "ok"
    size = min(max(2e4 / len(x), 1), 250)
    panels = {"gain_db": "gain (dB)", "phase_offset_deg": "phase offset (degrees)"}
    for axes, (name, title) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        values = data.labels[name]
        reach = max(np.abs(values if suspect.all() else values[~suspect]).max(), 0.1)
        dots = axes.scatter(x, y, size, values, cmap="coolwarm", vmin=-reach, vmax=reach)
        axes.scatter(x[suspect], y[suspect], size * 1.5, facecolors="none", edgecolors="black")
        axes.set(xlabel="x (mm)", ylabel="y (mm)", title=title)
        axes.set_aspect("equal", adjustable="datalim")
        axes.margins(0.1)
        figure.colorbar(dots)
    return figure
