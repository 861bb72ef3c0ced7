"""The CSV that Keysight's PNA saves: a block of traces for each channel."""

import re
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.analysers.analyser_file import (
    MAX_ANALYSER_FILE_BYTES,
    AnalyserFile,
)
from reflectra_synthesis.formats.tables.delimited import split_cells
from reflectra_synthesis.formats.tables.headings import unit_of
from reflectra_synthesis.formats.tables.table import read_below
from reflectra_synthesis.formats.text import read_text

_BEGIN = re.compile(r'^[ "]*BEGIN +(CH\d+)_DATA', re.I | re.M)
_END = re.compile(r'[ "]*END\b', re.I)
_HEADING = re.compile(r"(.{1,80}?) ?[(\[]([^()\[\]]*)[)\]]")
# A formatted trace is headed with its display format, as in `S21 Log Mag(dB)`.
_DISPLAY = re.compile(r" +(log ?mag|lin ?mag|(unwrapped )?phase|real|imag(inary)?)$", re.I)
_PARTS = {"db": "db", "deg": "deg", "°": "deg", "mag": "mag", "real": "re", "imag": "im"}
_DISPLAYED = {"lin": "mag", "rea": "re", "ima": "im"}


def is_pna(head: str) -> bool:
    """Whether `head`, the start of a file, has a line such as BEGIN CH1_DATA."""
    return _BEGIN.search(head) is not None


def read_pna(path: Path) -> AnalyserFile:
    """Read the file at `path`. Traces of channels after the first are named as in `CH2_S21`."""
    lines = read_text(path, MAX_ANALYSER_FILE_BYTES).split("\n")
    starts = [(n, found[1]) for n, line in enumerate(lines) if (found := _BEGIN.match(line))]
    if not 1 <= len(starts) <= 200:
        raise InputError(f"{path}: expected 1 to 200 lines such as BEGIN CH1_DATA")
    frequencies: Reals | None = None
    traces: dict[str, Complexes] = {}
    bare = set()
    for start, channel in starts:
        own, parts = _block(path, lines, start)
        if frequencies is not None and not np.array_equal(own, frequencies):
            raise InputError(
                f"{path}, line {start + 1}: {channel} has other frequencies than the channel "
                "above: save one channel to a file"
            )
        for name, given in parts.items():
            name = name if frequencies is None else f"{channel}_{name}"
            if (values := _complex(given)) is not None:
                traces[name] = values
                bare |= set() if given.keys() & {"deg", "im"} else {name}
        frequencies = own
    if frequencies is None or not traces:
        raise InputError(f"{path}: no trace has a level, as in S21(DB), or both REAL and IMAG")
    if not all((np.abs(values) < 1e30).all() for values in traces.values()):
        raise InputError(f"{path}: a value is too large")
    return AnalyserFile(path, "Keysight PNA CSV", frequencies, traces, frozenset(bare))


def _block(path: Path, lines: list[str], start: int) -> tuple[Reals, dict[str, dict[str, Reals]]]:
    below = range(start + 1, len(lines))
    first = next((n for n in below if lines[n].strip(" ,;\t")), start)
    end = next((n for n in below if _END.match(lines[n])), None)
    delimiter = next((mark for mark in "\t;" if mark in lines[first]), ",")
    header = _header(lines[first][:10_000], delimiter)
    named = [_HEADING.fullmatch(heading) for heading in header]
    unit = unit_of(named[0][2]) if named[0] else None
    if not unit or unit[0] != "frequency":
        raise InputError(f"{path}, line {first + 1}: expected a header that opens with Freq(Hz)")
    places = {"frequency": (0, unit[1] / 1e9)}
    found = {}
    for place, heading in enumerate(named[1:], 1):
        if heading:
            shown = _DISPLAY.search(heading[1])
            part = _PARTS.get(heading[2].lower()) or (
                shown and _DISPLAYED.get(shown[1][:3].lower())
            )
            if part:
                places[heading[0]] = place, 1.0
                found[heading[0]] = _DISPLAY.sub("", heading[1]).upper(), part
    rows = lines[first + 1 :] if end is None else [*lines[first + 1 : end], ""]
    table = read_below(path, rows, 0, delimiter, header, places, first + 1)
    parts: dict[str, dict[str, Reals]] = {}
    for column, (name, part) in found.items():
        parts.setdefault(name, {})[part] = table.filled(column)
    return table.filled("frequency"), parts


def _header(line: str, delimiter: str) -> list[str]:
    """A receiver's trace has its source port after a comma, in quotes: `"B,1"(REAL)`."""
    cells = split_cells(line, delimiter)
    if len(cells) == 1:  # a spreadsheet has quoted the whole line
        cells = split_cells(cells[0], delimiter)
    return [cell.replace('"', "") for cell in cells]


def _complex(parts: dict[str, Reals]) -> Complexes | None:
    if "re" in parts and "im" in parts:
        return np.asarray(parts["re"] + 1j * parts["im"], complex)
    if not parts.keys() & {"db", "mag"}:
        return None
    size = parts["mag"] if "mag" in parts else 10 ** (np.minimum(parts["db"], 700) / 20)
    return np.asarray(size * np.exp(1j * np.radians(parts.get("deg", 0.0))), complex)
