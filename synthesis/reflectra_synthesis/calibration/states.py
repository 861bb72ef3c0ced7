"""Tables of states: a row for each element or group, or a row for each state."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.calibration import packed_words
from reflectra_synthesis.calibration.packed_words import Spread
from reflectra_synthesis.calibration.report import listed
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.errors import FileWarning, InputError
from reflectra_synthesis.formats.tables.headings import count_known, names_column, words_of
from reflectra_synthesis.formats.tables.phases import rows_by_element
from reflectra_synthesis.formats.tables.table import Header, Table, find_header
from reflectra_synthesis.formats.text import read_text
from reflectra_synthesis.formats.writing import csv_text

Labels = NDArray[Any]  # whole numbers, or text

STATE_WORDS = ("state", "pattern", "config", "configuration", "codeword", "code")
_COUNTERS = "id|no|nr|num|number|index|idx|n|name|label"
_LABEL = re.compile(rf"({'|'.join(STATE_WORDS)})(_?({_COUNTERS}))?|id|index|idx|name|label")
_PARTS = ("element", "group", "column", "row")
_PART_WORDS = {"g": "group", "col": "column"} | {part: part for part in _PARTS}
_CELL_WORDS = {"e", "el", "elem", "cell", "c", "w", "word", "b", "bit", "phase", "deg", "rad", "v"}
_CELL_WORDS |= {"rotation", "bias", *_PART_WORDS}
_NUMBER = re.compile(r"[-+]?\d{1,15}([.,]\d*)?([eE][-+]?\d)?|[-+]?\d[.,]\d*[eE]\+0\d")
_NO_VALUE = re.compile(r"[-+]?(nan|inf)|n/a|#.*|", re.I)
_ONE_VALUE = re.compile(r"0|[1-9]\d{0,4}")
_POSE = ("u", "v", "theta", "phi", "azimuth", "elevation", "angle", "pan", "tilt", "frequency")


@dataclass(frozen=True)
class StateTable:
    """S states, in the order of their file.

    Attributes:
        path: The file.
        labels: (S,) what the file calls each state.
        values: (S, N) each element's setting, or its phase in radians.
        are_settings: Which of the two `values` holds.
        rows: If a row of the file holds a whole state, each row's place in `labels`.
        used: The indices of the columns that were read.
        ignored: The headings of the others.
    """

    path: Path
    labels: Labels
    values: Reals
    are_settings: bool
    rows: Integers | None = None
    used: frozenset[int] = frozenset()
    ignored: tuple[str, ...] = ()

    def in_measured_order(self) -> "StateTable":
        """The same states by ascending number. States with names keep the file's order."""
        if self.labels.dtype.kind != "i":
            return self
        order = np.argsort(self.labels)
        rows = None if self.rows is None else np.argsort(order)[self.rows]
        return replace(self, labels=self.labels[order], values=self.values[order], rows=rows)

    def settings(self, cell: Cell) -> Reals:
        """(S, N): the settings of a `cell`, which are the nearest if the file gives phases."""
        return self.values if self.are_settings else np.array([*map(cell.nearest, self.values)])

    def responses(self, cell: Cell) -> Complexes:
        """(S, 1 or F, N): what each `cell` reflects."""
        if self.are_settings:
            return cell.response(self.values)
        return np.array([cell.realise(row[None]) for row in self.values])


def plan_csv(antenna: Antenna, settings: Reals) -> str:
    """The `settings` (S, N) of an `antenna` as a table, with a row for each element."""
    state, element = np.divmod(np.arange(settings.size), settings.shape[1])
    phase_deg = np.round(np.degrees(antenna.cell.phase(settings)), 9) % 360
    columns: dict[str, NDArray[Any]] = {"state": state + 1, "element": element + 1}
    columns["phase_deg"] = phase_deg
    columns.setdefault(antenna.cell.setting, settings)
    return csv_text(
        list(columns), zip(*(c.ravel().tolist() for c in columns.values()), strict=True)
    )


