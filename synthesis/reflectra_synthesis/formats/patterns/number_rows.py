"""Long runs of numbers in rows, as field solvers write them, parsed in bulk.

`NumberText` parses the rows between two offsets. `FortranRecords` builds on it for files that are
read in order, because each header says how many rows follow.
"""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.pattern import MAX_PATTERN_BYTES
from reflectra_synthesis.formats.text import read_text

_CHUNK = 2**20  # characters parsed at once, which bounds the memory beside the result
_MAX_RECORD = 2000  # characters of a header line that are read
_COMMENT = re.compile(r"(?://|\*\*|#).*")
_FILLED = re.compile(r"\S[^\n]*")
# Fortran may write D for E, drops the E from a three-digit exponent, and lets columns touch.
_FORTRAN_LETTERS = str.maketrans("Dd,", "EE ")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-]\d{3}(?![\d.]))", re.ASCII)
_TOUCHING = re.compile(r"(?<=\d)(?=-\d*\.)", re.ASCII)
_EXPONENT = re.compile(r"[\d.][EeDd]?[+-]\d{2,3}$", re.ASCII)

Normaliser = Callable[[str], str]  # rewrites text as Python's numbers with spaces between


@dataclass(frozen=True)
class NumberSyntax:
    """How a family of formats spells its numbers."""

    normaliser: Callable[[str, int], Normaliser]  # from a sample row and its number of columns
    limit: float  # magnitudes from here up are refused

    def parse(self, line: str, width: int = 0) -> list[float] | None:
        """The numbers of `line`, which should be `width`, or None if it holds anything else."""
        text = self.normaliser(line, width)(line)
        try:
            values = [float(word) for word in text.split()]
        except ValueError:
            return None
        valid = "_" not in text and all(abs(value) < self.limit for value in values)
        return values if valid else None


def _free_normaliser(row: str, width: int) -> Normaliser:
    """Commas are decimal marks if the row has all its columns without them."""
    words = _COMMENT.sub("", row).replace(";", " ").split()
    decimal = len(words) == width and not any(word.endswith(",") for word in words)
    return partial(_from_free, comma="." if decimal else " ")


def _from_free(text: str, comma: str) -> str:
    if any(mark in text for mark in "/*#"):
        text = _COMMENT.sub("", text)
    return text.replace(",", comma).replace(";", " ").replace("−", "-")


def _from_fortran(text: str) -> str:
    text = text.replace("−", "-").translate(_FORTRAN_LETTERS)
    return _TOUCHING.sub(" ", _BARE_EXPONENT.sub("E", text))


FREE_FORMAT = NumberSyntax(_free_normaliser, np.inf)  # with comments, and either decimal mark
FORTRAN = NumberSyntax(lambda row, width: _from_fortran, 1e100)  # so that squares stay finite


@dataclass
class NumberText:
    """A file's text, and the warnings about it. Offsets count characters from its start."""

    path: Path
    text: str
    syntax: NumberSyntax = FREE_FORMAT
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, path: Path, syntax: NumberSyntax = FREE_FORMAT) -> "NumberText":
        """Read the file at `path`, whose numbers are in `syntax`."""
        return cls(path, read_text(path, MAX_PATTERN_BYTES), syntax)

    def fault(self, offset: int, message: str) -> InputError:
        """An error with `message`, which names the file and the line that holds `offset`."""
        line = self.text.count("\n", 0, offset) + 1
        return InputError(f"{self.path}, line {line}: {message}")

    def lines(self, start: int = 0, end: int | None = None) -> Iterator[tuple[int, int, str]]:
        """The start, end and text of each line from `start` to `end` that is not just a comment."""
        for found in _FILLED.finditer(self.text, start, len(self.text) if end is None else end):
            if text := _COMMENT.sub("", found[0]).strip():
                yield found.start(), found.end(), text

    def numbers(self, offset: int, text: str, count: int, what: str) -> list[float]:
        """The `count` numbers in `text`. An error calls them `what`, at the line of `offset`."""
        values = self.syntax.parse(text, count)
        if values is None or len(values) != count:
            raise self.fault(offset, f"expected {what}, but found {text[:60]!r}")
        return values

    def count(self, offset: int, value: float, what: str) -> int:
        """`value`, read at `offset`, as a positive whole number of `what`."""
        if value < 1 or not value.is_integer():
            raise self.fault(offset, f"the number of {what} cannot be {value:g}")
        return int(value)

    def must_hold(self, offset: int, rows: int, width: int) -> None:
        """Refuse at once if the text after `offset` is too short for `rows` of `width` numbers."""
        if (rows - 1) * width * 2 > len(self.text) - offset:
            raise self.fault(offset, "the header claims more rows than the file holds")

    def rows(self, start: int, end: int, width: int, claimed: int | None = None) -> Reals:
        """Read a block of rows. If the file's last row is cut short, it is left out with a warning.

        Args:
            start: The block's first offset.
            end: The offset after its last.
            width: The numbers in each row.
            claimed: The number of rows that a header gives, if any does.

        Returns:
            The rows, (R, width).

        Raises:
            InputError: A row is malformed, or there are none, or not as many as claimed.
        """
        if claimed is not None:
            self.must_hold(start, claimed, width)
        normalise = self.syntax.normaliser(next(self.lines(start, end), (0, 0, ""))[2], width)
        stop = self._end_of_whole_rows(start, width, normalise) if end == len(self.text) else end
        rows = self.parse(start, stop, width, normalise)
        if not len(rows):
            raise self.fault(start, "no rows of numbers follow")
        if claimed is not None and claimed not in (len(rows), len(rows) + (stop < end)):
            raise self.fault(start, f"the header claims {claimed} rows, but {len(rows)} follow")
        return rows

    def parse(self, start: int, end: int, width: int, normalise: Normaliser) -> Reals:
        """The rows between two offsets, (R, width), with no check of how many there are."""
        chunks: list[Reals] = [np.empty((0, width))]
        while start < end:
            after = self.text.find("\n", start + _CHUNK, end) + 1 or end
            chunks.append(self._parse_chunk(start, after, width, normalise))
            start = after
        return np.concatenate(chunks)

    def warn_cut_short(self, offset: int) -> None:
        """Note that the last row, at `offset`, was left out."""
        self.warnings.append(str(self.fault(offset, "the last row is cut short, and was left out")))

    def _end_of_whole_rows(self, start: int, width: int, normalise: Normaliser) -> int:
        tail = self.text[max(start, len(self.text) - 20_000) :]
        *above, last = tail.rstrip().split("\n")
        words = normalise(last).split()
        short = 0 < len(words) < width
        if len(words) == width and tail.endswith(last):
            # With no line end, a last number shorter than all those above has lost digits.
            ends = [row.split()[-1] for line in above[1:] if (row := normalise(line).strip())]
            sizes = {len(word.partition(".")[2]) for word in ends}
            short = (
                len(ends) > 2 and len(sizes) == 1 and len(words[-1].partition(".")[2]) < min(sizes)
            )
        if not short:
            return len(self.text)
        offset = len(self.text) - len(tail) + len(tail.rstrip()) - len(last)
        self.warn_cut_short(offset)
        return offset

    def _parse_chunk(self, start: int, end: int, width: int, normalise: Normaliser) -> Reals:
        for rewrite in (False, True):  # most files need no rewriting, which can be slow
            text = normalise(self.text[start:end]) if rewrite else self.text[start:end]
            if not text or text.isspace():
                return np.empty((0, width))
            with suppress(ValueError):
                rows = np.loadtxt(text.split("\n"), comments=None, ndmin=2)
                if rows.shape[1] == width and np.abs(rows).max() < self.syntax.limit:
                    return rows
        # Line by line, to name the faulty one.
        slow = [
            self.numbers(line.start(), line[0].rstrip(), width, f"{width} numbers")
            for line in _FILLED.finditer(self.text, start, end)
            if normalise(line[0].replace(",", " ")).strip()
        ]
        return np.array(slow).reshape(-1, width)


