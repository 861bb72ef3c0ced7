"""Waves from points on an antenna to a probe, near or far."""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals


def probe_waves(places_m: Reals, toward: Reals, nearness_per_m: float, k: Reals) -> Complexes:
    """(F, M, P): from P places to a probe along M unit vectors, relative to the origin's wave.

    It is written so that it stays exact as the distance R = 1/nearness goes to infinity.
    """
    ahead = toward @ places_m.T
    if not nearness_per_m:
        return np.asarray(np.exp(1j * k[:, None, None] * ahead))
    shortfall = 2 * ahead - nearness_per_m * (places_m**2).sum(axis=1)
    ratio = np.sqrt(np.maximum(1 - nearness_per_m * shortfall, 1e-6))  # each path over R
    return np.asarray(np.exp(1j * k[:, None, None] * (shortfall / (1 + ratio))) / ratio)


def probe_rays(places_m: Reals, toward: Reals, nearness_per_m: float) -> Reals:
    """(M, P, 3): the unit vector from each place to the probe; (M, 1, 3) if it is far."""
    if not nearness_per_m:
        return toward[:, None]
    rays = toward[:, None] - nearness_per_m * places_m
    return np.asarray(rays / np.maximum(np.linalg.norm(rays, axis=-1, keepdims=True), 1e-9))
