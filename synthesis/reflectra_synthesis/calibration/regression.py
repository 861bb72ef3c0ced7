"""Least squares of readings on the cells' excitations."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals

_RIDGE = 1e-9  # relative; only so that a cell that never changed comes out as unknown


@dataclass(frozen=True)
class Estimate:
    """Each cell's field (M, N), with its variance (M, N)."""

    columns: Complexes
    variance: Reals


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
        noise = energy(self.unexplained(readings), 0) / self.degrees_of_freedom
        return Estimate(self.columns(readings), np.outer(noise, self.noise_gain))


def energy(values: Complexes, axis: int | None = None) -> Reals:
    return np.asarray((values.real**2 + values.imag**2).sum(axis=axis))


def independent_directions(residuals: Complexes) -> float:
    """Residuals (S, M) that are alike in several directions count as fewer than M."""
    tall = residuals if len(residuals) > residuals.shape[1] else residuals.T
    return max(float(energy(tall) ** 2 / (energy(tall.conj().T @ tall) + 1e-300)), 1.0)
