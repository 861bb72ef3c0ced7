"""Dead, stuck and reversed cells and swapped wires, where the readings can show them."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.regression import (
    DesignMatrix,
    Estimate,
    energy,
    independent_directions,
)
from reflectra_synthesis.calibration.structure import Factors

_SILENT = 0.35  # of a typical cell's field
_LEAST_MISFIT = 0.005  # no cell is presumed nearer its nominal pattern than this
_SWAP_LOG_ODDS = 3.0


@dataclass(frozen=True)
class Miswiring:
    """The cell at place n obeys element `source[n]`, backwards if that one is `reversed`."""

    source: Integers
    reversed: Flags

    def apply(self, z: Complexes) -> Complexes:
        return np.where(self.reversed, z.conj(), z)[..., self.source]

    def undo(self, at_places: Complexes) -> Complexes:
        """The inverse of `apply`, and also what carries a gradient back through it."""
        own = at_places[..., np.argsort(self.source)]
        return np.where(self.reversed, own.conj(), own)


def find_reversed(z: Complexes, readings: Complexes, cell_power: Reals) -> Flags:
    """Cells that the readings follow clearly better as conj(z) than as z, found one by one.

    `cell_power` (N,) is each cell's nominal share of the power.
    """
    found = np.zeros(z.shape[1], dtype=bool)
    while True:
        current = np.where(found, z.conj(), z)
        design = DesignMatrix(current)
        rest, mirrored = design.unexplained(readings), design.unexplained(current.conj())
        own = energy(design.columns(readings), 0)
        room = energy(mirrored, 0) + 1e-6 * len(z)  # none with two phases, where conj(z) is z
        gained = energy(mirrored.conj().T @ rest, 1) / room
        benefit = (gained - own / design.noise_gain) * ~found
        benefit *= gained / room > _SILENT**2 * cell_power * own.sum()
        # Chance gains about one variance, give or take less the more directions agree.
        by_chance = (
            (3 + 9 / independent_directions(rest)) * energy(rest) / design.degrees_of_freedom
        )
        clear = benefit > max(by_chance, 0.5 * benefit.max())
        if not clear.any():
            return found
        found |= clear


def find_swapped(estimate: Estimate, expected: Complexes) -> Integers:
    """Pair up the cells that are far from their own patterns (M, N), and near each other's.

    The patterns' shapes show a swap whatever the cells' offsets, but take several directions.
    """
    columns, size = estimate.columns, energy(expected, 0) + 1e-300
    power, noise = energy(columns, 0) + 1e-300, estimate.variance.sum(axis=0)
    overlap = (columns * expected.conj()).sum(axis=0)
    source = np.arange(len(size))
    for misfit in (_shape_misfit, _misfit):
        own = misfit(power, overlap, size)
        # A normal offset of variance σ² has likelihood exp(−misfit/2σ²), and median misfit 0.455σ².
        spread = 2 / 0.455 * max(float(np.median(own)), _LEAST_MISFIT) + noise / size
        free = (source == np.arange(len(size))) & (power > 0.01 * size)
        odd = np.flatnonzero(free & (own > 2 * spread))[:200]
        across = misfit(power[odd, None], columns[:, odd].T @ expected[:, odd].conj(), size[odd])
        a, b = _clear_pairs(own[odd], across, spread[odd], len(size))
        source[odd[a]] = odd[b]
    return source


def _misfit(power: Reals, overlap: Complexes, size: Reals) -> Reals:
    """|measured − expected|² over |expected|², from their energies and their inner product."""
    return np.asarray((power - 2 * overlap.real + size) / size)


def _shape_misfit(power: Reals, overlap: Complexes, size: Reals) -> Reals:
    """The share of a measured pattern that no gain or offset of the expected one explains."""
    return np.asarray(1 - np.abs(overlap) ** 2 / power / size)


def _clear_pairs(own: Reals, across: Reals, spread: Reals, count: int) -> tuple[Integers, Integers]:
    """Mutual best matches, among cells with misfits `own` (K,) and `across` (K, K) to the others.

    Of count²/2 pairs, some have offsets that mimic a swap, so the evidence must outweigh that many.
    """
    cells = np.arange(len(own))
    if not cells.size:
        return cells, cells
    both = across + across.T
    other = both.argmin(axis=1)
    left, scale = both[cells, other], np.maximum(spread, spread[other])
    log_odds = (own + own[other] - left) / scale - np.log(count**2 / 2)
    clear = (other[other] == cells) & (log_odds > _SWAP_LOG_ODDS)
    clear &= left < np.minimum(4 * scale, 0.4)
    return cells[clear], other[clear]


def find_silent(factors: Factors, variance: Reals) -> Flags:
    """Cells whose settings make no difference, and would have been seen to."""
    size = np.abs(factors.cells)
    return np.asarray((size < _SILENT) & ((1 - size) ** 2 > 6 * variance))


def find_stuck(silent: Flags, fixed: Complexes, expected: Complexes) -> Flags:
    """A stuck cell still radiates, so its whole pattern stands in the fixed term (M,).

    Where too few directions were read, or other scattering hides it, it looks the same as dead.
    """
    stuck = np.zeros_like(silent)
    if 0 < silent.sum() <= len(fixed):
        amounts, _, rank, _ = np.linalg.lstsq(expected[:, silent], fixed, rcond=0.05)
        left = energy(fixed - expected[:, silent] @ amounts) / max(len(fixed) - int(rank), 1)
        plain = left < 0.1 * energy(expected[:, silent], 0)
        stuck[silent] = (np.abs(np.abs(amounts) - 1) < 0.3) & plain & (rank == silent.sum())
    return stuck
