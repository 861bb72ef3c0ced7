"""Which column of a lab's table of readings is which, and that table with one reading in a row."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.states import (
    Labels,
    StateTable,
    is_label,
    label_column,
    labels_of,
    note,
    warn_of_ignored,
)
from reflectra_synthesis.calibration.wide import Key, wide_column, wide_columns
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.tables.headings import count_known, names_column, words_of
from reflectra_synthesis.formats.tables.table import Header, Table, find_header
from reflectra_synthesis.formats.text import read_text

LEVELS = ("db", "magnitude_db", "level_db", "gain_db", "gain_dbi", "dbm", "power_dbm")
DIRECTIONS = ("theta_deg", "phi_deg", "azimuth_deg", "elevation_deg", "u", "v")
READING_COLUMNS = (
    *("azimuth_deg", "elevation_deg", "magnitude", "magnitude_linear"),
    *("state", "u", "v", "theta_deg", "phi_deg", "frequency_ghz", "time_s"),
    *("re", "im", "phase_deg", *LEVELS, "cross_re", "cross_im", "cross_phase_deg", "cross_db"),
)
_VALUES = (*LEVELS, "re", "im", "magnitude", "magnitude_linear")
# The words by which a lab's own heading, such as head_azimuth_deg or rx_power_dbm, is recognised.
_OWN_NAMES = {
    "azimuth_deg": {"azimuth", "pan"},
    "elevation_deg": {"elevation", "tilt"},
    "theta_deg": {"theta"},
    "phi_deg": {"phi"},
    "db": {"db", "dbm", "dbi", "rssi", "rsrp"},
}
_ANGLE = {"angle", "turntable", "deg", "degrees", "rad", "radians"}
_ANGLE |= {word for column in DIRECTIONS[:4] for word in _OWN_NAMES[column]}
_PLACE = {"position", "pos", "location", "direction", "x", "y", "z"}
# What numerical tools write for a reading that was not taken, or for no power at all.
_NO_READING = re.compile(r"(?<=[,;\t]) *(?:nan|NaN|NA|-inf|-Inf)(?= *(?:[,;\t\n]|\Z))")
# These words show that a column is not about the probe, or is not its reading.
_OTHER = {"aim", "steer", "steering", "beam", "target", "tx", "feed", "incidence", "incident"}
_OTHER |= {"noise", "floor", "snr", "std", "error", "cross", "phase", "rotation", "temperature"}


@dataclass(frozen=True)
class ReadingTable:
    """R readings, one in each row.

    Attributes:
        table: Their columns, by the names of `READING_COLUMNS`.
        labels: (R,) each reading's state.
        headings: For a direction column, the file's own heading and the factor that converted it.
        sources: For a table with many readings in a row, the heading of each one's column.
    """

    table: Table
    labels: Labels
    headings: dict[str, tuple[str, float]] = field(default_factory=dict)
    sources: Labels | None = None


def read_reading_table(path: Path, known: Labels, states: StateTable | None) -> ReadingTable:
    """Read a table of readings that has a header, and warn of what was assumed or ignored.

    Args:
        path: The file.
        known: The labels of the states.
        states: The table of states, which may be in the same file.

    Raises:
        InputError: The layout is not known, or is ambiguous.
    """
    names = sorted(known.tolist(), key=len, reverse=True) if known.dtype.kind == "U" else []
    header = _header(path)
    own = states if states and states.rows is not None and states.path.samefile(path) else None
    free = ["" if own and n in own.used else name for n, name in enumerate(header.headings)]
    label = None if own else label_column(header)
    if label is not None:
        free[label] = ""
    wide: dict[Key, dict[str, int]] = {}
    if not any(names_column(name, column) for name in free for column in _VALUES):
        try:
            wide = wide_columns(free, names)
        except InputError as error:
            raise header.fault(str(error)) from None
    # One column such as rx1_dbm is the only reading of its row.
    wide = {} if len(wide) == 1 and "number" in dict(next(iter(wide))) else wide
    columns = {header.headings[n]: (n, 1.0) for each in wide.values() for n in each.values()}
    for place, _ in columns.values():
        free[place] = ""
    places = _places(header, free, has_values=bool(wide))
    if wide:
        places.pop("time_s", None)  # one time cannot be that of every reading in its row
    state = {} if label is None else {"state": (label, 1.0)}
    table = header.read(
        {f"column {name}": at for name, at in columns.items()} | places | state,
        ["state"] if names else [],
    )
    _check_degrees(header, table, places)
    spent = {place for place, _ in places.values()}
    ignored = [name for place, name in enumerate(free) if name and place not in spent]
    headings = {c: (header.headings[n], factor) for c, (n, factor) in places.items()}
    labels = None
    if own and own.rows is not None:
        labels = own.labels[own.rows]
    elif label is not None:
        labels = np.array(table.words["state"]) if names else labels_of(table)
    found = ReadingTable(table, np.zeros(0) if labels is None else labels, headings)
    if wide:
        found = _unfolded(header, found, wide, states)
    elif labels is None:
        found = replace(found, labels=_row_by_row(header, len(table.lines), states))
    if not found.table.columns.keys() & set(DIRECTIONS):
        for name in (name for name in ignored if (_ANGLE | _PLACE) & set(words_of(name))):
            if len(np.unique(found.labels)) < len(found.labels):
                raise header.fault(
                    f"states recur and no column gives a direction: if {name!r} does, name it "
                    "azimuth_deg, elevation_deg, theta_deg or phi_deg; if not, remove it"
                )
    warn_of_ignored(path, ignored)
    return found


def _header(path: Path) -> Header:
    def is_heading(cell: str) -> bool:
        words = words_of(cell)
        own = len(words) < 5 and not (_ANGLE | _OWN_NAMES["db"]).isdisjoint(words)
        return bool(own or count_known([cell], READING_COLUMNS) or is_label(cell))

    def count(cells: list[str]) -> int:
        # Only words count, or else every row of numbers would be a header of angles.
        words = [cell for cell in cells if cell[:1].isalpha() or cell[-1:] in "°g"]
        return sum(bool(is_heading(cell) or wide_column(0, cell)) for cell in words)

    text = _NO_READING.sub("", read_text(path))
    try:
        return find_header(path, text, READING_COLUMNS, count)
    except InputError as error:
        if "found no header" not in str(error):
            raise
        raise InputError(
            f"{path}: found no header line; list its columns, "
            "as in --columns azimuth_deg,elevation_deg,state,frequency_hz,dbm"
        ) from None


def _places(header: Header, free: list[str], *, has_values: bool) -> dict[str, tuple[int, float]]:
    """The columns among the `free` headings, by their own names or by a lab's."""
    renamed = [n if any(names_column(n, c) for c in READING_COLUMNS) else "" for n in free]

    def has(*columns: str) -> bool:
        return any(names_column(name, column) for name in renamed for column in columns)

    def adopt(column: str, marks: set[str]) -> None:
        words = {n: set(words_of(name)) for n, name in enumerate(free) if not renamed[n]}
        found = [n for n, own in words.items() if own & marks and not own & _OTHER]
        if len(found) > 1:
            names = " and ".join(repr(free[n]) for n in found[:2])
            raise header.fault(f"{names} could each be {column}: give one of them that name")
        for n in found:
            in_radians = words[n] & {"rad", "radians"}
            renamed[n] = column.replace("_deg", "_rad") if in_radians else column
            note(header.path, f"column {free[n]!r} is taken as {renamed[n]}")

    if not (has_values or has(*_VALUES)):
        adopt("db", _OWN_NAMES["db"])
    for pair in (DIRECTIONS[2:4], DIRECTIONS[:2]):
        if has(*pair) or not has(*DIRECTIONS):
            for column in (column for column in pair if not has(column)):
                adopt(column, _OWN_NAMES[column])
    if not has(*DIRECTIONS):
        adopt("azimuth_deg", {"angle", "turntable"})
    # What is left is ignored, unless it looks like a misspelling of a column that would matter.
    needed = ["frequency_ghz", "phase_deg", "cross_re", "cross_im", "cross_db", "cross_phase_deg"]
    needed += [] if has_values or has(*_VALUES) else _VALUES
    needed += [] if has(*DIRECTIONS[4:]) else ["azimuth_deg", "elevation_deg"]
    spare = [
        "" if _OTHER - {"cross", "phase"} & set(words_of(name)) and not new else new or name
        for new, name in zip(renamed, free, strict=True)
    ]
    header.match(needed, spare)
    places = header.match(READING_COLUMNS, renamed)
    # Of several ways to give one thing, only the first is read.
    for column in [column for column in LEVELS if column in places][1:]:
        if any(header.sample()[places[next(c for c in LEVELS if c in places)][0]]):
            del places[column]
    return places


