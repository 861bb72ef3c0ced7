"""The model under every method: from the cells' state to the field, and a gradient back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.errors import InputError

_KEPT_ENTRIES = 2**23


class Model(ABC):
    """An antenna, planned for M chosen directions.

    A state is each cell's complex response, as (F, N), or (1, N) when all frequencies share it.
    A field is (F, C, M), where channel 0 is co-polar. The gradient of a real cost with respect
    to a complex value is ∂/∂Re + j·∂/∂Im.
    """

    uses = 100

    def __init__(self, count: int, shape: tuple[int, ...]) -> None:
        self.count = count
        self.shape = shape  # of the directions, as they were given

    @abstractmethod
    def radiate(self, state: Complexes) -> Complexes:
        """The field of a state. Leading axes hold a batch of states."""

    @abstractmethod
    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        """Carry a cost's gradient from one state's field (F, C, M) back to the cells (F, N).

        A gradient on the co-polar channel alone may be given as (F, 1, M).
        """

    def adjoint_each(
        self, state: Complexes, row: int, channels: Integers, places: Integers, weights: Complexes
    ) -> Complexes:
        """(K, N): what `adjoint` gives for each of K weights alone, on entries of one row's field.

        In a linear model that is the weight times the conjugate of its columns' entries, which a
        model should give directly if it can.
        """
        gradient, each = np.zeros_like(self.radiate(state)), []
        for channel, place, weight in zip(channels, places, weights, strict=True):
            gradient[row, channel, place] = weight
            each.append(self.adjoint(state, gradient).sum(axis=0))
            gradient[row, channel, place] = 0
        return np.array(each)

    def columns(self) -> Complexes:
        """(F, C, M, N): each cell's own field, for a model that is linear."""
        return np.moveaxis(self.radiate(np.eye(self.count, dtype=complex)[:, None]), 0, -1)

    def co_polar(self) -> "Model":
        """A model that need give only channel 0, if that is less work."""
        return self

    def field(self, phase_deg: ArrayLike) -> Complexes:
        """The co-polar field of ideal cells at these phases; its squared magnitude is gain.

        Phases are one per element, or one such row per frequency. The result is shaped like the
        directions, after a first axis of frequencies if the antenna has several.
        """
        try:
            phase = np.atleast_2d(np.asarray(phase_deg, dtype=float))
        except (TypeError, ValueError):
            raise InputError("phase_deg: give numbers, in rows of equal length") from None
        if phase.size == self.count:
            phase = phase.reshape(1, -1)
        if phase.ndim != 2 or phase.shape[1] != self.count:
            raise InputError(f"phase_deg: shape {np.shape(phase_deg)} for {self.count} elements")
        if not np.isfinite(phase).all():
            raise InputError("phase_deg: every phase must be a finite number")
        field = self._ideal_field(phase)
        return field.reshape(self.shape if len(field) == 1 else (-1, *self.shape))

    def _ideal_field(self, phase_deg: Reals) -> Complexes:
        """(F, M) for phases (1 or F, N). It need only be within 10⁻⁴ of its peak."""
        return self.radiate(np.exp(1j * np.radians(phase_deg)))[:, 0]


class MatrixModel(Model):
    """A linear model from each cell's own pattern, given as (F, C, M, N) for a slice of M.

    A matrix too large to keep is made afresh each time, a block of directions at a time.
    """

    def __init__(
        self, make: Callable[[slice], Complexes], count: int, shape: tuple[int, ...]
    ) -> None:
        super().__init__(count, shape)
        self._make, self._size = make, int(np.prod(shape))
        self._kept = make(slice(None)) if self.keeps(count, self._size) else None

    @staticmethod
    def keeps(count: int, directions: int) -> bool:
        return count * directions <= _KEPT_ENTRIES

    def columns(self) -> Complexes:
        return self._make(slice(None)) if self._kept is None else self._kept

    def radiate(self, state: Complexes) -> Complexes:
        batch = state.reshape(-1, *state.shape[-2:]).transpose(1, 2, 0)[:, None]  # (F, 1, N, B)
        field = np.concatenate([matrix @ batch for _, matrix in self._blocks()], axis=2)
        return np.moveaxis(field, -1, 0).reshape(*state.shape[:-2], *field.shape[:3])

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        back = sum(
            field_gradient[:, :, None, part].conj() @ matrix[:, : field_gradient.shape[1]]
            for part, matrix in self._blocks()
        )
        return np.asarray(np.sum(back, axis=(1, 2))).conj()

    def adjoint_each(
        self, state: Complexes, row: int, channels: Integers, places: Integers, weights: Complexes
    ) -> Complexes:
        if self._kept is None:
            entries = [
                self._make(slice(m, m + 1))[row, c, 0]
                for c, m in zip(channels, places, strict=True)
            ]
            return weights[:, None] * np.conj(entries)
        return np.asarray(weights[:, None] * self._kept[row, channels, places].conj())

    def _blocks(self) -> Iterator[tuple[slice, Complexes]]:
        if self._kept is not None:
            yield slice(None), self._kept
            return
        step = max(1, _KEPT_ENTRIES // 4 // self.count)
        for start in range(0, self._size, step):
            yield (part := slice(start, start + step)), self._make(part)