def read_state_table(antenna: Antenna, path: Path) -> StateTable:
    """Read the states of an `antenna` at `path`, and warn of what was assumed.

    Raises:
        InputError: The layout is not known, or a state does not fit the antenna.
    """
    columns = ["state", *_PARTS, *sorted({"phase_deg", antenna.cell.setting})]

    def count(cells: list[str]) -> int:
        return sum(
            bool(count_known([cell], columns) or is_label(cell) or _numbered(cell)[0])
            or (packed_words.names_states(cell) and len(cell.split()) < 8)
            for cell in cells
        )

    header = find_header(path, read_text(path), ["state", "element", antenna.cell.setting], count)
    sample = header.sample()
    packed = [n for n, cells in enumerate(sample) if _may_hold_states(header.headings[n], cells)]
    has_part, has_value = (count_known(header.headings, c) for c in (_PARTS, columns[5:]))
    if has_part and has_value:
        states = _by_part(antenna, header, columns, sample)
    elif found := _column_for_each_part(antenna, header):
        states = _by_columns(antenna, header, *found)
    elif packed:
        states = _packed(antenna, header, packed)
    elif has_part or has_value:
        states = _by_part(antenna, header, columns, sample)
    else:
        raise header.fault(
            f"found no states: give the columns state, element and {antenna.cell.setting}, or a "
            f"row for each state with the settings of {packed_words.counts_of(antenna)}"
        )
    unused = (name for place, name in enumerate(header.headings) if place not in states.used)
    return replace(states, values=_accepted(antenna, states), ignored=tuple(filter(None, unused)))


def read_states(antenna: Antenna, path: Path) -> tuple[Labels, Complexes]:
    """The labels (S,) of the `antenna`'s states at `path`, and the states (S, 1 or F, N)."""
    states = read_state_table(antenna, path).in_measured_order()
    warn_of_ignored(path, states.ignored)
    return states.labels, states.responses(antenna.cell)


def read_settings(antenna: Antenna, path: Path) -> tuple[Labels, Reals]:
    """The labels (S,) of the `antenna`'s states at `path`, and the cells' settings (S, N)."""
    states = read_state_table(antenna, path).in_measured_order()
    warn_of_ignored(path, states.ignored)
    return states.labels, states.settings(antenna.cell)


def is_label(heading: str) -> bool:
    """Whether `heading` is a name for the column that tells states apart."""
    return _LABEL.fullmatch("_".join(words_of(heading))) is not None


def label_column(header: Header, taken: Iterable[int] = ()) -> int | None:
    """The index of the `header`'s column of labels, if any, leaving out those already `taken`."""
    skipped = set(taken)
    found = [n for n, name in enumerate(header.headings) if n not in skipped and is_label(name)]
    exact = [n for n in found if names_column(header.headings[n], "state")]
    if len(exact) > 1:
        raise header.fault("two columns give state")
    if found and not exact:
        note(header.path, f"column {header.headings[found[0]]!r} is taken as state")
    return next(iter(exact or found), None)


def labels_of(table: Table) -> Labels:
    """The `table`'s column `state`: whole numbers if every cell is one, or else text."""
    if "state" not in table.words:
        return table.whole("state")
    texts = table.words["state"]
    for row in (n for n, text in enumerate(texts) if _NO_VALUE.fullmatch(text)):
        raise table.fault(row, f"state is {repr(texts[row][:40]) if texts[row] else 'empty'}")
    if all(map(_NUMBER.fullmatch, texts)):
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
        if not (numbers % 1).any() and np.abs(numbers).max() < 2**53:
            return numbers.astype(np.int64)
    return np.array(texts)


def note(path: Path, message: str) -> None:
    """Tell the user, in a `message`, what was assumed of the file at `path`."""
    warnings.warn(f"{path}: {message}", FileWarning, 3)


def warn_of_ignored(path: Path, headings: Sequence[str]) -> None:
    """Name the `headings` of the file at `path` whose columns were not read."""
    if headings:
        names = ", ".join(repr(heading[:60]) for heading in headings)
        note(path, f"ignored the column{'s' * (len(headings) > 1)} {names}")


def _may_hold_states(heading: str, cells: list[str]) -> bool:
    if names_column(heading, "state") and not all(c.lower().startswith("0x") for c in cells):
        return False
    if count_known([heading], ["word", "phase_deg"]) and all(map(_ONE_VALUE.fullmatch, cells)):
        return False
    return packed_words.looks_packed(heading, cells)


def _distinct(keys: NDArray[Any]) -> tuple[Integers, Integers]:
    """The first row of each distinct key, in order, and each row's place among them."""
    _, first, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[inverse.ravel()]


