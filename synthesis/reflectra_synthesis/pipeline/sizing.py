"""From wanted phases to each cell's geometry: a scan of its sizes, then Newton's method."""

from collections.abc import Callable, Sequence

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.cells.printed.cell import Response
from reflectra_synthesis.solvers.cell_geometry import ArcLength

_SAMPLES, _COMMON_PHASES = 64, 18
_END_PENALTY = 0.03  # of two sizes with one phase, take the one with more room either side
_NEWTON_STEPS = 5


def size_cells(
    response: Response,
    arcs: Sequence[ArcLength],
    nominal: Reals,
    agreement: Callable[[Complexes], Complexes],
    *,
    any_common_phase: bool = True,
) -> Reals:
    """The geometry (D, N) that brings `agreement` nearest to being real and large in every row.

    It maps matrices (F, N, 2, 2) linearly to (rows, N): each cell's field times the conjugate of
    its wanted phase. Where no size gives the phase, the nearest is taken.
    """
    geometry, cells = nominal.copy(), np.arange(nominal.shape[1])
    common = np.ones(1, dtype=complex)
    for _ in range(min(len(arcs), 2)):  # one size barely moves the other polarisation
        for d, arc in enumerate(arcs):
            values, curves = arc.curve(np.linspace(0, arc.lengths[-1], _SAMPLES)), []
            for value in values:
                geometry[d] = value
                curves.append(agreement(response(geometry)[0]))
            # Only what changes with this parameter should settle the common phases.
            moving = np.std(curves, axis=0).sum(axis=1)
            turns, chosen = _choose(np.array(curves), moving > moving.max() / 3, any_common_phase)
            common = np.where(moving > moving.max() / 3, turns, common)
            geometry[d] = values[chosen[cells]]
    for _ in range(_NEWTON_STEPS):
        for d, arc in enumerate(arcs):
            matrices, slopes = response(geometry)
            own = agreement(matrices) * common[:, None] + 1e-30
            rate, weight = (agreement(slopes[d]) * common[:, None] / own).imag, np.abs(own)
            step = -(weight * rate * np.angle(own)).sum(axis=0) / (
                (weight * rate**2).sum(axis=0) + 1e-30
            )
            most = arc.curve(arc.length_at(geometry[d]), 1) * arc.lengths[-1] / _SAMPLES
            geometry[d] = np.clip(geometry[d] + np.clip(step, -most, most), *arc.values[[0, -1]])
    return geometry


def _choose(curves: Complexes, rows: Flags, any_common_phase: bool) -> tuple[Complexes, Integers]:
    """Each row's common phase and each cell's sample, in turn, from curves (samples, rows, N)."""
    own, cells = curves[:, rows].astype(np.complex64), np.arange(curves.shape[2])
    penalty = np.outer(
        _END_PENALTY * np.linspace(-1, 1, len(own)) ** 2, np.abs(own).max(axis=0).sum(axis=0)
    )
    trials = []
    for phase in np.arange(_COMMON_PHASES if any_common_phase else 1) * 2 * np.pi / _COMMON_PHASES:
        turns = np.exp(1j * phase) * (np.arange(own.shape[1]) == own.shape[1] // 2)
        turns = turns if any_common_phase else np.ones(len(turns))
        for _ in range(4):
            scores = (turns.astype(np.complex64) @ own).real - penalty
            chosen = scores.argmax(axis=0)
            if any_common_phase:
                turns = np.exp(-1j * np.angle(own[chosen, :, cells].sum(axis=0)))
        trials.append((scores.max(axis=0).sum(), turns, chosen))
    _, turns, chosen = max(trials, key=lambda trial: trial[0])
    every = np.ones(len(rows), dtype=complex)
    every[rows] = turns
    return every, chosen
