"""Logs from people's own chamber scripts, which have no header."""

import re
from collections.abc import Sequence
from pathlib import Path

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.tables import headings
from reflectra_synthesis.formats.tables.delimited import COMMENT, split_cells
from reflectra_synthesis.formats.tables.table import Table, read_below
from reflectra_synthesis.formats.text import read_text

_NUMBER = re.compile(r"[+\-−]?[\d.,]*\d\.?([eE][+-]?\d+)?")
# A unit alone names the frequency column.
_SHORT = {unit: f"frequency_{unit}" for unit in ("hz", "khz", "mhz", "ghz")}


def read_log(path: Path, given: str, columns: Sequence[str]) -> Table:
    """Read a log that has no header.

    Args:
        path: The file.
        given: Its columns, separated by commas, with `-` for a column to ignore.
        columns: The names that `given` may use, each ending in the unit wanted.
    """
    header = [_SHORT.get(name.strip().lower(), name.strip()) for name in re.split("[,;]", given)]
    try:
        places = headings.match(header, columns)
    except InputError as error:
        raise InputError(f"--columns: {error}") from None
    used = {place for place, _ in places.values()}
    for place, name in enumerate(header):
        if place not in used and name not in ("", "-", "_"):
            raise InputError(
                f"--columns: {name!r} is not one of {', '.join(columns)}; "
                "write - for a column to ignore"
            )
    lines = read_text(path).split("\n")
    for start, line in enumerate(lines[:200]):
        for delimiter in "\t;|, ":
            cells = split_cells(line[:10_000].replace('"', ""), delimiter)
            if COMMENT.match(line) or len(cells) < len(header):
                continue
            if not any(cells[len(header) :]) and all(_NUMBER.fullmatch(cells[n]) for n in used):
                _check_title(path, lines[:start], delimiter)
                return read_below(path, lines, start, delimiter, header, places)
    raise InputError(f"{path}: found no row of {len(header)} numbers, as --columns lists")


def _check_title(path: Path, lines: list[str], delimiter: str) -> None:
    """A line above the first good row is a title, unless it has cells that are numbers."""
    for number, line in enumerate(lines, 1):
        cells = [cell for cell in split_cells(line[:10_000].replace('"', ""), delimiter) if cell]
        count = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
        if count and not COMMENT.match(line) and (2 * count > len(cells) or delimiter != " "):
            raise InputError(f"{path}, line {number}: {line[:60]!r} does not fit --columns")
