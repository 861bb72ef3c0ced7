"""The one reader of tables of numbers, however a spreadsheet or a script saved them."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.tables import headings
from reflectra_synthesis.formats.tables.delimited import (
    COMMENT,
    RowSplitter,
    decimal_marks_in,
    numbers,
    split_cells,
)
from reflectra_synthesis.formats.tables.rows import (
    RowLayout,
    blocks_of_lines,
    blocks_of_text,
    read_rows,
)
from reflectra_synthesis.formats.text import read_text

_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN_LINES = 200
_MAX_HEADER_CHARACTERS = 10_000  # of a line, to judge whether it is the header
_MAX_WIDE_CHARACTERS = 130_000  # of the header itself
_OPENING_CHARACTERS = 2**21


@dataclass(frozen=True)
class Table:
    """The columns found, in the units asked for. An empty cell is NaN."""

    path: Path
    columns: dict[str, Reals]
    lines: Integers
    words: dict[str, list[str]] = field(default_factory=dict)  # the columns read as text

    def fault(self, row: int, message: str) -> InputError:
        """An error with `message`, which names the file and the line of the row at index `row`."""
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")

    def filled(self, column: str) -> Reals:
        """The values of `column`, which must be there with a value in every row."""
        if column not in self.columns:
            raise InputError(f"{self.path}: it has no column {column}")
        if (empty := np.isnan(self.columns[column])).any():
            raise self.fault(int(empty.argmax()), f"{column} is empty")
        return self.columns[column]

    def whole(self, column: str) -> Integers:
        """As `filled`, for a `column` of whole numbers."""
        values = self.filled(column)
        if (broken := (values != np.round(values)) | (np.abs(values) > 2**53)).any():
            raise self.fault(int(broken.argmax()), f"{column} must be a whole number")
        return values.astype(np.int64)

    def records(self) -> list[dict[str, float]]:
        """Each row without its empty cells, and with whole numbers as integers."""
        return [
            {
                name: int(value) if value.is_integer() else value
                for name, value in zip(self.columns, row, strict=True)
                if not math.isnan(value)
            }
            for row in np.column_stack(list(self.columns.values())).tolist()
        ]


@dataclass(frozen=True)
class Header:
    """A table whose header line is found, and whose columns are still to be chosen.

    Attributes:
        headings: The cells of the header, each with its unit if a row of units follows.
        line: The header's line number.
    """

    path: Path
    headings: list[str]
    line: int
    _text: str
    _cells: list[str]
    _delimiter: str
    _start: int  # the index of the first line of rows

    def fault(self, message: str) -> InputError:
        """An error with `message`, which names the file and the header's line."""
        return InputError(f"{self.path}, line {self.line}: {message}")

    def match(
        self, columns: Sequence[str], renamed: Sequence[str] | None = None
    ) -> dict[str, tuple[int, float]]:
        """The index and unit factor of each of `columns` in the headings, or in `renamed` ones."""
        try:
            return headings.match(renamed or self.headings, columns)
        except InputError as error:
            raise self.fault(str(error)) from None

    def sample(self) -> list[list[str]]:
        """For each heading, its cells in the first rows, as text."""
        lines = _opening(self._text)[self._start :]
        lines = lines[:-1] if len(self._text) > _OPENING_CHARACTERS else lines
        found = RowSplitter(self.path, self._delimiter).rows(lines, self._start + 1, last=False)
        width = len(self._cells)
        rows = [(cells + [""] * width)[:width] for _, cells in found if cells != self._cells]
        return [[row[place] for row in rows] for place in range(width)]

    def read(self, places: dict[str, tuple[int, float]], words: Sequence[str] = ()) -> Table:
        """Read the columns at `places`, each an index and a factor. `words` are kept as text."""
        offset = sum(len(line) + 1 for line in _opening(self._text)[: self._start])
        layout = RowLayout(self.path, self._delimiter, self._cells, places, words)
        rows = read_rows(layout, lambda: blocks_of_text(self._text, offset), self._start + 1)
        return Table(self.path, *rows)


def find_header(
    path: Path, text: str, columns: Sequence[str], count: Callable[[list[str]], int] | None = None
) -> Header:
    """Find the header of a table, below any title.

    Args:
        path: The file, for messages.
        text: Its text.
        columns: The columns that it may have.
        count: How many of a line's cells are headings. By default, those that name `columns`.
    """
    lines = _opening(text)
    start, delimiter = _find_header(path, lines, columns, count)
    cells = split_cells(lines[start][:_MAX_WIDE_CHARACTERS], delimiter)
    below = next((n for n in range(start + 1, len(lines)) if lines[n].strip(" ,;\t")), start)
    units = lines[below][:_MAX_WIDE_CHARACTERS].lstrip("#").replace('"', "")
    try:
        labelled = headings.with_units(cells, units.split(delimiter.strip(" ") or None))
    except InputError as error:
        raise InputError(f"{path}, line {start + 1}: {error}") from None
    first = below + 1 if labelled else start + 1
    return Header(path, labelled or cells, start + 1, text, cells, delimiter, first)


