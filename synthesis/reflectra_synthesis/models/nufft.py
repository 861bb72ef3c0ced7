"""The sum as a non-uniform FFT: type 3 for any elements, and type 2 for evenly spaced ones.

Each adjoint runs its own plan backwards, so a gradient is exact for the field as it was computed,
whatever the tolerance.
"""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.models.separable import GridAxes
from reflectra_synthesis.threads import cores

_MAX_GRID_POINTS = 2**25
_MAX_SINGLE_RAD = 240.0  # beyond this, coordinates rounded to single precision shift the phases
_POINT_NS = {2: 70, 3: 500}  # to spread or interpolate one point, by dimensions
_GRID_NS = 25  # to transform one point of a grid, before it is upsampled
_PLAN_NS = 8e5
_POINTS_PER_THREAD = 6000


class _Plan:
    """A FINUFFT plan that takes batches, and that threads may share."""

    def __init__(
        self,
        modes: tuple[int, ...] | None,
        points: Reals,
        targets: Reals | None,
        tolerance: float,
        kind: DTypeLike,
        grid_ns: float,
    ) -> None:
        import finufft

        self._kind, self._busy = np.dtype(kind), threading.Lock()  # a plan holds its work space
        real = np.float32 if self._kind == np.complex64 else np.float64
        count, dimensions = len(points) + (0 if targets is None else len(targets)), points.shape[1]
        # A smaller FFT needs a wider kernel, which costs least at a loose tolerance.
        share = grid_ns / (count * _POINT_NS[dimensions])
        if real == np.float32:  # any less would magnify its rounding errors
            upsampling = 1.4 if share > 1 else 1.6
        elif share > 1:  # so little lets more of a beam outside the window alias into it
            upsampling, tolerance = 1.25, min(tolerance, 2e-6)
        else:
            upsampling = 1.6 if share > 0.7 or tolerance > 1e-6 else 2.0
        # Searches use the double-precision plans. One thread sums in one order, so a seed repeats.
        threads = min(cores(), 1 + count // _POINTS_PER_THREAD) if real == np.float32 else 1
        self._plan: Any = finufft.Plan(
            2 if modes else 3,
            modes or dimensions,
            eps=tolerance,
            isign=1,
            dtype=self._kind.name,
            upsampfac=upsampling,
            nthreads=threads,
        )
        ends = () if targets is None else np.ascontiguousarray(targets.T, dtype=real)
        self._plan.setpts(
            *np.ascontiguousarray(points.T, dtype=real), **dict(zip("stu", ends, strict=False))
        )

    def run(self, values: Complexes, axes: int = 1, *, adjoint: bool = False) -> Complexes:
        """Transform the last `axes` axes."""
        values = np.ascontiguousarray(values, dtype=self._kind)
        execute = self._plan.execute_adjoint if adjoint else self._plan.execute
        with self._busy:
            if values.ndim == axes:
                return np.asarray(execute(values))
            results = np.array([execute(row) for row in values.reshape(-1, *values.shape[-axes:])])
        return results.reshape(*values.shape[:-axes], *results.shape[1:])


class Nufft:
    """A type-3 transform, for any elements and any directions."""

    def __init__(
        self, positions_m: Reals, waves: Reals, tolerance: float, kind: DTypeLike = complex
    ) -> None:
        if (np.abs(positions_m).max(axis=0) * np.abs(waves).max(axis=0)).max() > _MAX_SINGLE_RAD:
            kind = complex
        grid_ns = _GRID_NS * self._grid(positions_m, waves)
        self._plan = _Plan(None, positions_m, waves, tolerance, kind, grid_ns)

    @staticmethod
    def _grid(positions_m: Reals, waves: Reals) -> float:
        spans = [np.ptp(x) * np.ptp(k) for x, k in zip(positions_m.T, waves.T, strict=True)]
        return float(np.prod(np.array(spans) * 2 / np.pi + 24))

    @classmethod
    def cost_ns(cls, positions_m: Reals, waves: Reals) -> tuple[float, float]:
        """To plan, and to apply."""
        grid, points = cls._grid(positions_m, waves), len(positions_m) + len(waves)
        if grid > _MAX_GRID_POINTS:
            return np.inf, np.inf
        each = _GRID_NS * grid + points * _POINT_NS[waves.shape[1]] + 2e4
        return _PLAN_NS + 80 * points, each

    def forward(self, sources: Complexes) -> Complexes:
        return self._plan.run(sources)

    def adjoint(self, sums: Complexes) -> Complexes:
        return self._plan.run(sums, adjoint=True)


@dataclass(frozen=True)
class UniformGrid:
    """Points in a plane at whole steps (2,) from an origin (2,), which is the FFT's zero mode."""

    points: Reals
    origin: Reals
    step: Reals
    shape: tuple[int, int]  # along y, then along x

    @staticmethod
    def of(points: Reals, axes: GridAxes, slack: float) -> "UniformGrid | None":
        """None unless every coordinate is within `slack` of a whole step."""
        if axes.size > 16 * len(points):
            return None
        origin, step, counts = np.zeros(2), np.ones(2), []
        for axis, values in enumerate((np.sort(axes.x), np.sort(axes.y))):
            gaps, span = np.diff(values), values[-1] - values[0]
            steps = round(span / gaps[gaps > slack].min()) if (gaps > slack).any() else 0
            step[axis] = span / steps if steps else 1.0
            places = (values - values[0]) / step[axis]
            if np.abs(places - np.rint(places)).max() * step[axis] > slack:
                return None
            origin[axis] = values[0] + (steps + 1) // 2 * step[axis]
            counts.append(steps + 1)
        return UniformGrid(points, origin, step, (counts[1], counts[0]))

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def table(self) -> GridAxes:
        """The points' places among all the modes, of which some may hold no point."""
        y, x = (np.arange(count, dtype=float) - count // 2 for count in self.shape)
        column, row = np.rint((self.points - self.origin) / self.step - [x[0], y[0]]).astype(int).T
        return GridAxes(x, y, row * len(x) + column)


class UniformNufft:
    """A type-2 transform, for an evenly spaced flat lattice in any directions."""

    def __init__(
        self, cells: UniformGrid, waves: Reals, tolerance: float, kind: DTypeLike = complex
    ) -> None:
        self._cells = cells.table()
        turns = (waves * cells.step + np.pi) % (2 * np.pi) - np.pi
        if np.pi * max(cells.shape) / 2 > _MAX_SINGLE_RAD:
            kind = complex
        self._shift = np.exp(1j * (waves @ cells.origin)).astype(kind)
        self._plan = _Plan(
            cells.shape, turns[:, ::-1], None, tolerance, kind, _GRID_NS * cells.size
        )

    @staticmethod
    def cost_ns(cells: UniformGrid, directions: int) -> tuple[float, float]:
        if cells.size > _MAX_GRID_POINTS:
            return np.inf, np.inf
        each = 1.6 * _GRID_NS * cells.size + directions * _POINT_NS[2] + 2e4
        return _PLAN_NS + 80 * directions + 60 * len(cells.points), each

    def forward(self, sources: Complexes) -> Complexes:
        return np.asarray(self._plan.run(self._cells.spread(sources), 2) * self._shift)

    def adjoint(self, sums: Complexes) -> Complexes:
        return self._cells.gather(self._plan.run(sums * self._shift.conj(), adjoint=True))
