"""Carrying what was measured in some directions to all the others."""

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.goals.limit import one_per_box
from reflectra_synthesis.models.model import Model

_SAME_DIRECTION = 2e-6
_SMOOTH_UV = 0.4  # one cell's pattern changes slowly with direction
_NUGGET = 1e-2


def nearest_measured(measured: Complexes, directions: Complexes) -> tuple[Integers, Flags]:
    """For each direction, the nearest measured one, and whether it is that very one."""
    from scipy.spatial import KDTree

    tree = KDTree(np.column_stack([measured.real, measured.imag]))
    distance, place = tree.query(np.column_stack([directions.real, directions.imag]))
    return place, distance < _SAME_DIRECTION


class Kriging:
    """Smooth curves through values at the measured directions, fading to zero far from them."""

    def __init__(self, measured: Complexes, reach_uv: float) -> None:
        self._length = min(_SMOOTH_UV, reach_uv)
        self._centres = measured[one_per_box(measured, np.full(2, self._length / 3))]
        basis = self.basis(measured)
        prior = _NUGGET * self.basis(self._centres) + 1e-9 * np.eye(len(self._centres))
        self._solution = np.linalg.solve(basis.T @ basis + prior, basis.T)

    def basis(self, directions: Complexes) -> Reals:
        """(M, K). Times the weights of some values, this gives them in these directions."""
        return np.asarray(
            np.exp(-0.5 * np.abs((directions[:, None] - self._centres) / self._length) ** 2)
        )

    def weights(self, values: Complexes) -> Complexes:
        """(..., measured, N) to (..., K, N)."""
        return np.asarray(self._solution @ values)


def equivalent_sources(model: Model, field: Complexes) -> Complexes:
    """(C, F, N): the least excitations whose co-polar field under a linear model is each channel.

    A field that comes from the aperture varies no faster than such sources can make it.
    """
    sources = np.zeros((field.shape[1], len(field), model.count), dtype=complex)
    for f, columns in enumerate(model.columns()[:, 0]):
        left, strength, right = np.linalg.svd(columns, full_matrices=False)
        damped = strength / (strength**2 + 1e-3 * strength[0] ** 2 + 1e-300)
        sources[:, f] = (field[f] @ left.conj() * damped) @ right.conj()
    return sources


def mixing_of(model: Model, residue: Complexes) -> Complexes:
    """(C, F, N, N): for columns (F, C, M, N), the equivalent sources of each, as a row."""
    by_cell = residue.swapaxes(2, 3).reshape(len(residue), -1, residue.shape[2])
    sources = equivalent_sources(model, by_cell)
    return sources.reshape(-1, model.count, *sources.shape[1:]).swapaxes(1, 2)


class MixedModel(Model):
    """Columns (F, C, K, N) in the K directions marked, and their equivalent sources elsewhere."""

    def __init__(self, ideal: Model, mixing: Complexes, marked: Flags, columns: Complexes) -> None:
        super().__init__(ideal.count, ideal.shape)
        self._ideal, self._mixing, self._marked, self._columns = ideal, mixing, marked, columns

    def radiate(self, state: Complexes) -> Complexes:
        sources = (state[..., None, :, None, :] @ self._mixing)[..., 0, :]
        field = self._ideal.radiate(sources)[..., 0, :].swapaxes(-2, -3)
        field[..., self._marked] = (self._columns @ state[..., None, :, None])[..., 0]
        return field

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        back = np.zeros(self._mixing.shape[1:3], dtype=complex)
        for c, gradient in enumerate(field_gradient.swapaxes(0, 1)):
            on_sources = self._ideal.adjoint(state, (gradient * ~self._marked)[:, None])
            back += (self._mixing[c] @ on_sources[..., None].conj())[..., 0].conj()
            back += (gradient[:, None, self._marked] @ self._columns[:, c].conj())[:, 0]
        return back
