"""Ways to apply the sum Σ x_n·exp(j k_m·r_n), and the choice among them by cost."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from numpy.typing import DTypeLike

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.models.nufft import Nufft, UniformGrid, UniformNufft
from reflectra_synthesis.models.separable import GridAxes, HalfSeparable, Separable, row_length

_TOLERANCE = 1e-7  # 140 dB below the peak, for deep nulls
_MAX_DENSE_ENTRIES = 2**24
_MAX_BATCH_ENTRIES = 2**21


class Product(Protocol):
    """The linear map from N sources to their sums in M directions."""

    def forward(self, sources: Complexes) -> Complexes:
        """(..., N) to (..., M)."""

    def adjoint(self, sums: Complexes) -> Complexes:
        """(..., M) to (..., N), by the conjugate transpose."""


_Candidate = tuple[tuple[float, float], Callable[[], Product]]


def phasors(phase: Reals, kind: DTypeLike = np.complex64) -> Complexes:
    """exp(j·phase). A single-precision sine and cosine take a tenth of the time of np.exp."""
    values = np.empty(phase.shape, dtype=kind)
    phase = phase.astype(values.real.dtype)
    values.real, values.imag = np.cos(phase), np.sin(phase)
    return values


class Dense:
    """A product with the whole matrix, which is stored."""

    def __init__(self, positions_m: Reals, waves: Reals, kind: DTypeLike = complex) -> None:
        self._matrix = np.asarray(np.exp(1j * (positions_m @ waves.T)), dtype=kind)

    def forward(self, sources: Complexes) -> Complexes:
        return np.asarray(sources @ self._matrix)

    def adjoint(self, sums: Complexes) -> Complexes:
        return np.asarray(sums.conj() @ self._matrix.T).conj()


class DenseBlocks:
    """The matrix, recomputed a block at a time: slow, but small for any geometry."""

    def __init__(self, positions_m: Reals, waves: Reals) -> None:
        self._positions, self._waves = positions_m, waves
        step = max(1, 2**21 // len(positions_m))
        self._blocks = [slice(start, start + step) for start in range(0, len(waves), step)]

    def forward(self, sources: Complexes) -> Complexes:
        return np.concatenate([self._block(b).forward(sources) for b in self._blocks], axis=-1)

    def adjoint(self, sums: Complexes) -> Complexes:
        return np.asarray(sum(self._block(b).adjoint(sums[..., b]) for b in self._blocks))

    def _block(self, block: slice) -> Dense:
        return Dense(self._positions, self._waves[block])


class Transposed:
    """A product planned with the directions as its elements: the sum is symmetric in them."""

    def __init__(self, plan: Callable[[], Product]) -> None:
        self._product = plan()

    def forward(self, sources: Complexes) -> Complexes:
        return self._product.adjoint(sources.conj()).conj()

    def adjoint(self, sums: Complexes) -> Complexes:
        return self._product.forward(sums.conj()).conj()


class DenseBatches:
    """Uses the dense matrix for batches, where it is several times faster per entry."""

    def __init__(self, product: Product, positions_m: Reals, waves: Reals) -> None:
        self._product, self._positions, self._waves = product, positions_m, waves

    def forward(self, sources: Complexes) -> Complexes:
        batch = sources.size >= 8 * sources.shape[-1]
        return (self._dense if batch else self._product).forward(sources)

    def adjoint(self, sums: Complexes) -> Complexes:
        return self._product.adjoint(sums)

    @cached_property
    def _dense(self) -> Dense:
        return Dense(self._positions, self._waves)


def plan_product(
    positions_m: Reals,
    waves: Reals,
    tolerance: float = _TOLERANCE,
    *,
    uses: int = 100,
    kind: DTypeLike = complex,
) -> Product:
    """The cheapest product for positions (N, 3) and wave vectors (M, 3), in rad/m.

    The cost is that of planning it and applying it `uses` times. The costs are constants that were
    measured once, so every machine makes the same choice. A `kind` of complex64 allows single
    precision, wherever that keeps the phases.
    """
    entries = len(positions_m) * len(waves)
    if entries <= 2**13:
        return Dense(positions_m, waves, kind)
    if not positions_m[:, 2].any():
        # A grid whose v runs fastest is one whose u does, with both planes mirrored.
        order = slice(1, None, -1) if row_length(waves[:, 1], waves[:, 0]) else slice(2)
        positions_m, waves = positions_m[:, order], waves[:, order]
    (_, each_ns), plan = min(
        _candidates(positions_m, waves, tolerance, kind),
        key=lambda candidate: candidate[0][0] + uses * candidate[0][1],
    )
    product = plan()
    batches = uses >= 8 and entries <= _MAX_BATCH_ENTRIES and each_ns > 0.2 * entries
    if batches and not isinstance(product, Dense):
        return DenseBatches(product, positions_m, waves)
    return product


def _candidates(
    positions_m: Reals, waves: Reals, tolerance: float, kind: DTypeLike
) -> Iterator[_Candidate]:
    """Each way that applies: its nanoseconds to plan and to apply, and how to plan it."""
    entries = len(positions_m) * len(waves)
    if entries <= _MAX_DENSE_ENTRIES:
        in_cache = entries <= 2**18
        yield (
            (35 * entries, entries * (0.35 if in_cache else 0.9)),
            partial(Dense, positions_m, waves, kind),
        )
    yield (0, 40 * entries), partial(DenseBlocks, positions_m, waves)
    yield Nufft.cost_ns(positions_m, waves), partial(Nufft, positions_m, waves, tolerance, kind)
    if positions_m.shape[1] == 2:
        cells, grid = GridAxes.of(positions_m), GridAxes.of(waves)
        yield Separable.cost_ns(cells, grid), partial(Separable, cells, grid, kind)
        yield from _lattice_candidates(positions_m, cells, waves, tolerance, kind)
        for cost, plan in _lattice_candidates(waves, grid, positions_m, tolerance, kind):
            yield cost, partial(Transposed, plan)


def _lattice_candidates(
    points: Reals, axes: GridAxes, others: Reals, tolerance: float, kind: DTypeLike
) -> Iterator[_Candidate]:
    if (len(axes.x) + len(axes.y)) * len(others) <= _MAX_DENSE_ENTRIES:
        yield HalfSeparable.cost_ns(axes, len(others)), partial(HalfSeparable, axes, others, kind)
    slack = tolerance / 10 / max(float(np.abs(others).max()), 1e-30)
    if uniform := UniformGrid.of(points, axes, slack):
        yield (
            UniformNufft.cost_ns(uniform, len(others)),
            partial(UniformNufft, uniform, others, tolerance, kind),
        )
