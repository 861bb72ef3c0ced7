"""Power in decibels, and the smooth maximum that makes a worst case differentiable."""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals

DB_PER_NEPER = float(10 / np.log(10))  # of power
FLOOR = 1e-30  # keeps a perfect null finite, at −300 dB


def power_of(field: Complexes) -> Reals:
    return np.asarray(field.real**2 + field.imag**2 + FLOOR)


def decibels(power: Reals | float) -> Reals:
    return np.asarray(10 * np.log10(np.maximum(power, FLOOR)))


def field_db(field: Complexes | Reals) -> Reals:
    return np.asarray(20 * np.log10(np.maximum(np.abs(field), FLOOR**0.5)))


def soft_max(values: Reals, sharpness: float) -> Reals:
    """log Σ exp(s·x) / s along the last axis, which falls to the maximum as s grows."""
    top = values.max(axis=-1)
    if np.isinf(sharpness):
        return np.asarray(top)
    return np.asarray(top + np.log(_shares(values, top, sharpness).sum(axis=-1)) / sharpness)


def soft_max_and_gradient(values: Reals, sharpness: float) -> tuple[Reals, Reals]:
    """`soft_max` and its gradient, which is shares that sum to one."""
    top = values.max(axis=-1)
    shares = _shares(values, top, sharpness)
    total = shares.sum(axis=-1)
    shares *= (1 / total)[..., None]
    return top + np.log(total) / sharpness, shares


def _shares(values: Reals, top: Reals, sharpness: float) -> Reals:
    shares = values - top[..., None]
    shares *= sharpness
    # The clip keeps clear of denormal numbers, which are very slow.
    return np.exp(np.maximum(shares, -60.0, out=shares), out=shares)
