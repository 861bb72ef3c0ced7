"""Least squares of readings on the cells' excitations."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals

_RIDGE = 1e-9  # relative; only so that a cell that never changed comes out as unknown
_BLOCK_VALUES = 2**22
_last_inverse: ContextVar[dict[bytes, Complexes] | None] = ContextVar("inverse", default=None)


@dataclass(frozen=True)
class Estimate:
    """Each cell's field (M, N), with its variance (M, N).

    `inflation` is how much a sum over the directions exceeds that variance, because their errors
    are alike. `degrees_of_freedom` are those of the variance, in complex numbers.
    """

    columns: Complexes
    variance: Reals
    inflation: float = 1.0
    degrees_of_freedom: float = np.inf

    @classmethod
    def with_noise(
        cls, columns: Complexes, rest: Complexes, freedom: int, noise_gain: Reals
    ) -> "Estimate":
        """Take the noise from residuals.

        Args:
            columns: (M, N) each cell's field.
            rest: (S, M) the residuals.
            freedom: Their degrees of freedom in each direction.
            noise_gain: (N,) each cell's variance for noise of variance 1.
        """
        variance = np.outer(energy(rest, 0) / freedom, noise_gain)
        inflation, k = inflation_of(rest, freedom + 1), independent_directions(rest)
        return cls(columns, variance, inflation, freedom * k)


def blocks_of(count: int, width: int) -> list[slice]:
    """Split `count` rows of `width` values into parts small enough to copy freely."""
    step = max(_BLOCK_VALUES // max(width, 1), 1)
    return [slice(start, start + step) for start in range(0, count, step)]


@contextmanager
def reusing_inverses() -> Iterator[None]:
    """Inside this, a large design matrix with the values of the last one takes its inverse."""
    token = _last_inverse.set({})
    try:
        yield
    finally:
        _last_inverse.reset(token)


def _inverse_gram(x: Complexes, mean: Complexes) -> Complexes:
    """(N, N): the inverse of the Gram matrix of `x` (S, N) less its `mean`, with no copy of x."""
    from scipy.linalg import get_blas_funcs, inv

    kept, key = _last_inverse.get() if x.size > _BLOCK_VALUES else None, hashlib.blake2b()
    if kept is not None:
        for rows in blocks_of(*x.shape):
            key.update(np.ascontiguousarray(x[rows]).data)
        if key.digest() in kept:
            return kept[key.digest()]
        kept.clear()
    update = get_blas_funcs("herk" if np.iscomplexobj(x) else "syrk", (mean,))
    gram = np.zeros((len(mean), len(mean)), dtype=mean.dtype, order="F")
    for rows in blocks_of(*x.shape):
        gram = update(1.0, (x[rows] - mean).conj().T, 1.0, gram, overwrite_c=True)
    gram += np.triu(gram, 1).conj().T
    gram[np.diag_indices(len(gram))] += _RIDGE * len(x)
    inverse: Complexes = np.linalg.inv(gram) if kept is None else inv(gram, overwrite_a=True)
    if kept is not None:
        kept[key.digest()] = inverse
    return inverse


class DesignMatrix:
    """Excitations (S, N), prepared for fitting readings (S, ...) as a constant plus x·columns."""

    def __init__(self, x: Complexes) -> None:
        self._x, self._mean = x, x.mean(axis=0)
        self._small = x - self._mean if x.size <= _BLOCK_VALUES else None
        self._inverse = _inverse_gram(x, self._mean)
        self.noise_gain: Reals = self._inverse.diagonal().real
        self.degrees_of_freedom = max(len(x) - x.shape[1] - 1, 1)

    def _centred(self) -> Iterator[tuple[slice, Complexes]]:
        if self._small is not None:
            return iter([(slice(None), self._small)])
        return ((rows, self._x[rows] - self._mean) for rows in blocks_of(*self._x.shape))

    def columns(self, readings: Complexes) -> Complexes:
        overlap = sum(x.conj().T @ readings[rows] for rows, x in self._centred())
        return np.asarray(self._inverse @ overlap).T

    def _explained(self, columns: Complexes) -> Complexes:
        return np.concatenate([x @ columns for _, x in self._centred()])

    def unexplained(self, readings: Complexes) -> Complexes:
        flat = readings.reshape(len(readings), -1)
        rest = flat - flat.mean(axis=0) - self._explained(self.columns(flat).T)
        return np.asarray(rest.reshape(readings.shape))

    def mirror_energy(self) -> Reals:
        """(N,): the energy that the fit leaves unexplained of each cell's conj(x)."""
        parts = []
        for cells in blocks_of(*self._x.shape[::-1]):
            own = (self._x[:, cells] - self._mean[cells]).conj()
            overlap = (self._x.T @ own.conj()).conj()  # `own` has no mean, so x needs no centring
            explained = (overlap.conj() * (self._inverse @ overlap)).real.sum(axis=0)
            parts.append(np.maximum(energy(own, 0) - explained, 0))
        return np.concatenate(parts)

    def spare(self) -> Reals:
        """(S,): one less each state's leverage, or the share of its error that the fit leaves."""
        leverage = [((x @ self._inverse) * x.conj()).real.sum(axis=1) for _, x in self._centred()]
        return np.asarray(1 - 1 / len(self._x) - np.concatenate(leverage))

    def unexplained_unit(self, row: int) -> Complexes:
        """(S,): the residuals that an error of 1 in the state numbered `row` leaves."""
        columns = self._inverse @ (self._x[row] - self._mean).conj()
        rest = -self._explained(columns) - 1 / len(self._x)
        rest[row] += 1
        return np.asarray(rest)

    def completed(self, readings: Complexes, lost: Integers) -> Complexes:
        """Readings (S,), with those at the rows `lost` replaced by what the others predict."""
        whole = readings.copy()
        whole[lost] = 0
        patterns = np.array([self.unexplained_unit(row)[lost] for row in lost]).T
        whole[lost] = -np.linalg.pinv(patterns, 1e-6) @ self.unexplained(whole)[lost]
        return whole

    def estimate(self, readings: Complexes) -> Estimate:
        rest = self.unexplained(readings)
        return Estimate.with_noise(
            self.columns(readings), rest, self.degrees_of_freedom, self.noise_gain
        )


def energy(values: Complexes, axis: int | None = None) -> Reals:
    return np.asarray((values.real**2 + values.imag**2).sum(axis=axis))


def independent_directions(residuals: Complexes) -> float:
    """Residuals (S, M) that are alike in several directions count as fewer than M."""
    tall = residuals if len(residuals) > residuals.shape[1] else residuals.T
    return max(float(energy(tall) ** 2 / (energy(tall.conj().T @ tall) + 1e-300)), 1.0)


def inflation_of(residuals: Complexes, samples: int) -> float:
    """How many of the M directions of `residuals` (S, M) count as one, from that many `samples`."""
    # Independent directions look alike, by chance, by about one over the number of samples.
    return max(residuals.shape[1] * (1 / independent_directions(residuals) - 1 / samples), 1.0)
