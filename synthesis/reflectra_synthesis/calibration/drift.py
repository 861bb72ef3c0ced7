"""Drift: a slow change of the range's gain and phase while the states are read."""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.calibration.readings import ReadingGrid

_DEGREE = 3
_BY_CHANCE = 1e-5  # how often steady readings may seem to drift
_LEAST_SHARE = 0.3  # of the variance of the states' gains, so that a model's own error is no drift


def drift_of(grid: ReadingGrid, reference: Flags) -> Complexes:
    """The slow change of the range's gain and phase, seen each time the `reference` state recurs.

    Returns:
        (F, 1, S, M): the log of each reading's drift since the first reading of its pass.
    """
    drift = np.zeros_like(grid.values[:, :1])
    for number in np.unique(grid.passes):
        together = grid.passes == number
        for f, values in enumerate(grid.values[:, 0][..., together]):
            returns = values[reference]
            power = np.sum(np.abs(returns) ** 2, axis=1).mean()
            ratio = (returns @ returns.mean(axis=0).conj() + 1e-300) / (power + 1e-300)
            change = np.log(np.abs(ratio)) + 1j * np.unwrap(np.angle(ratio))
            # In a null of the reference beam, what looks like drift is noise.
            usual = np.median(np.sum(np.abs(values) ** 2, axis=1))
            trust = min(power / (usual + 1e-300), 1.0) ** 2
            between = np.interp(grid.states, grid.states[reference], trust * (change - change[0]))
            drift[f, 0][:, together] = between[:, None]
    return drift


def drift_in_misses(
    measured: Complexes, predicted: Complexes, known: Flags, times: Reals
) -> tuple[Complexes, bool]:
    """Fit a cubic in time to the gain by which each state misses a model, and test it.

    A state counts as one sample, since its misses in several directions are alike.

    Args:
        measured: (S, M) the readings, or their magnitudes.
        predicted: (S, M) the model's.
        known: (S, M) which of them count.
        times: (S,) when each state was read, in any unit.

    Returns:
        The log (S,) of each state's gain over the mean gain, and whether the readings show it.
    """
    from scipy.special import fdtrc

    power = (np.abs(predicted) ** 2 * known).sum(axis=1)
    spare = np.count_nonzero(power) - _DEGREE - 1
    if spare < 4 or not np.ptp(times):
        return np.zeros(len(times), dtype=complex), False
    gains = ((measured - predicted) * predicted.conj() * known).sum(axis=1) / (power + 1e-300)
    weights = np.sqrt(np.minimum(power, 4 * np.median(power)))  # a few beams must not decide
    shapes = np.polynomial.legendre.legvander(
        2 * (times - times.min()) / np.ptp(times) - 1, _DEGREE
    )
    curve = shapes @ np.linalg.lstsq(shapes * weights[:, None], gains * weights)[0]
    mean = weights**2 @ gains / (weights @ weights + 1e-300)
    whole, left = (np.linalg.norm((gains - each) * weights) ** 2 + 1e-300 for each in (mean, curve))
    parts = 2 if gains.imag.any() else 1
    chance = fdtrc(parts * _DEGREE, parts * spare, (whole / left - 1) * spare / _DEGREE)
    return curve - curve.mean(), bool(chance < _BY_CHANCE and left < (1 - _LEAST_SHARE) * whole)
