"""Co- and cross-polar unit vectors, by Ludwig's third definition."""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.antenna import Polarization
from reflectra_synthesis.formats.patterns.ludwig import jones

ORTHOGONAL: dict[Polarization, Polarization] = {
    "rhcp": "lhcp",
    "lhcp": "rhcp",
    "x": "y",
    "y": "x",
}
REFLECTED: dict[Polarization, Polarization] = ORTHOGONAL | {"x": "x", "y": "y"}
Z_AXIS = np.array([0.0, 0.0, 1.0])


def ludwig3(directions: Reals, axis: Reals) -> Reals:
    """(2, K, 3): the unit vectors nearest to x and y on the axis, carried to each direction."""
    x = np.array([1.0, 0, 0]) - axis[0] * axis
    x /= np.linalg.norm(x)
    on_axis = np.array([x, np.cross(axis, x) * np.sign(axis[2])])
    along = (on_axis @ directions.T) / np.maximum(1 + directions @ axis, 1e-12)
    return np.asarray(on_axis[:, None] - along[..., None] * (directions + axis))


def polarisation_vectors(polarization: Polarization, rays: Reals) -> Complexes:
    """(..., 3): the electric field of unit waves that travel along unit vectors (..., 3)."""
    x, y = ludwig3(rays.reshape(-1, 3), Z_AXIS)
    a, b = jones(polarization)
    return np.asarray(a * x + b * y, complex).reshape(rays.shape)


def magnetic_vectors(polarization: Polarization, rays: Reals) -> Complexes:
    """(Q, 3, N): ray × E, for unit vectors (Q, 3, N). It is E's pattern, given a quarter turn."""
    a, b = jones(polarization)
    along = a * rays[:, 1] - b * rays[:, 0] + 0j
    bent = along * (-1 / np.maximum(1 + rays[:, 2], 1e-12))
    vectors = np.empty(rays.shape, dtype=complex)
    vectors[:, 0], vectors[:, 1] = rays[:, 0] * bent - b, rays[:, 1] * bent + a
    vectors[:, 2] = -along
    return vectors
