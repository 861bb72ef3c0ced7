"""CST's text export of a sweep: a block for each set of parameters, in any order."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.sweeps.traces import Trace, entry_of
from reflectra_synthesis.formats.tables.table import read_below

_OPENING = re.compile(r'\s*"?#\s*Parameters\s*=\s*\{(.*)\}', re.I)
_SETTING = re.compile(r"([^\s=;]+)\s*=\s*([+-]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(?:;|$)")
_NAME = re.compile(r"S(Zm(?:ax|in)|\d+)(?:\((\d+)\))?,(Zm(?:ax|in)|\d+)(?:\((\d+)\))?")
_PARTS = {
    r"\bdb\b": "magnitude_db",
    r"\b(phase|arg)": "phase_deg",
    r"\b(mag|abs)": "magnitude",
    r"\bre(al)?\b": "re",
    r"\bim(ag\w*)?\b": "im",
}


def is_cst(lines: list[str]) -> bool:
    """Whether one of the first `lines` opens a block of parameters."""
    return any(_OPENING.match(line) for line in lines[:200])


def read_cst(path: Path, lines: list[str]) -> list[Trace]:
    """The reflections in `lines`, which are those of the file at `path`."""
    starts = [number for number, line in enumerate(lines) if _OPENING.match(line)]
    traces = [
        trace
        for start, end in pairwise([*starts, len(lines)])
        for trace in _block(path, lines[start:end], start)
    ]
    if not traces:
        raise InputError(f"{path}: it holds no reflection, such as SZmax(1),Zmax(1) or S1,1")
    # [Magnitude] heads linear values and decibels alike, and only decibels are negative.
    if any(trace.part == "magnitude" and (trace.values < 0).any() for trace in traces):
        return [replace(t, part="magnitude_db") if t.part == "magnitude" else t for t in traces]
    return traces


def _block(path: Path, lines: list[str], start: int) -> list[Trace]:
    opening = _OPENING.match(lines[0])
    place = next((n for n, line in enumerate(lines[1:], 1) if line.strip()), 0)
    # A spreadsheet keeps the tabs, and drops or doubles the quotes.
    cells = (
        lines[place].split("\t") if "\t" in lines[place] else re.findall(r'"[^"]*"', lines[place])
    )
    header = [name for cell in cells if (name := cell.strip('#" '))]
    if not opening or len(header) < 2:
        raise InputError(f"{path}, line {start + place + 1}: expected two or more quoted headings")
    rows = [" ".join(line.split()) for line in lines]
    if not any(row and row[0] != "#" for row in rows):
        raise InputError(f"{path}, line {start + 1}: this block has no rows")
    columns = [f"column {number + 1}" for number in range(len(header))]
    places = {column: (number, 1.0) for number, column in enumerate(columns)}
    table = read_below(path, rows, place + 1, " ", header, places, start)
    parameters = {
        name: (np.full(len(table.lines), float(value.replace(",", "."))), "")
        for name, value in _SETTING.findall(opening[1])
    }
    name, _, unit = header[0].partition("/")
    parameters[name.strip()] = table.filled(columns[0]), unit.strip()
    traces = []
    for heading, column in zip(header[1:], columns[1:], strict=True):
        named = _NAME.search(heading)
        entry = entry_of((named[1], named[3]), (named[2], named[4])) if named else ""
        if entry is None or "imp" in heading.lower():  # the reference impedance comes with some
            continue
        label = heading.rpartition("[")[2].lower()
        part = next((part for sign, part in _PARTS.items() if re.search(sign, label)), None)
        if part is None:
            raise InputError(
                f"{path}, line {start + place + 1}: {heading[:80]!r} is not marked as a "
                "magnitude, a phase, or a real or imaginary part"
            )
        values = table.filled(column) * (180 / np.pi if re.search(r"\brad", label) else 1)
        traces.append(Trace(path, table.lines, parameters, entry, part, values))
    return traces
