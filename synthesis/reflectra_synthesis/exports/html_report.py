"""A report as one HTML file: its plots are embedded, and it runs and requests nothing."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from html import escape

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.description.quantities import middle_of
from reflectra_synthesis.exports.export_data import Columns, ExportData
from reflectra_synthesis.goals.levels import field_db

_MAX_ROWS = 500
_MAX_STATES = 6
_MAX_CUTS = 4
_RANGE_DB = 50
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1, td { overflow-wrap: anywhere } h2 { margin-top: 2rem } img { max-width: 100% }
table { border-collapse: collapse } figure { margin: 1rem 0; break-inside: avoid }
th, td { text-align: left; vertical-align: top; padding: .2rem 1.2rem .2rem 0;
  border-bottom: 1px solid #ddd }
td:first-child { white-space: nowrap } pre { white-space: pre-wrap; overflow-wrap: anywhere }
figcaption { color: #555 }
"""


def report_page(data: ExportData) -> str:
    """The page for `data`: its summary, plots, peaks or cells, and provenance."""
    facts = data.attributes()
    bench_file = facts.pop("bench_file", None)
    parts = [f"<h1>{escape(data.title)}</h1>"]
    if data.summary:
        parts.append(f"<pre>{escape(data.summary)}</pre>")
    if data.values.size:
        parts += [_figure_html(caption, figure) for caption, figure in _figures(data)]
        cells = data.row == "element"
        columns = data.labels if cells else _peaks(data)
        rows = list(zip(*(column.tolist() for column in columns.values()), strict=True))
        if cells:
            rows.sort(key=lambda row: row[-1] == "ok")
        parts += [f"<h2>{'Cells, suspects first' if cells else 'Peaks'}</h2>"]
        parts += [_table_html(list(columns), rows[:_MAX_ROWS])]
        if len(rows) > _MAX_ROWS:
            parts.append(f"<p>The first {_MAX_ROWS} of {len(rows):,}.</p>")
    else:
        parts.append(f"<p>It has no {data.row}s.</p>")
    parts += [
        "<h2>Provenance</h2>",
        _table_html([], (row for row in facts.items() if row[1] != "")),
    ]
    if bench_file:
        parts += ["<h2>Bench file</h2>", f"<pre>{escape(str(bench_file))}</pre>"]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(data.title)}</title><style>{_STYLE}</style></head><body>\n"
        + "\n".join(parts)
        + "\n</body></html>\n"
    )


def _figure_html(caption: str, figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    source, words = base64.b64encode(image.getvalue()).decode(), escape(caption)
    return (
        f'<figure><img alt="{words}" src="data:image/png;base64,{source}">'
        f"<figcaption>{words}</figcaption></figure>"
    )


def _table_html(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)] if header else []
    lines += ["".join(f"<td>{escape(_shown(cell))}</td>" for cell in row) for row in rows]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _shown(value: object) -> str:
    return f"{round(value, 3) + 0.0:g}" if isinstance(value, float) else str(value)


def _figures(data: ExportData) -> Iterator[tuple[str, Figure]]:
    """Each with its caption."""
    if data.row == "element":
        yield "Each cell against a typical one. Suspects are ringed.", _cells(data)
        return
    middle = middle_of(data.frequencies_ghz.tolist())
    levels, groups = field_db(data.values[:, :, middle]), data.groups()
    at, unit = f"at {data.frequencies_ghz[middle]:g} GHz", data.units("db")
    if data.row == "point" and ("" in data.labels["beam"] and len(groups) > 1):
        figure, axes = _line_plot("point", unit)
        axes.plot(data.labels["point"], levels[0], ".", markersize=3)
        yield f"Every reading {at}, in the order taken.", figure
        return
    shown = groups[:_MAX_STATES]
    some = f" The first {len(shown)} of {len(groups)} states." if len(groups) > len(shown) else ""
    figure, axes = _line_plot("θ (degrees)", unit)
    maps = []
    for name, rows in shown:
        if len(np.unique(data.labels["phi_deg"][rows])) > _MAX_CUTS:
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
        figure, axes = _line_plot("frequency (GHz)", unit)
        order = np.argsort(data.frequencies_ghz)
        for name, rows in shown:
            sweep = field_db(data.values[0, rows[levels[0, rows].argmax()], order])
            axes.plot(data.frequencies_ghz[order], sweep, ".-", label=_name(data, name, rows))
        figure.legend(loc="outside right upper", fontsize=8)
        yield f"The sweep in the direction that is strongest {at}.{some}", figure


def _peaks(data: ExportData) -> Columns:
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


def _line_plot(across: str, up: str) -> tuple[Figure, Axes]:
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