def fortran_numbers(line: str) -> list[float] | None:
    """The numbers of a header's `line`, or None if it holds anything else."""
    return FORTRAN.parse(line[:_MAX_RECORD])


class FortranRecords:
    """A file's records, which are its lines that are not blank, read in order."""

    def __init__(self, path: Path) -> None:
        self._source = NumberText.open(path, FORTRAN)
        self.path, self.warnings = path, self._source.warnings
        self._starts = _record_offsets(self._source.text)
        self._next = 0

    @property
    def left(self) -> int:
        """How many records have not been read."""
        return len(self._starts) - 1 - self._next

    def fault(self, message: str, back: int = 1) -> InputError:
        """An error with `message` at the record last read or, if `back` is 0, at the next."""
        return self._source.fault(self._offset(max(self._next - back, 0)), message)

    def line(self) -> str:
        """The next record, as text."""
        if not self.left:
            raise self.fault("the file ends too soon")
        self._next += 1
        return self._record(self._next - 1).strip()

    def numbers(self, names: str) -> list[float]:
        """The next record, which has a number for each of the words in `names`."""
        values = fortran_numbers(self.line())
        if values is None or len(values) != len(names.split()):
            raise self.fault(f"expected the numbers {names}")
        return values

    def integers(self, names: str) -> list[int]:
        """As `numbers`, for whole numbers."""
        values = self.numbers(names)
        if not all(value.is_integer() and abs(value) < 2**53 for value in values):
            raise self.fault(f"{names} must be whole numbers")
        return [int(value) for value in values]

    def rows(self, count: int, width: int) -> Reals:
        """The next records, (count, width), or one fewer if the file's last is cut short."""
        if count > self.left:
            raise self.fault(f"this header claims {count} rows, but only {self.left} lines follow")
        first = self._next
        self._next += count
        if count and not self.left and self._last_is_cut_short(width):
            count -= 1
            self._source.warn_cut_short(self._offset(first + count))
        start, end = self._offset(first), self._offset(first + count)
        rows = self._source.parse(start, end, width, _from_fortran)
        if len(rows) < count:  # a record of separators alone was skipped: name it
            for record in range(first, first + count):
                text = self._record(record).strip()
                self._source.numbers(self._offset(record), text, width, f"{width} numbers")
        return rows

    def _last_is_cut_short(self, width: int) -> bool:
        last = self._record(self._next - 1)
        words = _from_fortran(last).split()
        if len(words) != width or self._source.text.endswith("\n"):
            return len(words) < width
        # A number cut in its digits still reads, but has lost the exponent that the others have.
        *others, final = (bool(_EXPONENT.search(word)) for word in words)
        return (all(others) and not final) or fortran_numbers(last) is None

    def _offset(self, record: int) -> int:
        return int(self._starts[record])

    def _record(self, record: int) -> str:
        start = self._offset(record)
        return self._source.text[start : min(self._offset(record + 1), start + _MAX_RECORD)]


def _record_offsets(text: str) -> Integers:
    """The offset of each line that is not blank, and then the text's length."""
    codes = np.frombuffer(text.encode("ascii", "replace"), np.uint8)  # a byte for each character
    # Empty lines are dropped here, so that they cost no memory.
    breaks = codes == ord("\n")
    opens = ~breaks
    opens[1:] &= breaks[:-1]
    starts = np.flatnonzero(opens)
    del breaks, opens
    if len(starts):
        starts = starts[np.maximum.reduceat(codes, starts) > ord(" ")]
    return np.append(starts, len(codes))
