"""Plain tables, told apart by their headings, and lists of phases."""

import re
import warnings
from pathlib import Path

import numpy as np

from reflectra_synthesis.errors import FileWarning, InputError
from reflectra_synthesis.formats.analysers.chamber import read_log
from reflectra_synthesis.formats.sweeps.sweep import SETTINGS, VALUES, read_traces
from reflectra_synthesis.formats.tables.delimited import split_cells
from reflectra_synthesis.formats.tables.headings import count_known
from reflectra_synthesis.formats.tables.phases import read_phases
from reflectra_synthesis.formats.tables.polygons import POLYGON_COLUMNS
from reflectra_synthesis.formats.tables.table import Table, read_table
from reflectra_synthesis.inspection.documents import inspect_coverage
from reflectra_synthesis.inspection.result import (
    Inspection,
    LinePlot,
    ScatterPlot,
    extent,
    extent_text,
)
from reflectra_synthesis.inspection.sweeps import inspect_sweep

_DIRECTIONS = ("u", "v", "theta_deg", "phi_deg")
_TURNTABLE_ANGLES = ("azimuth_deg", "elevation_deg")
_LEVELS = ("db", "dbm", "power_dbm", "magnitude_db", "level_db", "gain_db", "gain_dbi")
_LIMITS = ("min_db", "max_db", "min_dbi", "max_dbi")
_POSITIONS = ("x_mm", "y_mm", "z_mm")
_READINGS = (
    *("state", *_DIRECTIONS, *_TURNTABLE_ANGLES, "frequency_ghz", "time_s"),
    *(*_LEVELS, "re", "im", "phase_deg", "cross_re", "cross_im", "cross_phase_deg", "cross_db"),
)
_NUMBERS = re.compile(r'(?:[-+−\d.,;|"\se]|nan)*', re.I)
_PLANES = (_POSITIONS[:2], _DIRECTIONS[:2], _DIRECTIONS[2:], _TURNTABLE_ANGLES)
_SHOWN = (*_LEVELS, *_LIMITS, "phase_deg", *SETTINGS, "re", "amplitude", "z_mm")


class HeaderRow:
    """The opening line with the most known headings, whatever their units."""

    def __init__(self, lines: list[str]) -> None:
        known = [*_READINGS, *_LIMITS, *_POSITIONS, *SETTINGS, *VALUES, *POLYGON_COLUMNS]
        rows = [
            split_cells(line[:10_000].replace('"', ""), mark)
            for line in lines[:50]
            for mark in "\t;,| "
            if mark in line or mark == ";"
        ]
        self._cells = max(rows, key=lambda row: count_known(row, [*known, "element"]), default=[])
        body = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
        numeric = [_NUMBERS.fullmatch(line) is not None for line in body]
        # Numbers alone, or under a title that says they are phases.
        titled = len(body) > 1 and "phase" in body[0].lower()
        self.bare = (
            bool(body) and all(numeric[titled:]) and bool(re.search(r"\d", body[-1] + body[0]))
        )

    def has(self, *columns: str) -> bool:
        """Whether it has any of `columns`."""
        return count_known(self._cells, columns) > 0

    def alone(self, *columns: str) -> bool:
        """Whether it has no heading but `columns`."""
        return count_known(self._cells, columns) == sum(map(bool, self._cells))

    def among(self, *columns: str) -> list[str]:
        """Those of `columns` that it has. Asking for others could flag a heading as misspelt."""
        return [column for column in columns if self.has(column)]


def inspect_own(path: Path, header: HeaderRow) -> Inspection | None:
    """The table at `path`, if `header` has a heading that no pattern has."""

    def found(kind: str, *columns: str) -> Inspection:
        return _inspect_table(kind, "table", read_table(path, header.among(*columns)))

    values = ("amplitude", "phase_deg", *SETTINGS, "frequency_ghz")
    if header.has(*_LIMITS) and header.has(*_DIRECTIONS):
        return found("mask", *_DIRECTIONS, *_LIMITS)
    if header.has("state") and header.has("element"):
        return found("calibration plan", "state", "element", *values)
    if header.has("state") and header.has(*_DIRECTIONS, *_TURNTABLE_ANGLES, *_LEVELS, "re"):
        return found("readings", *_READINGS)
    if header.has("element") and header.has(*_DIRECTIONS) and header.has("re"):
        return found("element patterns", "element", *_DIRECTIONS, "frequency_ghz", "re", "im")
    if header.has("x_mm") and header.has("y_mm"):
        kind = "phases" if header.has("phase_deg") else "element table"
        return found(kind, "element", *_POSITIONS, *values)
    if header.has("element") and header.has("phase_deg") and not header.has(*SETTINGS):
        return inspect_phases(path, "table")
    if header.has("element") and header.has(*SETTINGS):
        return found("phases", "element", *values)
    if header.has(*SETTINGS) and header.has("phase_deg", "re", *_entry_columns()):
        return inspect_sweep(read_traces(path), "table")
    if header.has("longitude") and header.has("latitude"):
        return inspect_coverage(path, "table")
    return None