def _check_degrees(header: Header, table: Table, places: dict[str, tuple[int, float]]) -> None:
    for column in (column for column in DIRECTIONS[:4] if column in places):
        heading, values = header.headings[places[column][0]], table.filled(column)
        has_unit = any(word.startswith(("deg", "rad")) for word in words_of(heading))
        if not has_unit and np.abs(values).max() < 6.3 and (values % 1).any():
            raise header.fault(f"{heading!r} could be in degrees or radians: add _deg or _rad")


def _row_by_row(header: Header, rows: int, states: StateTable | None) -> Labels:
    """The labels of readings that name no state, if there is one for each row of the states."""
    if states is None or states.rows is None or len(states.rows) != rows:
        raise InputError(f"{header.path}: it has no column state")
    note(header.path, f"it has no column state, so its rows are paired with those of {states.path}")
    return np.asarray(states.labels[states.rows])


def _unfolded(
    header: Header, rows: ReadingTable, wide: dict[Key, dict[str, int]], states: StateTable | None
) -> ReadingTable:
    """One reading in each row, from a table with a reading in each of its `wide` columns."""
    table, count = rows.table, len(wide)
    sources = [header.headings[min(places.values())] for places in wide.values()]
    span = f"columns {sources[0]!r} to {sources[-1]!r}"
    values = {
        quantity: np.column_stack(
            [table.columns[f"column {header.headings[each[quantity]]}"] for each in wide.values()]
        ).ravel()
        for quantity in next(iter(wide.values()))
    }
    if "" in values:
        if "db" in values or (values[""] >= 0).any():
            raise header.fault(f"{span} give no unit: put db, dbm or linear in their headings")
        values["db"] = values.pop("")
    keys = {axis: np.array([dict(key)[axis] for key in wide]) for axis in dict(next(iter(wide)))}
    has_directions = bool(table.columns.keys() & set(DIRECTIONS))
    for unnamed in [axis for axis in ("number", "angle") if axis in keys]:
        labelled = len(rows.labels) or "state" in keys or unnamed == "angle"
        axis = "azimuth_deg" if labelled else "state"
        numbers = keys[unnamed]
        counted = unnamed == "number" and np.array_equal(numbers, numbers[0] + np.arange(count))
        if (
            has_directions == bool(labelled)
            or axis in keys
            or (labelled and counted and 0 <= numbers[0] < 2)
        ):
            raise header.fault(
                f"say what the numbers in {span} are, as in db_azimuth_30 or db_state_3"
            )
        keys[axis] = keys.pop(unnamed)
    for axis in (a for a in keys if a in table.columns or (a == "state" and len(rows.labels))):
        raise header.fault(f"{span} give {axis}, and so does another column")
    ranges = [
        f"{axis} {each[0]:g} to {each[-1]:g}" if each.dtype.kind == "f" else f"each {axis}"
        for axis, each in keys.items()
    ]
    note(header.path, f"{span} are taken as {' and '.join(values)} at {', '.join(ranges)}")
    if "state" in keys:
        labels = np.tile(_whole(header, keys.pop("state")), len(table.lines))
    else:
        own = rows.labels if len(rows.labels) else _row_by_row(header, len(table.lines), states)
        labels = np.repeat(own, count)
    columns: dict[str, Reals] = {
        axis: np.tile(each, len(table.lines)) for axis, each in keys.items()
    }
    columns |= {c: np.repeat(table.columns[c], count) for c in rows.headings} | values
    unfolded = Table(table.path, columns, np.repeat(table.lines, count))
    return ReadingTable(unfolded, labels, rows.headings, np.tile(sources, len(table.lines)))


def _whole(header: Header, states: Labels) -> Labels:
    if states.dtype.kind != "f":
        return states
    if (states % 1).any():
        raise header.fault(f"{states[(states % 1).argmax()]:g} is not the number of a state")
    return states.astype(np.int64)
