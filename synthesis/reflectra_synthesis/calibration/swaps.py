"""Swapped wires: cells whose measured patterns are those of each other's places."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.checks import TEST_RATE, robust_spread
from reflectra_synthesis.calibration.regression import Estimate, energy

_LEAST_MISFIT = 0.005  # of its power: no cell is presumed nearer its nominal pattern than this
_LEAST_SPREAD = 0.05  # and no cell's factor nearer 1, in size or in radians
_ODD_CELLS = 0.01  # the share of correctly wired cells that may have any factor at all
_ODD_COST = 2.0  # above the median, for a cell to be tried at other places
_MOST_CELLS = 256
_FORBIDDEN = 1e12


@dataclass(frozen=True)
class Swaps:
    """What the readings show of the wiring of N cells.

    Attributes:
        source: (N,) the element that drives each place, with only the certain pairs exchanged.
        likeliest: (N,) the same for the likeliest wiring, which may be one of several as likely.
        coverage: The share of all pairs whose swap would show.
    """

    source: Integers
    likeliest: Integers
    coverage: float

    @property
    def unresolved(self) -> Flags:
        """(N,): cells that seem miswired, with no certain partner."""
        return np.asarray(self.source != self.likeliest)


def find_swapped(estimate: Estimate, expected: Complexes) -> Swaps:
    """Assign the measured patterns to places, and keep the pairs that have no close rival.

    With correct wiring, a likelihood ratio exceeds R at a rate of at most 1/R. So the ratio for a
    swap must exceed the number of pairs divided by the false-alarm rate.

    Args:
        estimate: Each element's measured pattern.
        expected: (M, N) each place's nominal pattern, in the scale of the readings.
    """
    count = expected.shape[1]
    source, likeliest = np.arange(count), np.arange(count)
    if count < 2:
        return Swaps(source, likeliest, 1.0)
    patterns = _PatternCosts(estimate, expected)
    limit = np.log(count * (count - 1) / 2 / TEST_RATE)
    excess = patterns.own - np.median(patterns.own)
    odd = np.argsort(-excess)[: min(int((excess > _ODD_COST).sum()), _MOST_CELLS)]
    moved = ~np.eye(len(odd), dtype=bool)
    costs = np.where(moved, patterns.at_places(odd) + limit / 2, patterns.own[odd, None])
    place, least = _cheapest(costs)
    likeliest[odd[place]] = odd
    for a, b in enumerate(place):
        if a < b and place[b] == a and not _has_rival(costs, least, a, int(b)):
            source[odd[[a, b]]] = odd[[b, a]]

    # A swap of two correctly wired cells would have the opposite of the evidence that they have.
    right = np.flatnonzero((likeliest == np.arange(count)) & ~patterns.silent)
    right = right[np.random.default_rng(0).permutation(len(right))[:_MOST_CELLS]]
    against = patterns.at_places(right, checked=False) - patterns.own[right, None]
    odd_if_swapped = np.minimum(against, against.T) > _ODD_COST
    visible = ((against + against.T > limit) & odd_if_swapped).sum()
    return Swaps(source, likeliest, float(visible / max(len(right) * (len(right) - 1), 1)))


def _cheapest(costs: Reals) -> tuple[Integers, float]:
    from scipy.optimize import linear_sum_assignment

    cells, places = linear_sum_assignment(costs)
    return places, float(costs[cells, places].sum())


def _has_rival(costs: Reals, least: float, a: int, b: int) -> bool:
    """Whether a wiring that gives one of the pair another partner is nearly as likely."""
    for cell, partner in ((a, b), (b, a)):
        others = costs.copy()
        others[cell, [cell, partner]] = _FORBIDDEN
        if _cheapest(others)[1] - least < -np.log(TEST_RATE):
            return True
    return False


class _PatternCosts:
    """Minus the log-likelihood that an element's pattern is a place's pattern times a factor.

    The factors of healthy cells scatter about 1 as most of the measured factors do.
    """

    def __init__(self, estimate: Estimate, expected: Complexes) -> None:
        self._columns, self._expected = estimate.columns, expected
        self._size = energy(expected, 0) + 1e-300
        self._power = energy(self._columns, 0)
        self._noise = estimate.variance.mean(axis=0) * estimate.inflation
        overlap = (self._columns * expected.conj()).sum(axis=0)
        factors = overlap / self._size
        self.silent = np.abs(factors) < 0.2
        self._size_spread, self._freedom = robust_spread(np.abs(factors) - 1)
        self._phase_spread, _ = robust_spread(np.angle(factors))
        self._freedom = max(min(self._freedom, 2 * estimate.degrees_of_freedom), 1.0)
        left = self._power - np.abs(overlap) ** 2 / self._size
        all_noise = estimate.variance.sum(axis=0)
        misfit = max(float(np.median((left - all_noise) / (self._power + 1e-300))), _LEAST_MISFIT)
        # The model's own error may lie wholly along the difference between two places' patterns.
        self._shape_variance = self._noise + misfit * self._power + 1e-300
        self._most_left = (
            all_noise + 5 * np.sqrt(all_noise * self._noise) + 6 * misfit * self._power
        )
        cells = np.arange(len(overlap))
        self.own = self._cost(overlap, cells, cells, checked=False)

    def at_places(self, cells: Integers, *, checked: bool = True) -> Reals:
        """(K, K): each of the `cells` at each one's place. `checked` forbids poor fits."""
        overlap = self._columns[:, cells].T @ self._expected[:, cells].conj()
        return self._cost(overlap, cells[:, None], cells, checked=checked)

    def _cost(self, overlap: Complexes, cell: Integers, place: Integers, *, checked: bool) -> Reals:
        size = self._size[place]
        factor, noise = overlap / size, np.minimum(self._noise[cell], 1e12 * size) / size
        left = self._power[cell] - np.abs(overlap) ** 2 / size
        along, around = (
            max(spread, _LEAST_SPREAD) ** 2 + noise / 2
            for spread in (self._size_spread, self._phase_spread)
        )
        wrong_size = (np.abs(factor) - 1) ** 2 / along
        distance = (wrong_size + np.angle(factor) ** 2 / around) / self._freedom
        usual = -(self._freedom / 2 + 1) * np.log1p(distance) - np.log(
            2 * np.pi * np.sqrt(along * around)
        )
        unusual = np.log(_ODD_CELLS / np.pi / (1 + noise)) - np.abs(factor) ** 2 / (1 + noise)
        cost = left / self._shape_variance[cell] - np.logaddexp(usual, unusual)
        poor = checked & ((left > self._most_left[cell]) | (wrong_size > 25))
        return np.asarray(np.where(poor, _FORBIDDEN, np.minimum(cost, _FORBIDDEN / 1e4)))
