"""One sheet of plots for a state: the cells and their metal, u–v maps, cuts, and any coverage."""

import io
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.figure import Figure, SubFigure

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.lobes import GainGrid, gain_grid
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.exports.artwork import metal_mm
from reflectra_synthesis.exports.contours import plot_contours
from reflectra_synthesis.exports.cuts import planes, plot_cut
from reflectra_synthesis.formats.artwork import colour_of
from reflectra_synthesis.formats.writing import check_writable, write_whole
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.levels import decibels
from reflectra_synthesis.reports.report import Report, row_name

_KINDS = (".png", ".svg", ".pdf")
_MAP_RANGE_DB = 40


def check_plot_path(path: Path) -> None:
    """Refuse `path` if it cannot be written, or does not name an image format."""
    check_writable(path)
    if path.suffix.lower() not in _KINDS:
        raise InputError(f"{path}: a plot's name must end in {', '.join(_KINDS)}")


def save_figure(figure: Figure, path: Path) -> None:
    """Write `figure` to `path`, in the format that the suffix names."""
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix.lower()[1:], dpi=130)
    write_whole(path, image.getvalue())


def plot_state(
    title: str, antenna: Antenna, state: Complexes, report: Report, goal: Goal | None = None
) -> Figure:
    """Draw the sheet.

    Args:
        title: Heads the sheet, before the gain.
        antenna: What radiates.
        state: Its complex state, (F, N).
        report: That state's report.
        goal: Has the limits and zones to draw, if there are any.
    """
    covering = goal is not None and bool(goal.zones)
    metal = {}
    if antenna.printed_cell and antenna.geometry is not None:
        metal = metal_mm(antenna.printed_cell, antenna.geometry, antenna.positions_m)
    maps = 1 + bool(metal) + antenna.channels
    width = 11 + 4 * (maps - 2)
    figure = Figure(figsize=(width + 8 * covering, 8.5), layout="constrained")
    sheet: Figure | SubFigure = figure
    if goal and covering:
        halves = figure.add_gridspec(1, 2, width_ratios=[8, width])
        left, sheet = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
        plot_contours(left.subplots(), antenna, state, report, goal)
    tiers = sheet.add_gridspec(2, 1, height_ratios=[4, 3])
    upper, lower = sheet.add_subfigure(tiers[0]), sheet.add_subfigure(tiers[1])
    top, cuts = iter(upper.subplots(1, maps)), lower.subplots(1, 2)
    figure.suptitle(
        f"{title}: {report['gain_dbi']:.2f} dBi at {row_name(report)}",
        parse_math=False,
    )
    if metal:
        _plot_metal(next(top), metal)
    _plot_cells(next(top), antenna, state, report)
    pattern = gain_grid(antenna, state, least_side=301)
    for channel, axes in enumerate(top):
        _plot_uv_map(axes, pattern, antenna.middle, channel, report)
    for axes, plane in zip(cuts, planes(report, goal), strict=True):
        plot_cut(axes, antenna, state, report, goal, plane)
    return figure


def _plot_metal(axes: Axes, metal: dict[int, Reals]) -> None:
    for layer, corners in sorted(metal.items()):
        shapes = PolyCollection(list(corners.reshape(-1, 4, 2)), linewidths=0)
        shapes.set(facecolor=colour_of(layer, metal), label=f"layer {layer}")
        axes.add_collection(shapes)
    axes.autoscale_view()
    axes.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)", title="Layout, from the front")
    if len(metal) > 1:
        axes.legend(loc="upper right", fontsize="small")


def _plot_cells(axes: Axes, antenna: Antenna, state: Complexes, report: Report) -> None:
    places = antenna.positions_m[:, :2] * 1e3
    size = 0.92e3 * np.sqrt(antenna.layout.area_m2 or 1e-4)
    dots = EllipseCollection(
        size, size, 0, units="xy", offsets=places, offset_transform=axes.transData, cmap="twilight"
    )
    dots.set_array(np.degrees(np.angle(state[min(antenna.middle, len(state) - 1)])) % 360)
    dots.set_clim(0, 360)
    axes.add_collection(dots)
    axes.update_datalim([places.min(axis=0) - size, places.max(axis=0) + size])
    axes.autoscale_view()
    band = f"\nat {row_name(report)}" if len(state) > 1 else ""
    axes.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)", title=f"Cells, from the front{band}")
    axes.figure.colorbar(dots, label="phase (°)", ticks=range(0, 361, 90), shrink=0.85)


def _plot_uv_map(axes: Axes, pattern: GainGrid, row: int, channel: int, report: Report) -> None:
    """Each channel's shades run down from its own peak."""
    level = np.where(np.abs(pattern.directions) <= 1, decibels(pattern.gain[row, channel]), np.nan)
    top = float(np.nanmax(level))
    extent = (pattern.u[0], pattern.u[-1], pattern.v[0], pattern.v[-1])
    image = axes.imshow(level, origin="lower", extent=extent, vmin=top - _MAP_RANGE_DB, vmax=top)
    axes.plot(report["u"], report["v"], "k+")
    title = f"Cross-polar, up to {top - report['gain_dbi']:.1f} dB" if channel else "Pattern"
    axes.set(xlabel="u", ylabel="v", title=title)
    axes.figure.colorbar(image, label="gain (dBi)", shrink=0.85)
