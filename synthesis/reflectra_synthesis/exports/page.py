"""A report as one HTML file: its plots are embedded, and it runs and requests nothing."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from reflectra_synthesis.exports.export_data import ExportData
from reflectra_synthesis.exports.page_plots import figures, peaks

_MOST_ROWS = 500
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
    facts = data.attributes()
    bench_file = facts.pop("bench_file", None)
    parts = [f"<h1>{escape(data.title)}</h1>"]
    if data.summary:
        parts.append(f"<pre>{escape(data.summary)}</pre>")
    if data.values.size:
        parts += [_figure(caption, figure) for caption, figure in figures(data)]
        cells = data.row == "element"
        columns = data.labels if cells else peaks(data)
        rows = list(zip(*(column.tolist() for column in columns.values()), strict=True))
        if cells:
            rows.sort(key=lambda row: row[-1] == "ok")
        parts += [f"<h2>{'Cells, suspects first' if cells else 'Peaks'}</h2>"]
        parts += [_table(list(columns), rows[:_MOST_ROWS])]
        if len(rows) > _MOST_ROWS:
            parts.append(f"<p>The first {_MOST_ROWS} of {len(rows):,}.</p>")
    else:
        parts.append(f"<p>It has no {data.row}s.</p>")
    parts += ["<h2>Provenance</h2>", _table([], (row for row in facts.items() if row[1] != ""))]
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


def _figure(caption: str, figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110, metadata={"Software": None})
    source, words = base64.b64encode(image.getvalue()).decode(), escape(caption)
    return (
        f'<figure><img alt="{words}" src="data:image/png;base64,{source}">'
        f"<figcaption>{words}</figcaption></figure>"
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)] if header else []
    lines += ["".join(f"<td>{escape(_shown(cell))}</td>" for cell in row) for row in rows]
    return "<table>" + "\n".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _shown(value: object) -> str:
    return f"{round(value, 3) + 0.0:g}" if isinstance(value, float) else str(value)