def inspect_other(path: Path, header: HeaderRow) -> Inspection | None:
    """The table at `path`, which is known to be no pattern, if `header` shows its kind."""
    if header.has(*_TURNTABLE_ANGLES) and header.has(*_LEVELS, "re"):
        return _inspect_table("readings", "table", read_table(path, header.among(*_READINGS)))
    if header.has("frequency_ghz") and header.has(*VALUES):
        return inspect_sweep(read_traces(path), "table")
    if header.has("phase_deg") and header.alone("phase_deg", "amplitude"):
        return inspect_phases(path, "table")
    if header.bare:
        return inspect_phases(path, "bare numbers")
    return None


def inspect_log(path: Path, columns: str) -> Inspection:
    """The log at `path`, whose `columns` are as `read_log` takes them."""
    return _inspect_table("readings", "chamber log", read_log(path, columns, _READINGS))


def inspect_phases(path: Path, format: str) -> Inspection:
    """The phases at `path`, taken as degrees. `format` is shown as its format."""
    read = read_phases(path, unit="deg")
    if (phases := read.phase_deg) is None:
        raise InputError(f"{path}: it gives no phase_deg")
    lines = [extent_text("phase_deg", extent(phases))]
    if read.grid:
        lines.append(f"a grid of {len(read.grid)} rows, with up to {max(read.grid)} in each")
    if read.could_be_radians:
        message = f"{path}: its phases are shown as degrees, but have no unit and could be radians"
        warnings.warn(message, FileWarning, stacklevel=1)
    if format == "bare numbers":
        lines.append("With no header, these are taken for phases. If it is a log, give --columns.")
    curves = [("", np.arange(1.0, len(own) + 1), own) for own in phases]
    facts = {"ranges": {"phase_deg": extent(phases)}}
    panel = LinePlot("element", "phase (°)", curves)
    return Inspection("phases", format, phases.shape[1], facts, lines, [panel])


def _entry_columns() -> list[str]:
    return [name for name, (entry, _) in VALUES.items() if entry]


def _inspect_table(kind: str, format: str, table: Table) -> Inspection:
    columns = {name: own for name, own in table.columns.items() if not np.isnan(own).all()}
    if not columns:
        raise InputError(f"{table.path}: its columns are empty")
    ranges = {name: extent(own) for name, own in columns.items()}
    points = len(table.lines)
    if "frequency_ghz" in columns:
        points = int(np.unique(columns["frequency_ghz"], return_counts=True)[1].max())
    lines = [
        f"{extent_text(name, ranges[name])} ({len(np.unique(own[~np.isnan(own)]))} distinct)"
        for name, own in columns.items()
    ]
    plane = next((p for p in _PLANES if all(np.ptp(ranges.get(name, 0)) for name in p)), None)
    shown = [name for name in _SHOWN if name in columns][: 2 if kind == "mask" else 1]
    panels: list[LinePlot | ScatterPlot] = []
    for name in shown:
        given = ~np.isnan(columns[name])
        if plane:
            x, y = (columns[axis][given] for axis in plane)
            panels.append(ScatterPlot(plane[0], plane[1], x, y, name, columns[name][given]))
        else:
            rows = np.flatnonzero(given) + 1.0
            panels.append(LinePlot("row", name, [("", rows, columns[name][given])]))
    if plane and not shown:
        panels.append(ScatterPlot(plane[0], plane[1], columns[plane[0]], columns[plane[1]]))
    return Inspection(kind, format, points, {"ranges": ranges}, lines, panels)
