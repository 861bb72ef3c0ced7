"""The interface of every model: the field of the cells' state, and its adjoint."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.errors import InputError

_KEPT_ENTRIES = 2**23


class Model(ABC):
    """An antenna, planned for M chosen points.

    A state is each cell's complex response, as (F, N), or (1, N) when all frequencies share it.
    A field is (F, C, M), where channel 0 is co-polar. The gradient of a real cost with respect
    to a complex value is ∂/∂Re + j·∂/∂Im.

    Attributes:
        count: The number of values in one row of a state, which is usually the number of cells.
        shape: The shape in which the points were given.
        uses: How many states the caller expects to apply. Set it before the first use, and the
            model weighs the cost of planning against it.
    """

    uses = 100

    def __init__(self, count: int, shape: tuple[int, ...]) -> None:
        self.count = count
        self.shape = shape

    @abstractmethod
    def radiate(self, state: Complexes) -> Complexes:
        """The field (..., F, C, M) of `state` (..., 1 or F, N). Leading axes are a batch."""

    @abstractmethod
    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        """Carry a cost's gradient from the field back to the cells.

        Args:
            state: (1 or F, N) the state at which the gradient is taken.
            field_gradient: (F, C, M), or (F, 1, M) for the co-polar channel alone.

        Returns:
            (F, N): the gradient with respect to the state.
        """

    def adjoint_each(
        self, state: Complexes, row: int, channels: Integers, places: Integers, weights: Complexes
    ) -> Complexes:
        """The `adjoint` of each of K single entries of the field, one at a time.

        In a linear model, that is the weight times the conjugate of the entry's columns. A model
        should override this method if it can give those directly.

        Args:
            state: (1 or F, N) the state at which the gradients are taken.
            row: The row of the field that holds the entries.
            channels: (K,) each entry's channel.
            places: (K,) each entry's index among the M points.
            weights: (K,) the gradient on each entry.

        Returns:
            (K, N): one gradient for each entry.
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
        """A model of channel 0 alone if that is faster, and otherwise this model."""
        return self

    def field(self, phase_deg: ArrayLike) -> Complexes:
        """Compute the co-polar field of ideal cells, to within 10⁻⁴ of its peak.

        Args:
            phase_deg: Each element's phase in degrees, as (N,) or one such row per frequency.

        Returns:
            The complex field, whose squared magnitude is gain. It has the shape of the directions,
            after a first axis of frequencies if the antenna has several.

        Raises:
            InputError: A phase is not a finite number, or the shape does not fit the antenna.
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

    A matrix too large to keep is recomputed each time, a block of directions at a time.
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
