"""Dead, stuck and reversed cells, each tested at its share of the false-alarm rate."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.checks import TEST_RATE, robust_spread, t_limit
from reflectra_synthesis.calibration.regression import DesignMatrix, energy, independent_directions

_SILENT = 0.35  # of a typical cell's field
_HEALTHY_SPREAD = 0.1  # healthy cells' fields are presumed to differ by at least this, or 0.8 dB
_MISSED = 0.1  # a fault counts as visible if it would be missed less often than this
_SPARE_DIRECTIONS = 2


@dataclass(frozen=True)
class Miswiring:
    """The cell at place n obeys element `source[n]`, backwards if that one is `reversed`."""

    source: Integers
    reversed: Flags

    def apply(self, z: Complexes) -> Complexes:
        if not self.reversed.any() and (self.source == np.arange(len(self.source))).all():
            return z
        return np.where(self.reversed, z.conj(), z)[..., self.source]

    def undo(self, at_places: Complexes) -> Complexes:
        """The inverse of `apply`, and also what carries a gradient back through it."""
        own = at_places[..., np.argsort(self.source)]
        return np.where(self.reversed, own.conj(), own)


@dataclass(frozen=True)
class Finding:
    """One test of N cells.

    Attributes:
        found: The cells that have the fault.
        visible: The cells in which the readings would show it.
        likely: The cells that seem to have it, on too little evidence to be named.
    """

    found: Flags
    visible: Flags
    likely: Flags | None = None

    @classmethod
    def untested(cls, count: int) -> "Finding":
        """The finding for `count` cells of which the readings show nothing."""
        return cls(np.zeros(count, dtype=bool), np.zeros(count, dtype=bool))


def find_reversed(z: Complexes, readings: Complexes, cell_power: Reals) -> Finding:
    """Cells that the readings follow clearly better as conj(z) than as z, found one by one.

    Args:
        z: (S, N) the cells' responses.
        readings: (S, M) complex readings.
        cell_power: (N,) each cell's nominal share of the power.
    """
    from scipy.special import betainccinv

    found = np.zeros(z.shape[1], dtype=bool)
    while True:
        current = np.where(found, z.conj(), z) if found.any() else z
        design = DesignMatrix(current)
        if design.degrees_of_freedom < 2:
            return Finding(found, found)
        rest = design.unexplained(readings)
        own = energy(design.columns(readings), 0)
        room = design.mirror_energy() + 1e-6 * len(z)  # none with two phases, where conj(z) is z
        gained = energy(current.T @ rest, 1) / room
        benefit = (gained - own / design.noise_gain) * ~found
        benefit *= gained / room > _SILENT**2 * cell_power * own.sum()
        # One more term explains a share of pure noise that has a beta distribution.
        k = independent_directions(rest)
        share = betainccinv(k, k * (design.degrees_of_freedom - 1), TEST_RATE / len(found))
        clear = benefit > max(share * energy(rest), 0.5 * benefit.max())
        if not clear.any():
            if_reversed = room * cell_power * own.sum()
            seen = if_reversed > 2 * share * (energy(rest) + if_reversed / 2)
            testable = room > 1e-3 * len(z)
            likely = testable & (gained > 0.25 * if_reversed)  # nearer to reversed than to dead
            return Finding(found, found | (seen & testable), likely)
        found |= clear


def find_silent(
    cells: Complexes, variance: Reals, lit: Reals, degrees_of_freedom: float
) -> Finding:
    """Cells whose settings make no difference, by more than noise or healthy scatter explains.

    Args:
        cells: (N,) each cell's factor, which is 1 for a typical cell.
        variance: (N,) the variance that noise leaves in each factor.
        lit: (N,) each cell's nominal field.
        degrees_of_freedom: Of the estimate of the noise, in complex numbers.
    """
    size, rate = np.abs(cells), TEST_RATE / len(cells)
    by_noise = t_limit(rate, 2 * degrees_of_freedom) * np.sqrt(variance / 2)
    # Errors of the model show as scatter: in proportion to each cell's field, or alike for all.
    (relative, freedom), (absolute, _) = robust_spread(size - 1), robust_spread((size - 1) * lit)
    by_scatter = t_limit(rate, freedom) * np.maximum(relative, absolute / (lit + 1e-300))
    margin = np.hypot(np.maximum(by_noise, by_scatter), t_limit(rate, np.inf) * _HEALTHY_SPREAD)
    most = np.minimum(_SILENT, 1 - margin)
    return Finding(size < most, np.sqrt(-np.log(_MISSED) * variance) < most)


def find_stuck(silent: Flags, fixed: Complexes, expected: Complexes) -> Finding:
    """A stuck cell still radiates, so its whole pattern stands in the fixed term.

    Where too few directions were read, or other scattering hides it, it looks the same as dead.

    Args:
        silent: (N,) the cells whose settings make no difference.
        fixed: (M,) the part of the readings that no setting changes.
        expected: (M, N) each cell's nominal pattern, in the scale of the readings.
    """
    finding, patterns = Finding.untested(len(silent)), expected[:, silent]
    spare = len(fixed) - patterns.shape[1]
    if not silent.any() or spare < _SPARE_DIRECTIONS:
        return finding
    gram = patterns.conj().T @ patterns
    inverse = np.linalg.inv(gram + (1e-9 * gram.trace().real + 1e-300) * np.eye(len(gram)))
    amounts = inverse @ patterns.conj().T @ fixed
    # Other scattering is smooth, so it is not taken to average out over the directions.
    variance = energy(fixed - patterns @ amounts) * len(fixed) / spare * inverse.diagonal().real
    # |amount|²/variance has an F distribution with 2 and 2·spare degrees of freedom.
    limit = spare * ((TEST_RATE / len(gram)) ** (-1 / spare) - 1)
    margin = np.sqrt(variance * np.maximum(limit / len(fixed), 1))
    apart = inverse.diagonal().real * gram.diagonal().real < 100  # from the other silent cells
    size = np.abs(amounts)
    finding.found[silent] = apart & (np.abs(size - 1) < 0.3) & (size > margin)
    finding.visible[silent] = finding.found[silent] | (apart & (size + margin < 0.7))
    return finding
