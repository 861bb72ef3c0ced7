"""The ways in which a cell's response to its settings can differ from the nominal one."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.calibration.calibration import HARMONICS
from reflectra_synthesis.cells.cell import Cell, ShifterCell

_MOST_FREE_WORDS = 16  # with more, the error is taken to vary smoothly with the phase
HARMONIC_SIZE = 0.25  # a harmonic is expected to be smaller than the error of a word
_SAME_RESPONSE = 1e-3


@dataclass(frozen=True)
class WordTerms:
    """Responses R + B·w of L settings, for K complex numbers w that have one prior.

    Attributes:
        index: (S, G) which of the L settings each state gives to each cell or group.
        nominal: (F, L) the responses R.
        basis: (F, L, K) the terms B.
        is_table: Whether the L settings are the cell's `levels`. If not, B has the `HARMONICS`.
    """

    index: Integers
    nominal: Complexes
    basis: Complexes
    is_table: bool


def word_terms(cell: Cell, z: Complexes, middle: int) -> WordTerms:
    """Choose the terms for a cell.

    Args:
        cell: The nominal cell.
        z: (S, F, G) the nominal responses that were measured.
        middle: The row of the middle frequency.
    """
    if (levels := cell.levels) is not None:
        table = np.broadcast_to(cell.response(levels), (z.shape[1], len(levels)))
        index = nearest_level(table[middle], z[:, middle])
        if np.abs(table[middle][index] - z[:, middle]).max() < _SAME_RESPONSE:
            basis = np.array([_table_basis(cell, levels, row) for row in table])
            return WordTerms(index, table, basis, True)
    _, first, index = np.unique(z[:, middle], return_index=True, return_inverse=True)
    state, place = np.divmod(first, z.shape[2])
    nominal = z[state, :, place].T
    safe = np.where(nominal == 0, 1, nominal)
    basis = HARMONIC_SIZE * np.stack([nominal * safe**h for h in HARMONICS[1:]], axis=-1)
    return WordTerms(index.reshape(len(z), -1), nominal, basis, False)


def in_nominal_scale(learnt: Complexes, nominal: Complexes) -> Complexes:
    """(...,): the factors to divide responses `learnt` (..., L) by, since readings fix only ratios.

    The strongest setting is given the `nominal` (L,) strength, and the mean phase error is zero.
    """
    size = np.abs(learnt).max(axis=-1) / np.abs(nominal).max()
    return np.asarray(size * np.exp(1j * np.angle(learnt @ nominal.conj())))


def nearest_level(table: Complexes, values: Complexes) -> Integers:
    """For each of the responses `values`, the place of the nearest in `table` (L,)."""
    from scipy.spatial import KDTree

    distinct, inverse = np.unique(values, return_inverse=True)
    tree = KDTree(np.column_stack([table.real, table.imag]))
    places = tree.query(np.column_stack([distinct.real, distinct.imag]))[1]
    return np.asarray(places[inverse].reshape(values.shape))


def _table_basis(cell: Cell, levels: Reals, responses: Complexes) -> Complexes:
    """(L, K): a term for each word; or else for each bit, or each part of the range of settings."""
    if len(levels) <= _MOST_FREE_WORDS:
        return np.eye(len(levels), dtype=complex)
    if isinstance(cell, ShifterCell):
        shapes = (levels.astype(int)[:, None] >> np.arange(cell.bits) & 1) - 0.5
    else:
        share = (levels - levels[0]) / (levels[-1] - levels[0])
        shapes = np.exp(-0.5 * ((share[:, None] - np.linspace(0, 1, 8)) * 7) ** 2) / np.sqrt(2)
    harmonics = 0.5 * np.exp(1j * np.angle(responses)[:, None] * np.array([-1, 0, 2]))
    return np.hstack([responses[:, None] * shapes, harmonics])
