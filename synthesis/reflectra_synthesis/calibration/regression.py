"""Least squares of readings on the cells' excitations."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals

_RIDGE = 1e-9  # relative; only so that a cell that never changed comes out as unknown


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
        k = independent_directions(rest)
        # A sample of independent directions looks alike by about one over its degrees of freedom.
        inflation = max(rest.shape[1] * (1 / k - 1 / (freedom + 1)), 1.0)
        return cls(columns, np.outer(energy(rest, 0) / freedom, noise_gain), inflation, freedom * k)


class DesignMatrix:
    """Excitations (S, N), prepared for fitting readings (S, ...) as a constant plus x·columns."""

    def __init__(self, x: Complexes) -> None:
        self._x = x - x.mean(axis=0)
        gram = self._x.conj().T @ self._x
        self._inverse = np.linalg.inv(gram + _RIDGE * len(x) * np.eye(len(gram)))
        self.noise_gain: Reals = self._inverse.diagonal().real
        self.degrees_of_freedom = max(len(x) - x.shape[1] - 1, 1)

    def columns(self, readings: Complexes) -> Complexes:
        return np.asarray(self._inverse @ (self._x.conj().T @ readings)).T

    def unexplained(self, readings: Complexes) -> Complexes:
        flat = readings.reshape(len(readings), -1)
        rest = flat - flat.mean(axis=0) - self._x @ self.columns(flat).T
        return np.asarray(rest.reshape(readings.shape))

    def spare(self) -> Reals:
        """(S,): one less each state's leverage, or the share of its error that the fit leaves."""
        leverage = ((self._x @ self._inverse) * self._x.conj()).real.sum(axis=1)
        return np.asarray(1 - 1 / len(self._x) - leverage)

    def unexplained_unit(self, row: int) -> Complexes:
        """(S,): the residuals that an error of 1 in the state numbered `row` leaves."""
        rest = -self._x @ (self._inverse @ self._x[row].conj()) - 1 / len(self._x)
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
