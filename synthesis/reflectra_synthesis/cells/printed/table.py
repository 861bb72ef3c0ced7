"""A cell's matrices on a grid of angles and geometry, interpolated with their derivatives."""

from collections.abc import Sequence
from math import prod

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.cells.printed.axes import Axis, Stencil
from reflectra_synthesis.cells.printed.compiled import compiled
from reflectra_synthesis.errors import InputError

MAX_PARAMETERS = 3
MAX_LOCAL_BYTES = 2**30
TOO_LARGE = 'the cell has too many dimensions to tabulate: set cell.approximation = "surrogate"'


class CellTable:
    """Matrices (θ, φ, *geometry, F, 2, 2) at the nodes of its axes."""

    def __init__(
        self, theta: Axis, phi: Axis, geometry: Sequence[Axis], matrices: Complexes
    ) -> None:
        self.theta, self.phi, self.geometry = theta, phi, tuple(geometry)
        for place, axis in enumerate((theta, phi, *geometry)):
            matrices = axis.coefficients(matrices, place)
        self._coefficients = np.ascontiguousarray(matrices, dtype=np.complex64)

    def at(self, theta: Reals, phi: Reals) -> "LocalTable":
        """Interpolate in angle once, which leaves each cell a small table of its own."""
        if (
            len(self.geometry) > MAX_PARAMETERS
            or len(theta) * self._coefficients[0, 0].nbytes > MAX_LOCAL_BYTES
        ):
            raise InputError(TOO_LARGE)
        weights = _dense(self.theta, theta)[:, :, None] * _dense(self.phi, phi)[:, None]
        rows = self._coefficients.reshape(weights[0].size, -1).view(np.float32)
        local = (weights.reshape(len(theta), -1).astype(np.float32) @ rows).view(np.complex64)
        sizes = [*self._coefficients.shape[2:-3], 1, 1, 1][:MAX_PARAMETERS]
        return LocalTable(
            self.geometry, local.reshape(len(theta), *sizes, local.shape[1] // prod(sizes))
        )


class LocalTable:
    def __init__(self, axes: tuple[Axis, ...], coefficients: Complexes) -> None:
        self._axes, self._coefficients = axes, coefficients

    def __call__(self, geometry: Reals) -> tuple[Complexes, Complexes]:
        count = len(self._coefficients)
        idle: Stencil = np.zeros(count, dtype=int), np.ones((count, 1)), np.zeros((count, 1))
        stencils = [axis.stencil(values) for axis, values in zip(self._axes, geometry, strict=True)]
        firsts, weights, slopes = zip(*[*stencils, idle, idle, idle][:MAX_PARAMETERS], strict=True)
        pairs = [np.array([weight, slope]) for weight, slope in zip(weights, slopes, strict=True)]
        found = _gather(self._coefficients, np.array(firsts), *pairs)[: 1 + len(stencils)]
        found = found.reshape(len(found), count, -1, 2, 2).swapaxes(1, 2)
        return found[0], found[1:]


def _dense(axis: Axis, values: Reals) -> Reals:
    first, weights, _ = axis.stencil(values)
    dense = np.zeros((len(values), len(axis.nodes)))
    np.put_along_axis(dense, first[:, None] + np.arange(weights.shape[1]), weights, axis=1)
    return dense


@compiled
def _gather(coefficients: Complexes, firsts: Integers, a: Reals, b: Reals, c: Reals) -> Complexes:
    """(4, N, V): values, then slopes along three axes, whose weights and slopes are (2, N, W)."""
    count, values = len(coefficients), coefficients.shape[-1]
    found = np.zeros((4, count, values), dtype=np.complex128)
    for n in range(count):
        for i, j, k in np.ndindex(a.shape[2], b.shape[2], c.shape[2]):
            x, y, z = a[0, n, i], b[0, n, j], c[0, n, k]
            shares = (x * y * z, a[1, n, i] * y * z, x * b[1, n, j] * z, x * y * c[1, n, k])
            for value in range(values):
                entry = coefficients[n, firsts[0, n] + i, firsts[1, n] + j, firsts[2, n] + k, value]
                for part in range(4):
                    found[part, n, value] += shares[part] * entry
    return found