def _by_part(
    antenna: Antenna, header: Header, columns: list[str], sample: list[list[str]]
) -> StateTable:
    """A row for each element, group, column or row of each state."""
    cell, renamed = antenna.cell, list(header.headings)
    if (label := label_column(header)) is not None:
        renamed[label] = "state"
    part = next((part for part in _PARTS if count_known(renamed, [part])), "element")
    on_grid = part == "column" and bool(count_known(renamed, ["row"]))
    places = header.match(["state", part, *["row"] * on_grid, *columns[5:]], renamed)
    # A state's name recurs for each of its parts. Text that does not is a damaged number.
    texts = [] if label is None else [t for t in sample[label] if not _NUMBER.fullmatch(t)]
    named = len(set(texts)) < len(texts)
    table = header.read(places, ["state"] * named)
    labels = labels_of(table)
    first, state = _distinct(labels)
    spread = packed_words.spreads_of(antenna).get("element" if on_grid else part)
    if spread is None or (on_grid and antenna.layout.grid is None):
        cause = "no antenna.groups" if part == "group" else "no rectangular lattice"
        raise header.fault(f"it lists each {part}, and the bench file has {cause}")
    if part in table.columns:
        numbers = _on_grid(antenna, table) if on_grid else _counted_from_one(antenna, table, part)
        table = replace(table, columns=table.columns | {"element": numbers.astype(float)})
    part = "element" if on_grid else part
    try:
        rows = rows_by_element(table, state)
    except InputError as error:
        cause = str(error).removeprefix(str(table.path)).replace("element", part)
        raise InputError(f"{table.path}{cause}") from None
    if rows.shape[1] != spread.count:
        raise InputError(
            f"{table.path}: each state has {rows.shape[1]} {part}s, not {spread.count}"
        )
    are_settings = cell.setting in table.columns and (
        cell.curve is not None or "phase_deg" not in table.columns
    )
    if not are_settings and "phase_deg" not in table.columns:
        raise header.fault(f"it has no column {' or '.join(columns[5:])}")
    values = table.filled(cell.setting) if are_settings else np.radians(table.filled("phase_deg"))
    used = frozenset(place for place, _ in places.values())
    values = values[rows][:, spread.index]
    return StateTable(table.path, labels[first], values, are_settings, used=used)


def _counted_from_one(antenna: Antenna, table: Table, part: str) -> Integers:
    numbers = table.whole(part)
    count = packed_words.spreads_of(antenna)[part].count
    if part == "group" and antenna.groups:
        known = np.sort(antenna.groups.numbers)
        if known[0] < 0:
            raise InputError(f"{table.path}: antenna.groups leaves elements out, so list elements")
        if not np.array_equal(known, np.arange(1, count + 1)):
            for row in np.flatnonzero(~np.isin(numbers, known))[:1]:
                raise table.fault(int(row), f"antenna.groups has no group {numbers[row]}")
            return np.searchsorted(known, numbers) + 1
    if numbers.min() == 0 and numbers.max() == count - 1:
        note(table.path, f"its {part}s count from 0, so {part} 0 is taken as the first")
        return numbers + 1
    return numbers


def _on_grid(antenna: Antenna, table: Table) -> Integers:
    """The element at each row and column."""
    spreads = packed_words.spreads_of(antenna)
    row, column = (_counted_from_one(antenna, table, part) for part in ("row", "column"))
    elements = np.zeros((spreads["row"].count + 2, spreads["column"].count + 2), dtype=int)
    elements[spreads["row"].index + 1, spreads["column"].index + 1] = np.arange(antenna.count) + 1
    found = elements.ravel()[np.ravel_multi_index((row, column), elements.shape, mode="clip")]
    for at in np.flatnonzero(found == 0)[:1]:
        raise table.fault(int(at), "the antenna has no element in this row and column")
    return np.asarray(found)


def _numbered(heading: str) -> tuple[tuple[str, ...], int]:
    """The words and the number of a heading such as `word_7`, or a number of −1 for any other."""
    parts = re.findall(r"[a-z]+|\d+", heading.lower())
    words, numbers = [p for p in parts if p.isalpha()], [p for p in parts if p.isdigit()]
    if len(numbers) != 1 or len(numbers[0]) > 9 or not _CELL_WORDS.issuperset(words):
        return (), -1
    return tuple(words), int(numbers[0])


def _column_for_each_part(antenna: Antenna, header: Header) -> tuple[list[int], Spread] | None:
    """The columns that are numbered through the elements or the groups, in that order."""
    families = defaultdict(list)
    for place, heading in enumerate(header.headings):
        words, number = _numbered(heading)
        if number >= 0:
            families[words].append((number, place))
    found = []
    for words, members in families.items():
        numbers, places = zip(*sorted(members), strict=True)
        part = next((_PART_WORDS[word] for word in words if word in _PART_WORDS), None)
        spread = packed_words.spread_for(antenna, len(members))
        spread = packed_words.spreads_of(antenna).get(part, spread) if part else spread
        counted = numbers[0] < 2 and list(numbers) == [*range(numbers[0], numbers[-1] + 1)]
        if spread and counted and spread.count == len(members) > 1:
            found.append((list(places), spread))
    if len(found) > 1:
        names = " and ".join(repr(header.headings[places[0]]) for places, _ in found)
        raise header.fault(f"the columns from {names} could each hold the states: keep one set")
    return found[0] if found else None


