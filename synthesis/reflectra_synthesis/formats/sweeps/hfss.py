"""HFSS report CSV: design variables and frequency, then traces of S-parameters."""

import re
from pathlib import Path

import numpy as np

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.sweeps.traces import Trace, entry_of
from reflectra_synthesis.formats.tables.delimited import split_cells
from reflectra_synthesis.formats.tables.table import read_below

_PARTS = {
    **dict.fromkeys(("mag", "abs"), "magnitude"),
    **dict.fromkeys(("db", "db20"), "magnitude_db"),
    **dict.fromkeys(("ang_deg", "cang_deg", "ang_deg_val", "cang_deg_val"), "phase_deg"),
    **dict.fromkeys(("ang_rad", "cang_rad", "arg"), "phase_deg"),
    "re": "re",
    "im": "im",
}
_PORT = r"\s*([\w.-]+)(?::(\d+))?\s*"
_TRACE = re.compile(rf"(\w+)\(St?\({_PORT}[,;]{_PORT}\)\)\s*(?:\[(.*?)\])?(?:\s+-\s+(.*))?", re.I)
_VARIABLE = re.compile(r"(\$?\w+)\s*(?:\[(.*)\])?")
_SETTING = re.compile(r"(\$?\w+)='([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\W\d]*)'")
_SIGNATURE = re.compile(r"\w\(St?\([\w.: -]+[,;]", re.I)


def find_header(lines: list[str]) -> int | None:
    """The index in `lines` of a report's header, or None if they are not a report."""
    heads = enumerate(line[:1000] for line in lines[:200])
    return next((n for n, line in heads if _SIGNATURE.search(line) and line[0] != "#"), None)


def read_hfss(path: Path, lines: list[str], start: int) -> list[Trace]:
    """Variables are columns, or follow a trace's name as in `[deg] - Freq='10GHz' d='3mm'`.

    Args:
        path: The file, for messages.
        lines: Its lines.
        start: From `find_header`.
    """
    bare = re.sub(r'"[^"]*"|\([^()]*\)', "", lines[start])
    delimiter = next((mark for mark in "\t;|" if mark in bare), ",")
    header: list[str] = []
    for cell in split_cells(lines[start], delimiter):
        if header and header[-1].count("(") > header[-1].count(")"):
            header[-1] += f",{cell}"  # a name whose quotes were lost
        else:
            header.append(cell)
    header = [" ".join(cell.split()) for cell in header]
    variables = {cell: found for cell in header if (found := _VARIABLE.fullmatch(cell))}
    traces = {
        cell: (found, entry)
        for cell in header
        if (found := _TRACE.fullmatch(cell)) and found[1].lower() in _PARTS
        if (entry := entry_of((found[2], found[4]), (found[3], found[5]))) is not None
    }
    if not traces:
        raise InputError(
            f"{path}, line {start + 1}: no trace is the mag, dB, ang_deg, re or im of a reflection"
        )
    if len({found[2].lower() for found, _ in traces.values()}) > 1:
        raise InputError(f"{path}: it has reflections at several ports: export those of one")
    # The report's own variables come first and give units, if only empty ones.
    first = min(map(header.index, traces))
    variables = {c: v for c, v in variables.items() if v[2] is not None or header.index(c) < first}
    places = {cell: (header.index(cell), 1.0) for cell in (*variables, *traces)}
    table = read_below(path, lines, start + 1, delimiter, header, places)
    read = []
    for cell, (found, entry) in traces.items():
        # Traces of a family can have different points, and are then empty at the others.
        rows = ~np.isnan(table.columns[cell] if found[7] else table.filled(cell))
        parameters = {v[1]: (table.filled(c)[rows], v[2] or "") for c, v in variables.items()}
        for name, value, unit in _SETTING.findall(found[7] or ""):
            parameters[name] = np.full(rows.sum(), float(value)), unit
        function, values = found[1].lower(), table.columns[cell][rows]
        unit = (found[6] or ("rad" if "rad" in function or function == "arg" else "")).lower()
        values = np.degrees(values) if unit == "rad" else values
        read.append(Trace(path, table.lines[rows], parameters, entry, _PARTS[function], values))
    return read
