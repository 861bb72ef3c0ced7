"""Zhou's irregular grid: a regular one, moved by Chebyshev terms that leave its edges fixed."""

from itertools import product

import numpy as np
from numpy.polynomial import Chebyshev

from reflectra_synthesis.arrays import Reals

_NORM = 16  # of the soft limit on strain


class Distortion:
    """Along each axis α in ±1, a cell moves by (α² − 1)·Σ c·T_p(α)·T_q(β), for p + q ≤ `order`.

    Whatever the coefficients, no strain passes `stretch`. So neighbours stay at least
    (1 − stretch) pitches apart along x or along y.
    """

    def __init__(self, positions_m: Reals, pitch_m: Reals, order: int, stretch: float) -> None:
        self._positions_m, self._stretch = positions_m, stretch
        half_m = (np.ptp(positions_m[:, :2], axis=0) + pitch_m) / 2
        places = (positions_m[:, :2] / half_m).T
        # The slopes that bound the strain are taken on a grid that reaches the very edges.
        edges = np.reshape(np.meshgrid(*[np.cos(np.linspace(0, np.pi, 41))] * 2), (2, -1))
        orders = [(p, q) for p, q in product(range(order + 1), repeat=2) if p + q <= order]
        self.count = 2 * len(orders)
        self._moves = np.zeros((self.count, len(positions_m), 3))
        self._slopes = np.zeros((self.count, 2, 2, len(positions_m)))
        self._strains = np.zeros((self.count, 2, 2, edges.shape[1]))
        for term, (axis, (p, q)) in enumerate(product((0, 1), orders)):
            along, across = Chebyshev.basis(p) * Chebyshev([-0.5, 0, 0.5]), Chebyshev.basis(q)
            self._moves[term, :, axis] = (
                half_m[axis] * along(places[axis]) * across(places[1 - axis])
            )
            shear = half_m[axis] / half_m[1 - axis] * pitch_m[1 - axis] / pitch_m[axis]
            for slopes, at in ((self._slopes, places), (self._strains, edges)):
                slopes[term, axis, axis] = along.deriv()(at[axis]) * across(at[1 - axis])
                slopes[term, axis, 1 - axis] = (
                    shear * along(at[axis]) * across.deriv()(at[1 - axis])
                )

    def __call__(self, coefficients: Reals) -> tuple[Reals, Reals]:
        """Positions (N, 3), and the side of the square with each cell's area, in pitches."""
        strain = np.abs(np.tensordot(coefficients, self._strains, 1)).sum(axis=1).max()
        allowed = 0.99 * self._stretch
        coefficients = coefficients / (1 + (strain / allowed) ** _NORM) ** (1 / _NORM)
        (a, b), (c, d) = np.tensordot(coefficients, self._slopes, 1)
        moved = self._positions_m + np.tensordot(coefficients, self._moves, 1)
        return moved, np.sqrt((1 + a) * (1 + d) - b * c)