def _by_columns(antenna: Antenna, header: Header, places: list[int], spread: Spread) -> StateTable:
    """A row for each state, and a column for each element or group."""
    chosen = {header.headings[place]: (place, 1.0) for place in places}
    table, label = _read_rows(header, chosen, ())
    values = np.column_stack([table.filled(name) for name in chosen])[:, spread.index]
    first, *_, last = chosen
    values, unit = _in_unit(antenna, first, values)
    note(header.path, f"columns {first!r} to {last!r} are taken as {unit}, {spread.meaning}")
    return _of_rows(header, table, values, unit == antenna.cell.setting, {*places, label})


def _packed(antenna: Antenna, header: Header, candidates: list[int]) -> StateTable:
    """A row for each state, with the whole state in one column."""
    found, errors = [], []
    for place in sorted(candidates, key=lambda n: is_label(header.headings[n])):
        heading = header.headings[place]
        with warnings.catch_warnings(action="ignore", category=FileWarning):
            table = header.read({heading: (place, 1.0)}, [heading])
        try:
            found.append((place, *packed_words.unpack(antenna, table, heading, heading)))
        except InputError as error:
            errors.append((not packed_words.names_states(heading), error))
    if not found:
        raise min(errors, key=lambda each: each[0])[1]
    found = [each for each in found if packed_words.names_states(header.headings[each[0]])] or found
    if any(not np.array_equal(values, found[0][1]) for _, values, _ in found[1:]):
        names = listed([repr(header.headings[place]) for place, *_ in found])
        raise header.fault(f"the columns {names} could each hold the states: keep one")
    place, values, form = found[0]
    heading = header.headings[place]
    table, label = _read_rows(header, {"words": (place, 1.0)}, ["words"])
    if "list" in form:
        values, unit = _in_unit(antenna, heading, values)
    else:
        unit = "word"
    note(header.path, f"column {heading!r} is taken as {unit}: {form}")
    return _of_rows(header, table, values, unit == antenna.cell.setting, {place, label})


def _in_unit(antenna: Antenna, heading: str, values: Reals) -> tuple[Reals, str]:
    """The cell's settings, unless `heading` says that they are phases, with the name of either."""
    words = set(re.findall("[a-z]+", heading.lower()))
    if words & {"phase", "phases"} and words & {"rad", "radians"}:
        return values, "phase_rad"
    if words & {"phase", "phases"} and "deg" in words and antenna.cell.setting != "phase_deg":
        return np.radians(values), "phase_deg"
    return np.degrees(values) if "rad" in words else values, antenna.cell.setting


def _read_rows(
    header: Header, places: dict[str, tuple[int, float]], words: Sequence[str]
) -> tuple[Table, int | None]:
    """The columns at `places` with that of the labels, and the index of the latter."""
    label = label_column(header, (place for place, _ in places.values()))
    if label is None:
        return header.read(places, words), None
    return header.read(places | {"state": (label, 1.0)}, [*words, "state"]), label


def _of_rows(
    header: Header, table: Table, values: Reals, are_settings: bool, used: set[int | None]
) -> StateTable:
    """The states of a table in which each row holds a whole state, which may recur."""
    if "state" in table.words:
        labels = labels_of(table)
        first, rows = _distinct(labels)
        for row in np.flatnonzero((values != values[first][rows]).any(axis=1))[:1]:
            line = table.lines[first[rows[row]]]
            raise table.fault(int(row), f"state {labels[row]} has other settings on line {line}")
        labels = labels[first]
    else:
        first = rows = np.arange(len(values))
        numbered = "each row is a state"
        if any(not set(_POSE).isdisjoint(words_of(heading)) for heading in header.headings):
            first, rows = _distinct(values)
            numbered = "rows with the same settings are one state"
        labels = np.arange(1, len(first) + 1)
        note(header.path, f"it has no column state, so {numbered}, numbered from 1")
    columns = frozenset(place for place in used if place is not None)
    return StateTable(header.path, labels, values[first], are_settings, rows, columns)


def _accepted(antenna: Antenna, states: StateTable) -> Reals:
    """The values, once every state is one that the cells can take."""
    rows = []
    for label, row in zip(states.labels, states.values, strict=True):
        try:
            rows.append(antenna.cell.accept(row) if states.are_settings else row)
            if antenna.groups:
                antenna.groups.require_shared(rows[-1] if states.are_settings else np.degrees(row))
        except InputError as error:
            raise InputError(f"{states.path}: state {label}: {error}") from None
    return np.array(rows)
