"""Long runs of blank-separated numbers, as field solvers write them, parsed in bulk."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.pattern import MAX_PATTERN_BYTES
from reflectra_synthesis.formats.text import read_text

_PIECE = 2**20  # characters parsed at once, which bounds the memory beside the result
_COMMENT = re.compile(r"(?://|\*\*|#).*")
_FILLED = re.compile(r"\S[^\n]*")


@dataclass
class NumberText:
    """A file's text, with what is to be said about it. Places are offsets into the text."""

    path: Path
    text: str
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def open(cls, path: Path) -> "NumberText":
        return cls(path, read_text(path, MAX_PATTERN_BYTES))

    def line(self, place: int) -> int:
        return self.text.count("\n", 0, place) + 1

    def fault(self, place: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line(place)}: {message}")

    def lines(self, start: int = 0, end: int | None = None) -> Iterator[tuple[int, int, str]]:
        """Each line that holds more than a comment: its start, its end and its text."""
        for found in _FILLED.finditer(self.text, start, len(self.text) if end is None else end):
            if text := _COMMENT.sub("", found[0]).strip():
                yield found.start(), found.end(), text

    def numbers(self, place: int, text: str, count: int, what: str) -> list[float]:
        """The numbers on one line of a header."""
        try:
            values = [float(cell) for cell in _plain(text, _decimal_comma(text, count)).split()]
        except ValueError:
            values = []
        if len(values) != count or not np.isfinite(values).all():
            raise self.fault(place, f"expected {what}, but found {text[:60]!r}")
        return values

    def count(self, place: int, value: float, what: str) -> int:
        if value < 1 or not value.is_integer():
            raise self.fault(place, f"the number of {what} cannot be {value:g}")
        return int(value)

    def must_hold(self, place: int, rows: int, width: int) -> None:
        """Refuse a claim that the rest of the file is too short to meet, before any work."""
        if (rows - 1) * width * 2 > len(self.text) - place:
            raise self.fault(place, "the header claims more rows than the file holds")

    def rows(self, start: int, end: int, width: int, claimed: int | None = None) -> Reals:
        """The rows between two places, (R, width). A cut last row is left out, with a warning."""
        if claimed is not None:
            self.must_hold(start, claimed, width)
        first = next(self.lines(start, end), (0, 0, ""))[2]
        comma = _decimal_comma(first, width)
        stop = self._whole_end(start, width, comma) if end == len(self.text) else end
        pieces: list[Reals] = [np.empty((0, width))]
        place = start
        while place < stop:
            after = self.text.find("\n", place + _PIECE, stop) + 1 or stop
            pieces.append(self._piece(place, after, width, comma))
            place = after
        rows = np.concatenate(pieces)
        if not len(rows):
            raise self.fault(start, "no rows of numbers follow")
        if claimed is not None and claimed not in (len(rows), len(rows) + (stop < end)):
            raise self.fault(start, f"the header claims {claimed} rows, but {len(rows)} follow")
        return rows

    def _whole_end(self, start: int, width: int, comma: bool) -> int:
        tail = self.text[max(start, len(self.text) - 20_000) :]
        *above, last = tail.rstrip().split("\n")
        cells = _plain(last, comma).split()
        short = 0 < len(cells) < width
        if len(cells) == width and tail.endswith(last):
            # With no line end, a last number shorter than all those above has lost digits.
            ends = [row.split()[-1] for line in above[1:] if (row := _plain(line, comma).strip())]
            sizes = {len(cell.partition(".")[2]) for cell in ends}
            short = (
                len(ends) > 2 and len(sizes) == 1 and len(cells[-1].partition(".")[2]) < min(sizes)
            )
        if not short:
            return len(self.text)
        place = len(self.text) - len(tail) + len(tail.rstrip()) - len(last)
        self.warnings.append(str(self.fault(place, "the last row is cut short, and is left out")))
        return place

    def _piece(self, start: int, end: int, width: int, comma: bool) -> Reals:
        text = _plain(self.text[start:end], comma)
        if not text.strip():
            return np.empty((0, width))
        try:
            rows = np.loadtxt(text.split("\n"), comments=None, ndmin=2)
            if rows.shape[1] == width and np.isfinite(rows).all():
                return rows
        except ValueError:
            pass
        # Line by line, to name the fault.
        slow = [
            self.numbers(place, line, width, f"{width} numbers")
            for place, _, line in self.lines(start, end)
            if line.strip(",; \t")
        ]
        return np.array(slow).reshape(-1, width)


def _decimal_comma(row: str, width: int) -> bool:
    """Commas are decimal marks if the row has all its cells without them."""
    cells = row.replace(";", " ").split()
    return len(cells) == width and not any(cell.endswith(",") for cell in cells)


def _plain(text: str, comma: bool) -> str:
    if any(mark in text for mark in "/*#"):
        text = _COMMENT.sub("", text)
    return text.replace(",", "." if comma else " ").replace(";", " ").replace("−", "-")
