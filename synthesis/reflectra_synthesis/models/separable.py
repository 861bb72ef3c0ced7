"""The sum over a flat lattice, as one matrix product along each of its axes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from reflectra_synthesis.arrays import Complexes, Integers, Reals


@dataclass(frozen=True)
class GridAxes:
    """Points in a plane as places in the table (y, x) of their distinct coordinates."""

    x: Reals
    y: Reals
    places: Integers | None  # None if the points are the whole table, in order

    @staticmethod
    def of(points: Reals) -> "GridAxes":
        x, y = points[:, 0], points[:, 1]
        if width := row_length(x, y):
            return GridAxes(x[:width], y[::width], None)
        (x, column), (y, row) = _distinct_values(x), _distinct_values(y)
        return GridAxes(x, y, row * len(x) + column)

    @property
    def size(self) -> int:
        return len(self.x) * len(self.y)

    def spread(self, values: Complexes) -> Complexes:
        """(..., points) to the table (..., y, x), adding the points that share a place."""
        table = values
        if self.places is not None:
            table = np.zeros((*values.shape[:-1], self.size), dtype=values.dtype)
            if self._distinct:
                table.T[self.places] = values.T
            else:
                np.add.at(table.T, self.places, values.T)
        return table.reshape(*values.shape[:-1], len(self.y), len(self.x))

    def gather(self, table: Complexes) -> Complexes:
        values = table.reshape(*table.shape[:-2], -1)
        return values if self.places is None else values.take(self.places, axis=-1)

    @cached_property
    def _distinct(self) -> bool:
        return self.places is None or bool(np.diff(np.sort(self.places)).all())


def row_length(x: Reals, y: Reals) -> int:
    """The points in a row, if these are a whole grid with x running fastest. Otherwise zero."""
    width = int((y != y[0]).argmax()) or len(y)
    if len(x) % width:
        return 0
    whole = (x.reshape(-1, width) == x[:width]).all()
    return width if whole and (y.reshape(-1, width) == y[::width, None]).all() else 0


def _distinct_values(values: Reals) -> tuple[Reals, Integers]:
    """As numpy's `unique` with its inverse, which sorts indices and is slower on a lattice."""
    ordered = np.sort(values)
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > 0]
    return distinct, distinct.searchsorted(values)


def _waves(first: Reals, second: Reals, kind: DTypeLike) -> Complexes:
    # The phases are made in double precision, so single loses nothing to a large aperture.
    return np.asarray(np.exp(1j * np.outer(first, second)), dtype=kind)


class Separable:
    """A flat lattice seen on a u–v grid: one small product along each axis."""

    def __init__(self, cells: GridAxes, waves: GridAxes, kind: DTypeLike = complex) -> None:
        self._cells, self._waves = cells, waves
        self._across, self._down = _waves(cells.x, waves.x, kind), _waves(waves.y, cells.y, kind)
        self._down_first = np.argmin(self._work(cells, waves)) == 0
        self._folded: Reals | None = None
        if len(cells.y) >= 32 and np.allclose(cells.y, -cells.y[::-1], rtol=1e-13, atol=0):
            # Rows at ±y add cos·(sum) + sin·j(difference): a real product, which is half the work.
            top = self._down[:, : (len(cells.y) + 1) // 2]
            self._folded = np.hstack([top.real, top.imag])
            self._folded[:, len(cells.y) // 2 : top.shape[1]] /= 2  # a middle row is added twice

    @staticmethod
    def _work(cells: GridAxes, waves: GridAxes) -> tuple[int, int]:
        """The multiplications, with y summed first and with x summed first."""
        return (
            len(waves.y) * cells.size + waves.size * len(cells.x),
            len(waves.x) * cells.size + waves.size * len(cells.y),
        )

    @classmethod
    def cost_ns(cls, cells: GridAxes, waves: GridAxes) -> tuple[float, float]:
        """To plan, and to apply."""
        entries = len(cells.x) * len(waves.x) + len(cells.y) * len(waves.y)
        return 30 * entries, 0.2 * min(cls._work(cells, waves)) + cells.size + waves.size + 8e3

    def forward(self, sources: Complexes) -> Complexes:
        table = self._cells.spread(sources)
        if self._folded is not None and len(self._waves.y) >= len(self._cells.y):
            half = self._folded.shape[1] // 2
            top, bottom = table[..., :half, :], table[..., : -half - 1 : -1, :]
            rows = np.concatenate([top + bottom, (top - bottom) * 1j], axis=-2) @ self._across
            return self._waves.gather((self._folded @ rows.view(rows.real.dtype)).view(rows.dtype))
        if self._down_first:
            return self._waves.gather(self._down @ table @ self._across)
        return self._waves.gather(self._down @ (table @ self._across))

    def adjoint(self, sums: Complexes) -> Complexes:
        table = self._waves.spread(sums.conj())
        if self._down_first:
            return self._cells.gather(self._down.T @ (table @ self._across.T)).conj()
        return self._cells.gather(self._down.T @ table @ self._across.T).conj()


class HalfSeparable:
    """A flat lattice seen in a few scattered directions: along its rows, then down them."""

    def __init__(self, cells: GridAxes, waves: Reals, kind: DTypeLike = complex) -> None:
        self._cells = cells
        self._across = _waves(cells.x, waves[:, 0], kind)
        self._down = _waves(cells.y, waves[:, 1], kind)

    @staticmethod
    def cost_ns(cells: GridAxes, directions: int) -> tuple[float, float]:
        each = 0.25 * cells.size + 3 * len(cells.y)
        return 30 * directions * (len(cells.x) + len(cells.y)), directions * each + cells.size + 8e3

    def forward(self, sources: Complexes) -> Complexes:
        # One state at a time, as a batch's partial sums would be many times the size of its result.
        tables = self._cells.spread(sources.reshape(-1, sources.shape[-1]))
        sums = [(table @ self._across * self._down).sum(axis=0) for table in tables]
        return np.reshape(sums, (*sources.shape[:-1], -1))

    def adjoint(self, sums: Complexes) -> Complexes:
        rows = sums.conj().reshape(-1, sums.shape[-1])
        tables = np.array([(self._down * row) @ self._across.T for row in rows])
        return self._cells.gather(tables).conj().reshape(*sums.shape[:-1], -1)
