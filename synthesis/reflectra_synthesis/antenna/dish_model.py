"""A dish's model: through its surface currents for a few states, or as a matrix for many."""

from functools import cached_property

import numpy as np

from reflectra_synthesis.antenna.optics import Optics
from reflectra_synthesis.antenna.scalar import ArrayAntenna
from reflectra_synthesis.arrays import Complexes, Integers
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.geometry.probe import probe_waves
from reflectra_synthesis.models.model import MatrixModel, Model
from reflectra_synthesis.models.products import Product, plan_product

_FEW_STATES = 8  # about as much work through the currents as making the matrix is


class DishModel(Model):
    """Planning costs nothing. The matrix is made once the model has had several states."""

    def __init__(self, optics: Optics, array: ArrayAntenna, points: Points) -> None:
        super().__init__(array.count, points.shape)
        self._optics, self._weights = optics, array.weights
        toward = points.unit_vectors
        self._toward = toward / np.linalg.norm(toward, axis=1, keepdims=True)
        self._states = 0

    def radiate(self, state: Complexes) -> Complexes:
        if state.shape[-2] not in (1, len(self._weights)):
            raise InputError(
                f"{state.shape[-2]} sets of phases for {len(self._weights)} frequencies"
            )
        if self._matrix_pays(int(np.prod(state.shape[:-2]))):
            return self._matrix.radiate(state)
        sources = (self._weights * state).reshape(-1, *self._weights.shape)
        fields = np.stack(list(map(self._through_currents, sources)))
        return fields.reshape(*state.shape[:-2], *fields.shape[1:])

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        if self._matrix_pays(1):
            return self._matrix.adjoint(state, field_gradient)
        channels = field_gradient.shape[1]
        vectors = np.einsum("fcm,cmi->fim", field_gradient, self._receivers[:channels].conj())
        on_surface = np.array(
            [
                [p.adjoint(row) for row in rows]
                for p, rows in zip(self._products, vectors, strict=True)
            ]
        )
        back = sum(
            np.einsum("fiq,fqin->fn", on_surface[..., part].conj(), block).conj()
            for part, block in self._optics.currents(self._toward).blocks()
        )
        past, model, shares = self._direct
        if past.size:
            direct = (field_gradient[..., past] * shares[:channels].conj()).sum(1, keepdims=True)
            back = back + model.adjoint(state, direct)
        return np.asarray(self._weights.conj() * back)

    def columns(self) -> Complexes:
        return self._matrix.columns()

    def co_polar(self) -> Model:
        if not self._affordable:
            return self
        columns = np.ascontiguousarray(self.columns()[:, :1])
        return MatrixModel(lambda part: columns[:, :, part], self.count, self.shape)

    def _matrix_pays(self, states: int) -> bool:
        self._states += states
        return self._affordable and (self._states > _FEW_STATES or "_matrix" in vars(self))

    @property
    def _affordable(self) -> bool:
        return MatrixModel.keeps(self._weights.size, len(self._toward))

    @cached_property
    def _matrix(self) -> MatrixModel:
        return MatrixModel(
            lambda part: self._optics.paths(self._toward[part]) * self._weights[:, None, None],
            self.count,
            self.shape,
        )

    def _through_currents(self, sources: Complexes) -> Complexes:
        blocks = self._optics.currents(self._toward).blocks()
        flow = np.concatenate([np.einsum("fqin,fn->fiq", b, sources) for _, b in blocks], axis=-1)
        vectors = np.array([p.forward(rows) for p, rows in zip(self._products, flow, strict=True)])
        field = np.einsum("fim,cmi->fcm", vectors, self._receivers)
        past, model, shares = self._direct
        if past.size:
            field[..., past] += model.radiate(sources) * shares
        return np.asarray(field)

    @cached_property
    def _receivers(self) -> Complexes:
        return self._optics.receivers(self._toward)

    @cached_property
    def _products(self) -> list[Product]:
        points_m = self._optics.currents(self._toward).surface.points_m
        return [plan_product(points_m, k * self._toward, tolerance=1e-7) for k in self._optics.k]

    @cached_property
    def _direct(self) -> tuple[Integers, Model, Complexes]:
        """The directions that the cells see, and their own field's model and parts there."""
        optics, array = self._optics, self._optics.array
        rays = self._toward @ optics.dish.axes
        past = np.flatnonzero(array.faces(rays[:, None]).any(axis=-1))
        toward = self._toward[past, None]

        def make(part: slice) -> Complexes:
            waves = probe_waves(optics.cells_m, toward[part, 0], 0.0, optics.k)
            return np.asarray(waves * optics.element_field(toward[part]))[:, None]

        shares = (self._receivers[:, past] * optics.sent(toward[:, 0])).sum(axis=-1)
        return past, MatrixModel(make, self.count, past.shape), shares