def read_table(
    path: Path, columns: Sequence[str], required: Sequence[str] = (), words: Sequence[str] = ()
) -> Table:
    """Read the columns that a file has of those wanted.

    Args:
        path: The file.
        columns: The columns wanted. Each name ends in the unit to convert to.
        required: Those that must have a value in every row.
        words: Those that are kept as text.
    """
    return parse_table(path, read_text(path), columns, required, words)


def parse_table(
    path: Path,
    text: str,
    columns: Sequence[str],
    required: Sequence[str] = (),
    words: Sequence[str] = (),
) -> Table:
    """As `read_table`, from the text of `path`."""
    header = find_header(path, text, columns)
    table = header.read(header.match(columns), words)
    for column in required:
        table.filled(column)
    return table


def read_below(
    path: Path,
    lines: list[str],
    start: int,
    delimiter: str,
    header: list[str],
    places: dict[str, tuple[int, float]],
    first_line: int = 0,
    words: Sequence[str] = (),
) -> Table:
    """Read the rows of a format that finds its own header and columns.

    Args:
        path: The file, for messages.
        lines: Lines of the file.
        start: The index in `lines` of the first row.
        delimiter: What separates the cells.
        header: The headings.
        places: Each column's index in a row, and the factor that converts it.
        first_line: How many lines of the file come before `lines`.
        words: The columns that are kept as text.
    """
    layout = RowLayout(path, delimiter, header, places, words)
    first = first_line + start + 1
    return Table(path, *read_rows(layout, lambda: blocks_of_lines(lines, start), first))


def has_header(text: str, columns: Sequence[str]) -> bool:
    """Whether a line near the top of `text` names any of `columns`."""
    try:
        _find_header(Path(), _opening(text), columns)
    except InputError:
        return False
    return True


def read_bare_numbers(path: Path) -> Reals | None:
    """The list or grid of numbers at `path`, in reading order, or None if it has words."""
    rows = bare_rows(path, read_text(path))
    return None if rows is None else np.concatenate(rows)


def bare_rows(path: Path, text: str, start: int = 0) -> list[Reals] | None:
    """The rows of a list or a grid in `text` from `path`, from line index `start` on.

    None if it has words. Empty cells are dropped, and so is NaN, which numerical tools write there.
    """
    lines = text.split("\n")[start:]
    body = "\n".join(line for line in lines if not COMMENT.match(line))
    if re.search(r"[^\W\d_eE]", re.sub(r"(?i)\bnan\b", "", body)) or not body.strip():
        return None
    inner = "\n".join(line.strip() for line in body.split("\n"))
    delimiter = next((mark for mark in _DELIMITERS if mark in inner), ",")
    if delimiter == "," and '"' not in body:
        counts = {line.rstrip(",").count(",") for line in inner.split("\n") if line.strip(",")}
        if re.search(r"\d +[-+\d]", body) and "." not in body:
            delimiter = " "  # blanks between the cells, so commas are decimal marks
        elif len(counts) > 1 and max(counts) == 1 and "." not in body:
            delimiter = ";"  # a grid has as many commas on every line, so these are decimal marks
    rows = [
        (number, kept)
        for number, row in RowSplitter(path, delimiter).rows(lines, start + 1, last=True)
        if (kept := [cell for cell in row if cell and cell.lower() != "nan"])
    ]
    comma = decimal_marks_in([cell for _, row in rows for cell in row]).decimal_comma
    return [numbers(path, "value", row, [n] * len(row), comma) for n, row in rows] or None


def _opening(text: str) -> list[str]:
    return text[:_OPENING_CHARACTERS].split("\n", _HEADER_WITHIN_LINES + 10)[
        : _HEADER_WITHIN_LINES + 10
    ]


def _find_header(
    path: Path,
    lines: list[str],
    columns: Sequence[str],
    count: Callable[[list[str]], int] | None = None,
) -> tuple[int, str]:
    """The line and the delimiter that show the most columns, skipping any title."""
    best, found = (False, 0), (0, ",")
    for number, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
        for delimiter in _DELIMITERS:
            if delimiter not in line and delimiter != ";":
                continue
            cells = split_cells(line[:_MAX_HEADER_CHARACTERS], delimiter)
            known = count(cells) if count else headings.count_known(cells, columns)
            # A loose count also finds words of a title, so the rows below must agree with it.
            rank = bool(count and known and _heads_rows(lines, number, delimiter)), known
            if rank > best:
                best, found = rank, (number, delimiter)
    if not best[1]:
        raise InputError(f"{path}: found no header line naming {', '.join(columns)}")
    return found


def _heads_rows(lines: list[str], number: int, delimiter: str) -> bool:
    """Whether line `number` has several cells, with numbers or units below in rows as wide."""
    below = (
        line for line in lines[number + 1 :] if line.strip(" ,;\t") and not COMMENT.match(line)
    )
    own, *rows = (
        split_cells(line[:_MAX_WIDE_CHARACTERS].rstrip(" ,;\t"), delimiter)
        for line in (lines[number], *islice(below, 3))
    )
    if len(own) < 2 or len(own) not in map(len, rows):
        return False
    if not "".join(rows[0]).strip("-–"):
        return True
    return any(re.search(r"\d", cell) or headings.unit_of(cell.strip("[]()")) for cell in rows[0])
