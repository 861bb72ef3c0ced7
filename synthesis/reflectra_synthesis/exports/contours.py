"""Gain contours over a beam's zones."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.coverage import OUTSIDE
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.coverage.satellite import Satellite
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.levels import decibels, power_of
from reflectra_synthesis.goals.limit import Zone
from reflectra_synthesis.reports.report import Report, row_name, rows_of

_SIDE, _RANGE_DB, _MAX_NAMES = 301, 36, 30
_COLOURS = ("tab:red", "tab:orange", "tab:green", "tab:purple", "tab:brown", "tab:pink")
_STYLES = ("solid", "dashed", "dotted", "dashdot")


def plot_contours(
    axes: Axes, antenna: Antenna, state: Complexes, report: Report, goal: Goal
) -> None:
    """Shade the middle frequency's gain, and draw each floor's contour at its frequencies.

    Args:
        axes: Where to draw.
        antenna: What radiates.
        state: Its complex state, (F, N).
        report: That state's report.
        goal: Has the zones and their limits.
    """
    named = [zone for zone in goal.zones if zone.name != OUTSIDE] or list(goal.zones)
    u, v = _window(named, antenna)
    grid = u + 1j * v[:, None]
    level = decibels(power_of(antenna.radiate(state, Points(grid))[:, 0])).reshape(-1, *grid.shape)
    level[:, np.abs(grid) > 1] = np.nan
    top = np.ceil(np.nanmax(level[antenna.middle]))
    shades = top + np.arange(-_RANGE_DB, 1, 3)
    image = axes.contourf(
        u, v, level[antenna.middle], shades, cmap="Blues", alpha=0.6, extend="min"
    )
    axes.figure.colorbar(image, label=f"gain (dBi) at {row_name(report)}", shrink=0.7)
    _draw_floors(axes, u, v, level, antenna, report, goal)
    for zone in goal.zones:
        rings = [np.column_stack([ring.real, ring.imag]) for ring in zone.rings]
        style = "solid" if any(zone is other for other in named) else "dotted"
        axes.add_collection(LineCollection(rings, colors="k", linewidths=1, linestyles=style))
        if style == "dotted":
            axes.plot([], [], "k:", linewidth=1, label="edge of outside")
    for zone in named[:_MAX_NAMES]:
        place = _name_place(zone, named)
        axes.text(
            place.real, place.imag, zone.name, ha="center", va="center", parse_math=False
        ).set_path_effects([withStroke(linewidth=2.5, foreground="white")])
    if missed := [limit for limit in report.get("limits", ()) if not limit["met"]]:
        axes.plot([k["u"] for k in missed], [k["v"] for k in missed], "kx", label="worst miss")
    axes.set(xlim=u[[0, -1]], ylim=v[[0, -1]], xlabel="u", ylabel="v")
    axes.set(aspect="equal", title="Coverage")
    if antenna.satellite:
        limb = Satellite(antenna.satellite).limb
        axes.plot(*np.vstack([limb, limb[:1]]).T, color="0.4", linewidth=2, label="Earth's limb")
        axes.set(xlim=u[[-1, 0]], xlabel="u (west is to the left, as on a map)")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=4, fontsize="small")


def _window(zones: list[Zone], antenna: Antenna) -> list[Reals]:
    """A square around the zones, with room for the beam's skirt."""
    points = np.concatenate([ring for zone in zones for ring in zone.rings])
    parts = (points.real, points.imag)
    half = 0.55 * max(np.ptp(part) for part in parts) + 2 * antenna.lobe_uv.min()
    middles = [(part.min() + part.max()) / 2 for part in parts]
    return [np.linspace(max(m - half, -1), min(m + half, 1), _SIDE) for m in middles]


def _draw_floors(
    axes: Axes, u: Reals, v: Reals, level: Reals, antenna: Antenna, report: Report, goal: Goal
) -> None:
    peaks = [each["gain_dbi"] for each in report.get("frequencies", [report])]
    floors: dict[tuple[float, bool], set[int]] = {}
    for limit in goal.limits:
        if limit.zone and limit.kind == "min":
            bands = np.flatnonzero(np.isfinite(limit.level_db).any(axis=1)).tolist()
            key = float(np.nanmax(limit.level_db)), limit.absolute
            floors.setdefault(key, set()).update(bands)
    if not floors:
        floors[-3.0, False] = set(range(len(level)))
    for place, (floor, absolute) in enumerate(sorted(floors, reverse=True)[: 2 * len(_COLOURS)]):
        colour = _COLOURS[place % len(_COLOURS)]
        axes.plot([], [], color=colour, label=f"{floor:g} {'dBi' if absolute else 'dB'}")
        for f in floors[floor, absolute]:
            height = floor + (0 if absolute else peaks[f])
            style = _STYLES[f % len(_STYLES)]
            axes.contour(u, v, level[f], [height], colors=colour, linewidths=1.2, linestyles=style)
    if 1 < len(level) <= len(_STYLES):
        for row, style in zip(rows_of(antenna), _STYLES, strict=False):
            axes.plot([], [], color="0.3", linestyle=style, label=row_name(row))


def _name_place(zone: Zone, zones: list[Zone]) -> complex:
    """The point of a zone that is furthest from every zone's border, and clear of smaller zones."""
    from matplotlib.path import Path
    from scipy.spatial import KDTree

    def plane(points: Complexes) -> Reals:
        return np.column_stack([points.real, points.imag])

    points = plane(zone.directions[:: max(len(zone.directions) // 1000, 1)])
    edges = [other.directions[other.shares == other.shares[0]] for other in zones]
    room = KDTree(plane(np.concatenate(edges))).query(points)[0]
    for other in zones:
        if 0 < _span(other) < _span(zone):
            room[Path(plane(other.rings[0])).contains_points(points)] *= 1e-3
    return complex(*points[room.argmax()])


def _span(zone: Zone) -> float:
    return float(np.ptp(zone.directions.real) * np.ptp(zone.directions.imag))
