"""An inspection's panels, side by side."""

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reflectra_synthesis.inspection.result import Inspection, LinePlot, ScatterPlot

_MAX_POINTS = 100_000


def draw(title: str, inspection: Inspection) -> Figure:
    """The panels of `inspection`, under `title`."""
    with rc_context({"text.parse_math": False}):  # names come from the file
        figure = Figure(figsize=(1 + 5.5 * len(inspection.panels), 5), layout="constrained")
        figure.suptitle(f"{title}: {inspection.kind} ({inspection.format})")
        row = figure.subplots(1, len(inspection.panels), squeeze=False)[0]
        for axes, panel in zip(row, inspection.panels, strict=True):
            axes.set(xlabel=panel.x_label, ylabel=panel.y_label, title=panel.title)
            if isinstance(panel, LinePlot):
                _curves(axes, panel)
            else:
                _dots(figure, axes, panel)
    return figure


def _curves(axes: Axes, panel: LinePlot) -> None:
    for name, x, y in panel.curves:
        axes.plot(x, y, marker="." if len(x) < 40 else "", linewidth=1.2, label=name[:60])
    if panel.depth:
        top = max(float(y.max()) for _, _, y in panel.curves)
        axes.set_ylim(max(axes.get_ylim()[0], top - panel.depth), top + 3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small")
    axes.grid(alpha=0.3)


def _dots(figure: Figure, axes: Axes, panel: ScatterPlot) -> None:
    kept = np.arange(len(panel.x))
    if len(kept) > _MAX_POINTS:  # at random, as a stride would beat with the grid
        kept = np.random.default_rng(0).choice(kept, _MAX_POINTS, replace=False)
    size = float(np.clip(70_000 / len(kept), 3, 120))
    if panel.values is None:
        axes.scatter(panel.x[kept], panel.y[kept], size / 2, linewidths=0)
    else:
        kept = kept[np.argsort(panel.values[kept])]  # so that the peak lies on top
        values = panel.values[kept]
        if panel.depth:
            values = np.maximum(values, values.max() - panel.depth)
        dots = axes.scatter(panel.x[kept], panel.y[kept], size, values, linewidths=0)
        dots.set_rasterized(True)
        if "phase" in panel.label:
            dots.set(array=values % 360, cmap="twilight", clim=(0, 360))
        figure.colorbar(dots, ax=axes, label=panel.label)
    axes.set_aspect("equal", adjustable="datalim")
