"""Least squares of readings on the cells' excitations, and the coupling that best explains them."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.calibration.coupling import Coupling

_RIDGE = 1e-9  # relative; only so that a cell that never changed comes out as unknown
_MOST_PATTERNS = 24  # the coupling is fitted to this many principal mixtures of the directions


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


def fit_coupling(coupling: Coupling, z: Complexes, readings: Complexes) -> Complexes | None:
    """Levenberg–Marquardt on the coefficients, with each cell's own pattern projected out.

    None means that coupling explains no more than it would of pure noise.
    """
    left, strength, _ = np.linalg.svd(readings - readings.mean(axis=0), full_matrices=False)
    readings = (left * strength)[:, :_MOST_PATTERNS]
    c = np.zeros(len(coupling.spread), dtype=complex)
    design = DesignMatrix(z)
    rest = design.unexplained(readings)
    first = float(energy(rest))
    if first <= 1e-12 * energy(readings):
        return None
    samples = design.degrees_of_freedom * independent_directions(rest)
    damping = 0.3
    for step in range(30):
        noise = float(energy(rest)) / samples
        slopes = design.unexplained(coupling.slopes(z, c, design.columns(readings).T))
        jacobian = slopes.swapaxes(1, 2).reshape(-1, len(c)) * coupling.spread
        curvature = np.asarray(jacobian.conj().T @ jacobian + noise * np.eye(len(c)), complex)
        push = jacobian.conj().T @ rest.ravel() - noise * c / coupling.spread
        if step == 0 and not _significant(curvature, push, noise):
            return None
        before = float(energy(rest) + noise * energy(c / coupling.spread))
        for _ in range(8):
            damped = curvature + damping * np.diag(curvature.diagonal())
            trial = c + coupling.spread * np.linalg.solve(damped, push)
            trial_design = DesignMatrix(coupling.excite(z, trial))
            trial_rest = trial_design.unexplained(readings)
            after = float(energy(trial_rest) + noise * energy(trial / coupling.spread))
            if after < before:
                c, design, rest, damping = trial, trial_design, trial_rest, damping / 8
                break
            damping *= 8
        if after > 0.98 * before and (damping < 1e-3 or after >= before):
            break
    return c


def _significant(curvature: Complexes, push: Complexes, noise: float) -> bool:
    inverse = np.linalg.inv(curvature)
    gained = float((push.conj() @ inverse @ push).real) / noise
    by_chance = len(push) - noise * float(inverse.trace().real)
    return bool(gained > by_chance + 3 * np.sqrt(by_chance))
