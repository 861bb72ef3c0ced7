"""Spherical waves from points on an antenna to a probe, near or far."""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals

Nearness = float | Reals  # one over the probe's distance in metres: for all M positions, or each


def nearness_of(nearness_per_m: Nearness, part: slice) -> Nearness:
    """The nearness of a `part` of the M positions."""
    return nearness_per_m[part] if isinstance(nearness_per_m, np.ndarray) else nearness_per_m


def probe_waves(places_m: Reals, toward: Reals, nearness_per_m: Nearness, k: Reals) -> Complexes:
    """The wave from each of P places to a probe, relative to the wave from the origin.

    The formula stays exact as the distance R = 1/nearness goes to infinity.

    Args:
        places_m: (P, 3) where the waves start.
        toward: (M, 3) unit vectors from the origin to the probe.
        nearness_per_m: One over the probe's distance from the origin.
        k: (F,) wavenumbers in rad/m.

    Returns:
        (F, M, P) complex factors.
    """
    ahead = toward @ places_m.T
    if not np.any(nearness_per_m):
        return np.asarray(np.exp(1j * k[:, None, None] * ahead))
    nearness = np.reshape(nearness_per_m, (-1, 1))
    shortfall = 2 * ahead - nearness * (places_m**2).sum(axis=1)
    ratio = np.sqrt(np.maximum(1 - nearness * shortfall, 1e-6))  # each path over R
    return np.asarray(np.exp(1j * k[:, None, None] * (shortfall / (1 + ratio))) / ratio)


def probe_rays(places_m: Reals, toward: Reals, nearness_per_m: Nearness) -> Reals:
    """(M, P, 3): the unit vector from each place to the probe; (M, 1, 3) if the probe is far."""
    if not np.any(nearness_per_m):
        return toward[:, None]
    rays = toward[:, None] - np.reshape(nearness_per_m, (-1, 1, 1)) * places_m
    return np.asarray(rays / np.maximum(np.linalg.norm(rays, axis=-1, keepdims=True), 1e-9))


def probe_taper(places_m: Reals, toward: Reals, nearness_per_m: Nearness, q: float) -> Reals:
    """(M, P): the cos^q field of a probe that aims at the origin, towards each of P places."""
    cosine = np.einsum("mpi,mi->mp", probe_rays(places_m, toward, nearness_per_m), toward)
    return np.asarray(np.maximum(cosine, 0) ** q)
