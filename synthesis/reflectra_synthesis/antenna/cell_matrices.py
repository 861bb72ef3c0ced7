"""An antenna whose state is the cells' matrices themselves, for choosing their geometry.

A state is (F, 4N): each cell's four entries in turn. In a distorted grid N more follow, which
are the cells' places as x + jy.
"""

from functools import cached_property

import numpy as np

from reflectra_synthesis.antenna.aperture import Aperture, FarField
from reflectra_synthesis.antenna.polarimetric import PolarimetricAntenna
from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.models.model import Model

_STEP_M = 1e-7


def port_state(matrices: Complexes, positions_m: Reals | None = None) -> Complexes:
    state = matrices.reshape(len(matrices), -1)
    if positions_m is None:
        return state
    return np.hstack([state, np.tile(positions_m @ np.array([1, 1j, 0]), (len(state), 1))])


class PortAntenna(PolarimetricAntenna):
    def __init__(self, antenna: PolarimetricAntenna, aperture: Aperture, *, moving: bool) -> None:
        super().__init__(antenna.scalar, aperture)
        self._kind = DistortedGridModel if moving else PortModel

    def _plan_far(self, points: Points) -> Model:
        return self._kind(self.aperture, points)


class PortModel(Model):
    def __init__(self, aperture: Aperture, points: Points) -> None:
        super().__init__(4 * len(aperture.positions_m), points.shape)
        self.aperture, self.far = aperture, FarField(aperture, points)

    def radiate(self, state: Complexes) -> Complexes:
        return self.far.forward(self.aperture.sources(state.reshape(*state.shape[:-1], -1, 2, 2)))

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        return port_state(self.aperture.adjoint(self.far.adjoint(field_gradient)))

    def adjoint_each(
        self, state: Complexes, row: int, channels: Integers, places: Integers, weights: Complexes
    ) -> Complexes:
        own = self.far.entries(self._unit_sources[row], row, channels, places)
        own *= weights.conj().astype(own.dtype)[:, None, None]
        return np.conjugate(own, out=own).reshape(len(places), -1)

    @cached_property
    def _unit_sources(self) -> Complexes:
        """(rows, groups, 4, N, 4): the sources of each entry of a cell's matrix."""
        sources = self.aperture.sources(np.eye(4, dtype=complex).reshape(4, 1, 1, 2, 2))
        return np.ascontiguousarray(np.moveaxis(sources, 0, -1), dtype=np.complex64)


class DistortedGridModel(Model):
    """A state also holds the cells' positions. It takes no batches, and replans when they move."""

    def __init__(self, aperture: Aperture, points: Points) -> None:
        super().__init__(5 * len(aperture.positions_m), points.shape)
        points.require_far("a grid with antenna.distortion")
        self._fixed, self._points = PortModel(aperture, points), points

    def radiate(self, state: Complexes) -> Complexes:
        model = self._at_positions(state)
        return model.radiate(state[:, : model.count])

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        model = self._at_positions(state)
        aperture, far = model.aperture, model.far
        matrices = state[:, : model.count].reshape(len(state), -1, 2, 2)
        sources, on_sources = aperture.sources(matrices), far.adjoint(field_gradient)
        waves = np.repeat(far.waves, len(aperture.polarizations), axis=0)
        slopes = []
        for axis, lit in enumerate(_source_slopes(aperture, matrices, sources)):
            # A cell that moves is lit differently, and radiates from elsewhere.
            on_path = far.adjoint(-1j * waves[:, None, :, axis] * field_gradient)
            slopes.append(
                (on_sources.conj() * lit + on_path.conj() * sources).real.sum(axis=(0, 1, 2))
            )
        on_places = np.column_stack([*slopes, 0 * slopes[0]]) / len(state)
        return port_state(aperture.adjoint(on_sources), on_places)

    def adjoint_each(
        self, state: Complexes, row: int, channels: Integers, places: Integers, weights: Complexes
    ) -> Complexes:
        model = self._at_positions(state)
        matrices = state[:, : model.count].reshape(len(state), -1, 2, 2)
        sources = model.aperture.sources(matrices)
        parts = np.stack([sources, *_source_slopes(model.aperture, matrices, sources)], axis=-1)[
            row
        ]
        own = model.far.entries(parts.astype(np.complex64), row, channels, places)
        own *= weights.conj().astype(own.dtype)[:, None, None]
        waves = model.far.waves[row // len(model.aperture.polarizations), places, None, :2]
        slopes = own[..., 1:].real - waves.astype(np.float32) * own[..., :1].imag
        on_matrices = model.adjoint_each(state, row, channels, places, weights)
        return np.hstack([on_matrices, slopes[..., 0] + 1j * slopes[..., 1]])

    def _at_positions(self, state: Complexes) -> PortModel:
        places, aperture = state[0, self._fixed.count :], self._fixed.aperture
        positions_m = np.column_stack([places.real, places.imag, aperture.positions_m[:, 2]])
        if not np.array_equal(positions_m, aperture.positions_m):
            self._fixed = PortModel(aperture.moved_to(positions_m), self._points)
        return self._fixed


def _source_slopes(aperture: Aperture, matrices: Complexes, sources: Complexes) -> list[Complexes]:
    """How the cells' sources change per metre that they move along x, and along y."""
    moved = (aperture.moved_to(aperture.positions_m + step) for step in _STEP_M * np.eye(3)[:2])
    return [(each.sources(matrices) - sources) / _STEP_M for each in moved]
