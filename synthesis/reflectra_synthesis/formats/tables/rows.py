"""A table's rows, block by block: with numpy where they are plain, else cell by cell."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.errors import FileWarning, InputError
from reflectra_synthesis.formats.tables.delimited import (
    DecimalMarks,
    Row,
    RowSplitter,
    decimal_marks_in,
    is_cut_short,
    numbers,
)

_BLOCK_CHARACTERS = 2**19
_BLOCK_LINES = 8192
_TAIL_LINES = 40  # read cell by cell, to judge the last row
_CERTAIN_COMMA = re.compile(r",(?!\d{3}(?![\deE]))|(?<!\d)0,|\d{4},")
_NOT_NUMERIC = str.maketrans("", "", "0123456789+-eE,;|\t \n")

Blocks = Iterator[tuple[list[str], bool]]  # lines, and whether they are the last


@dataclass(frozen=True)
class RowLayout:
    """How rows are laid out. `places` has each column's index and unit factor."""

    path: Path
    delimiter: str
    header: list[str]
    places: dict[str, tuple[int, float]]
    words: Sequence[str]

    @property
    def numeric(self) -> dict[str, int]:
        return {name: place for name, (place, _) in self.places.items() if name not in self.words}


def blocks_of_lines(lines: list[str], start: int) -> Blocks:
    """`lines` from index `start` on, in blocks."""
    end = len(lines)
    while end > start and not lines[end - 1].strip(" ,;\t"):
        end -= 1
    tail = max(start, end - _TAIL_LINES)
    for at in range(start, tail, _BLOCK_LINES):
        yield lines[at : min(at + _BLOCK_LINES, tail)], False
    yield lines[tail:], True


def blocks_of_text(text: str, offset: int) -> Blocks:
    """The lines of `text` from character `offset` on, in blocks."""
    while 0 <= (end := text.find("\n", offset + _BLOCK_CHARACTERS)) < len(text) - 2**16:
        yield text[offset:end].split("\n"), False
        offset = end + 1
    yield from blocks_of_lines(text[offset:].split("\n"), 0)


def read_rows(
    layout: RowLayout, blocks: Callable[[], Blocks], first: int, known: DecimalMarks | None = None
) -> tuple[dict[str, Reals], Integers, dict[str, list[str]]]:
    """Read a table's body.

    Args:
        layout: Its columns.
        blocks: Gives its lines. It is called again if later rows change the decimal mark.
        first: The line number of the first of them.
        known: The decimal marks, if an earlier pass has found them.

    Returns:
        The columns of numbers, each row's line number, and the columns of text.
    """
    splitter, marks, number = (
        RowSplitter(layout.path, layout.delimiter),
        known or DecimalMarks(),
        first,
    )
    parts: dict[str, list[Reals]] = {name: [] for name in layout.numeric}
    words: dict[str, list[str]] = {name: [] for name in layout.words if name in layout.places}
    found: list[Integers] = []
    assumed = set()
    cut = None
    for lines, last in blocks():
        plain = None if last or words or splitter.pending else _parse_in_bulk(layout, lines, marks)
        if plain:
            values, kept, own = plain
            found.append(kept + number)
            marks |= own
        else:
            rows = [
                row for row in splitter.rows(lines, number, last=last) if row[1] != layout.header
            ]
            if last and rows and is_cut_short(rows, ended=rows[-1][0] < number + len(lines) - 1):
                cut = rows.pop()[0]
            texts = _texts(layout, rows)
            for name, column in words.items():
                column += texts.pop(name)
            own = decimal_marks_in([text for column in texts.values() for text in column])
            marks |= own
            at = [line for line, _ in rows]
            values = [numbers(layout.path, n, texts[n], at, marks.decimal_comma) for n in parts]
            found.append(np.array(at, dtype=np.int64))
        if own.point or own.comma:
            assumed.add(marks.decimal_comma)
        for name, each in zip(parts, values, strict=True):
            parts[name].append(_scaled(layout, name, each, found[-1]))
        number += len(lines)
    if known is None and assumed - {marks.decimal_comma}:  # later rows settled it the other way
        return read_rows(layout, blocks, first, marks)
    if not sum(map(len, found)):
        raise InputError(f"{layout.path}: no rows below the header")
    if cut:
        message = f"{layout.path}, line {cut}: the last row is cut short, and was left out"
        warnings.warn(message, FileWarning, 2)
    columns = {name: np.concatenate(parts.pop(name)) for name in list(parts)}
    return columns, np.concatenate(found), words


def _scaled(layout: RowLayout, name: str, values: Reals, lines: Integers) -> Reals:
    with np.errstate(over="ignore"):
        scaled = values * layout.places[name][1]
    for row in np.flatnonzero(np.isinf(scaled))[:1]:
        raise InputError(f"{layout.path}, line {lines[row]}: {name} is too large")
    return scaled


def _texts(layout: RowLayout, rows: list[Row]) -> dict[str, list[str]]:
    width = len(layout.header)
    for line, cells in rows:
        if any(cells[width:]):
            raise InputError(
                f"{layout.path}, line {line}: {len(cells)} cells under {width} headings; "
                "with decimal commas, separate the cells with semicolons"
            )
    return {
        name: [cells[place] if place < len(cells) else "" for _, cells in rows]
        for name, (place, _) in layout.places.items()
    }


def _parse_in_bulk(
    layout: RowLayout, lines: list[str], marks: DecimalMarks
) -> tuple[list[Reals], Integers, DecimalMarks] | None:
    """The columns, their line indices and decimal marks, if every row is full of plain numbers."""
    delimiter, width, used = layout.delimiter, len(layout.header), list(layout.numeric.values())
    kept = np.flatnonzero([bool(line.strip()) for line in lines])
    lines = lines if len(kept) == len(lines) else [lines[n] for n in kept.tolist()]
    text = "\n".join(lines)
    if not lines or not used or '"' in text or "#" in text:
        return None
    if delimiter != " ":
        counts = {line.count(delimiter) for line in lines}
        trailing = counts == {width} and all(line[-1] == delimiter for line in lines)
        if counts != {width - 1} and not trailing:
            return None
    comma = delimiter != "," and "," in text
    if comma:
        if text.translate(_NOT_NUMERIC) or (marks.point and not marks.certain_comma):
            return None
        lines = text.replace(",", ".").split("\n")
    elif marks.comma and "." in text:
        return None
    try:
        if delimiter == " ":
            whole = np.loadtxt(lines, comments=None, ndmin=2)
            if whole.shape[1] != width:
                return None
            values = whole[:, used]
        else:
            values = np.loadtxt(lines, delimiter=delimiter, comments=None, usecols=used, ndmin=2)
    except ValueError:
        return None
    if len(values) != len(kept) or not np.isfinite(values).all():
        return None
    point = not comma and "." in text and (len(set(used)) == width or bool((values % 1).any()))
    return (
        list(values.T),
        kept,
        DecimalMarks(point, comma, comma and bool(_CERTAIN_COMMA.search(text))),
    )
