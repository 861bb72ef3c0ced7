"""What GRASP's cuts and grids share: records of Fortran numbers, and the bases of the field."""

import io
import re
from pathlib import Path
from typing import Literal

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.pattern import (
    MAX_PATTERN_BYTES,
    from_circular,
    from_ludwig3,
)
from reflectra_synthesis.formats.text import read_text

_LARGEST = 1e100  # so that squares stay finite
_RATIOS = {5: "Eθ/Eφ", 6: "RHC/LHC", 7: "co/cross", 8: "major/minor"}
# Fortran may write D for E, drops the E from a three-digit exponent, and lets columns touch.
_LETTERS = bytes.maketrans(b"Dd,", b"EE ")
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[+-]\d{3}(?![\d.]))")
_TOUCHING = re.compile(rb"(?<=\d)(?=-\d*\.)")
_EXPONENT = re.compile(rb"[\d.][EeDd]?[+-]\d{2,3}$")


def _mended(data: bytes) -> bytes:
    data = data.replace("−".encode(), b"-").translate(_LETTERS)
    return _TOUCHING.sub(b" ", _BARE_EXPONENT.sub(b"E", data))


def numbers_in(line: str) -> list[float] | None:
    """A line's numbers, or None if it holds anything else."""
    try:
        values = [float(word) for word in _mended(line[:2000].encode()).split()]
    except ValueError:
        return None
    return values if all(abs(value) < _LARGEST for value in values) else None


class Records:
    """A file's lines that are not blank, read in order."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []
        self._data = read_text(path, MAX_PATTERN_BYTES).encode()
        self._ended = self._data.endswith(b"\n")
        if not self._ended:
            self._data += b"\n"
        codes = np.frombuffer(self._data, np.uint8)
        # Most blank lines are passed over here, so that they cost no memory.
        breaks = codes == ord("\n")
        opens = ~breaks
        opens[1:] &= breaks[:-1]
        starts = np.flatnonzero(opens)
        del breaks, opens
        if len(starts):
            starts = starts[np.maximum.reduceat(codes, starts) > ord(" ")]
        self._starts = np.append(starts, len(codes))
        self._next = 0

    @property
    def left(self) -> int:
        return len(self._starts) - 1 - self._next

    def fault(self, message: str, back: int = 1) -> InputError:
        """An error at the line last read."""
        return InputError(f"{self._place(self._next - back)}: {message}")

    def line(self) -> str:
        if not self.left:
            raise self.fault("the file ends too soon")
        self._next += 1
        return self._span(self._next - 1, 1)[:2000].decode(errors="replace").strip()

    def numbers(self, names: str) -> list[float]:
        values = numbers_in(self.line())
        if values is None or len(values) != len(names.split()):
            raise self.fault(f"expected the numbers {names}")
        return values

    def whole(self, names: str) -> list[int]:
        values = self.numbers(names)
        if not all(value.is_integer() and abs(value) < 2**53 for value in values):
            raise self.fault(f"{names} must be whole numbers")
        return [int(value) for value in values]

    def field(self, count: int, components: int) -> Complexes:
        """The next rows, (count, components), or one fewer if the file's last is cut short."""
        if count > self.left:
            raise self.fault(f"this header claims {count} rows, but only {self.left} lines follow")
        first, width = self._next, 2 * components
        self._next += count
        if count and not self.left and self._cut_short(width):
            count -= 1
            self.warnings.append(
                f"{self._place(first + count)}: the last row is cut short, and was left out"
            )
        values = self._rows(first, count, width) if count else np.zeros((0, width))
        return values.view(np.complex128)

    def _rows(self, first: int, count: int, width: int) -> Reals:
        block = self._span(first, count)
        values = _parsed(block, count, width)
        if values is None:
            values = _parsed(_mended(block), count, width)
        if values is not None:
            return values
        if count == 1:
            found = block.decode(errors="replace").strip()[:80]
            raise InputError(f"{self._place(first)}: expected {width} numbers, not {found!r}")
        half = count // 2  # halving finds the bad line in linear time
        return np.vstack(
            [self._rows(first, half, width), self._rows(first + half, count - half, width)]
        )

    def _cut_short(self, width: int) -> bool:
        last = self._span(self._next - 1, 1)[:2000]
        words = _mended(last).split()
        if len(words) != width or self._ended:
            return len(words) < width
        # A number cut in its digits still reads, but has lost the exponent that the others have.
        *others, final = (bool(_EXPONENT.search(word)) for word in words)
        return (all(others) and not final) or numbers_in(last.decode(errors="replace")) is None

    def _span(self, first: int, count: int) -> bytes:
        return self._data[self._starts[first] : self._starts[first + count]]

    def _place(self, record: int) -> str:
        line = self._data.count(b"\n", 0, int(self._starts[max(record, 0)])) + 1
        return f"{self.path}, line {line}"


def _parsed(block: bytes, count: int, width: int) -> Reals | None:
    if not block.decode("latin-1").strip():
        return None
    try:
        values = np.loadtxt(io.BytesIO(block), ndmin=2, comments=None, encoding="latin-1")
    except ValueError:
        return None
    return values if values.shape == (count, width) and np.abs(values).max() < _LARGEST else None


def check_basis(records: Records, basis: int, components: int) -> None:
    """Refuse the ICOMP and NCOMP just read, unless they describe a field."""
    if components not in (2, 3):
        raise records.fault(f"NCOMP is {components}, but a field has 2 or 3 components")
    if abs(basis) in _RATIOS:
        raise records.fault(
            f"it holds cross-polar ratios ({_RATIOS[abs(basis)]}, ICOMP {basis}), not fields, and "
            "no level can be found from them: export linear, circular or theta_phi polarisation"
        )
    if abs(basis) not in (1, 2, 3, 4, 9):
        raise records.fault(f"ICOMP is {basis}, but GRASP's polarisations are 1 to 9")
    note = (
        f"{records.path}: ICOMP is negative, so polarisation refers to other axes, which the file "
        "does not give: the pattern's own were taken"
    )
    if basis < 0 and note not in records.warnings:
        records.warnings.append(note)


def has_phase(basis: int) -> bool:
    return abs(basis) <= 3


def spherical(stored: Complexes, basis: int, phi: Reals) -> Complexes:
    """Eθ and Eφ, (2, M), from rows (M, NCOMP); or magnitudes, if the basis has no phase."""
    first, second = stored[None, :, 0], stored[None, :, 1]
    match abs(basis):
        case 1:
            field = np.stack([first, second], axis=1)
        case 2:
            field = from_circular(first, second, phi)
        case 3:
            field = from_ludwig3(first, second, phi)
        case other:  # beside the total field, basis 9 has a ratio
            field = np.abs(np.stack([first, second * (other == 4)], axis=1)) + 0j
    return np.asarray(field[0])


def scale_of(text: str) -> Literal["gain", "directivity", "volts", "relative"]:
    """GRASP's fields square to gain. Reflectra's own files say when theirs do not."""
    for scale in ("directivity", "volts", "relative"):
        if re.search(rf"Field data in \w+, {scale}\b", text):
            return scale
    return "gain"
