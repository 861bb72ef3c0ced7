"""A table's lines as cells, and its cells as numbers."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError

MAX_LINE_CHARACTERS = 2**24
_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", re.ASCII)
# A spreadsheet's errors, such as #N/A, #DIV/0! and #####, are bad cells and not comments.
COMMENT = re.compile(r"\s*#(?![A-Z/0¡¿]+[!?]|(N/[ADB]|NV) *([,;\t]|$)|#{2,}[,;\t])")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": None, "\u202f": None})
_SWAP_MARKS = str.maketrans(",.", ".,")

Row = tuple[int, list[str]]  # a line's number, and its cells


@dataclass(frozen=True)
class DecimalMarks:
    """What the numbers seen so far show of their decimal mark."""

    point: bool = False
    comma: bool = False
    certain_comma: bool = False  # a comma that cannot be a thousands separator

    def __or__(self, other: "DecimalMarks") -> "DecimalMarks":
        return DecimalMarks(
            self.point or other.point,
            self.comma or other.comma,
            self.certain_comma or other.certain_comma,
        )

    @property
    def decimal_comma(self) -> bool:
        """Commas are decimal, unless they can all be thousands and a point shows otherwise."""
        return self.certain_comma or (self.comma and not self.point)


def decimal_marks_in(texts: Sequence[str]) -> DecimalMarks:
    """The points and commas that occur in the cells `texts`."""
    with_comma = [text.translate(_TYPOGRAPHY) for text in texts if "," in text]
    sure = not all(_GROUPED.fullmatch(text) for text in with_comma)
    return DecimalMarks(any("." in text for text in texts), bool(with_comma), sure)


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of `line`, without quotes or padding. A `delimiter` of " " is any white space."""
    if delimiter == " ":
        # A bracketed unit belongs to the heading before it.
        return re.findall(r"\S+(?:\s+[\[(][^\])]*[\])])?", line.lstrip("# "))
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


class RowSplitter:
    """Rows from lines that come in blocks, without comments and empty ones."""

    def __init__(self, path: Path, delimiter: str) -> None:
        self._path, self._delimiter = path, delimiter
        self._open_quote = re.compile(rf'(^|{re.escape(delimiter)}) *"([^"]|"")*$')
        self.pending = ""  # a quoted note that runs on to the next line

    def rows(self, lines: Sequence[str], first: int, *, last: bool) -> Iterator[Row]:
        """The rows of one block.

        Args:
            lines: The block.
            first: The line number of its first line.
            last: Whether the file ends with it.
        """
        for number, line in enumerate(lines, first):
            if not self.pending and COMMENT.match(line):
                continue
            if len(line) > MAX_LINE_CHARACTERS:
                raise InputError(
                    f"{self._path}, line {number}: over {MAX_LINE_CHARACTERS:,} characters long"
                )
            self.pending += line
            if self.pending.count('"') % 2 and self._open_quote.search(self.pending):
                if len(self.pending) > 10_000 or (last and number == first + len(lines) - 1):
                    raise InputError(
                        f"{self._path}, line {number}: a quotation mark above is never closed"
                    )
                continue
            try:
                cells = split_cells(self.pending, self._delimiter)
            except csv.Error as error:
                raise InputError(f"{self._path}, line {number}: {error}") from error
            self.pending = ""
            if any(cells):
                yield number, cells


def is_cut_short(rows: Sequence[Row], *, ended: bool) -> bool:
    """Whether the last of `rows` stops early. `ended` says that a line end follows it."""
    if len(rows) < 2:
        return False
    above, last = [cells for _, cells in rows[:-1]], rows[-1][1]
    enough_rows = len(above) >= 8  # to show a regular format
    if len(last) < min(map(len, above)):
        return not ended or (enough_rows and all(cells[-1] for cells in above))
    if ended or any(len(cells) != len(last) for cells in above):
        return False
    column = [cells[-1].replace(",", ".") for cells in above]
    if not all(_PLAIN.fullmatch(text) for text in column):
        return False
    text = last[-1].replace(",", ".")
    if not _PLAIN.fullmatch(text):
        return bool(_PLAIN.fullmatch(f"{text}0")) and (enough_rows or bool(text))
    digits = {len(each.partition(".")[2]) for each in column}
    fixed = len(digits) == 1 and (max(digits) > 2 or any(each[-1] == "0" for each in column))
    return enough_rows and fixed and len(text.partition(".")[2]) < max(digits)


def numbers(
    path: Path, name: str, texts: Sequence[str], lines: Sequence[int], comma: bool
) -> Reals:
    """Cells as numbers, with NaN for an empty cell.

    Args:
        path: The file, for messages.
        name: The column, for messages.
        texts: The cells.
        lines: Each cell's line number.
        comma: Whether the decimal mark is a comma.
    """
    values = np.full(len(texts), np.nan)
    for row, written in enumerate(texts):
        if not written:
            continue
        text = written
        if comma or not _PLAIN.fullmatch(text):
            text = text.translate(_TYPOGRAPHY)
            text = text.translate(_SWAP_MARKS) if comma else text
            text = text.replace(",", "") if _GROUPED.fullmatch(text) else text
            text = text if _PLAIN.fullmatch(text) else "nan"
        if not math.isfinite(value := float(text)):
            mixed = comma and _PLAIN.fullmatch(written)
            cause = "has a decimal point, among decimal commas" if mixed else "is not a number"
            raise InputError(f"{path}, line {lines[row]}: {name} {written[:40]!r} {cause}")
        values[row] = value
    return values
