"""A cell's matrices as a sum of Gaussian kernels on support vectors, with their derivatives.

What is known in closed form is taken out first. The matrix and the direction are those in the
motif's own axes, and the nominal phases of x and y are divided out. By reciprocity, what is left
is even in the direction (u, v), but for the part xy − yx, which is odd.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.printed.axes import check_within
from reflectra_synthesis.cells.printed.cache import cached
from reflectra_synthesis.cells.printed.cell import Response
from reflectra_synthesis.cells.printed.solved import SolvedCell

_NOMINAL_SIZES = 81
_BLOCK = 64  # cells at a time, whose kernels stay in cache
# The matrices that go with the parts xx, yy, (xy + yx)/2, and u and v times (xy − yx)/2.
_PARTS = np.array([[1, 0, 0, 0], [0, 0, 0, 1], [0, 1, 1, 0], [0, 1, -1, 0], [0, 1, -1, 0]])
_QUARTER_TURN = np.array([[0, -1], [1, 0]])


class FeatureMap:
    """The features that kernels measure distance in, and the nominal response."""

    def __init__(self, cell: SolvedCell, most_theta: float) -> None:
        from scipy.interpolate import CubicSpline
        from scipy.ndimage import gaussian_filter1d

        self.cell, self.most_theta = cell, most_theta
        *sizes, _, _ = cell.ranges
        self._low, self._span = sizes[0].low, sizes[0].high - sizes[0].low
        shares = np.linspace(0, 1, _NOMINAL_SIZES)
        sizes_m = np.tile(self._low + self._span * shares, (len(sizes), 1))
        theta = 0.6 * most_theta
        curves = cached(
            [cell.spec.table(), np.array(cell.wavenumbers), cell.pitch_m, sizes_m, theta],
            lambda: np.array(
                [s.solve(cell.pitch_m, theta, np.pi / 4, 0, sizes_m) for s in cell.solvers]
            ),
        )
        phases = np.unwrap(np.angle(np.diagonal(curves, axis1=2, axis2=3)), axis=1)
        # A resonance moves with the angle, so neither curve should follow it too closely.
        phases = gaussian_filter1d(phases, 1.5, axis=1, mode="nearest")
        change = gaussian_filter1d(np.abs(np.diff(phases, axis=1)).max(axis=0), 3, axis=0)
        change = change if len(sizes) == 2 else change.max(axis=1, keepdims=True)
        marks = np.cumsum(np.pad(change + np.pi / len(change), ((1, 0), (0, 0))), axis=0)
        self._shares, self._marks = shares, (marks / marks[-1]).T
        self._warps = [CubicSpline(shares, each) for each in self._marks]
        self._phases = [CubicSpline(shares, each) for each in phases.transpose(2, 1, 0)]
        # Features that share a kernel width: sizes, direction, rotation and scale.
        self.groups = np.repeat(np.arange(4), [len(sizes), 3, 2, 1])

    def spread(self, unit: Reals) -> tuple[Reals, Reals, Reals]:
        """Points (len(ranges) + 2, N) of the unit cube to geometry, θ and φ, even in features."""
        shares = unit[:-2].copy()
        for d, marks in enumerate(self._marks):
            shares[d] = np.interp(unit[d], marks, self._shares)
        pairs = zip(self.cell.ranges, shares, strict=True)
        geometry = [r.low + (r.high - r.low) * share for r, share in pairs if r.low < r.high]
        theta = np.arcsin(np.sin(self.most_theta) * np.sqrt(unit[-2]))
        return np.reshape(geometry, (-1, len(theta))), theta, 2 * np.pi * unit[-1]

    def features(self, whole: Reals, theta: Reals, phi: Reals) -> tuple[Reals, Reals, Complexes]:
        """(N, K), their slopes (len(whole), N, K), and u + jv (N,) in the motif's axes."""
        count, scale = len(self._warps), self.cell.ranges[-1]
        way = np.sin(theta) / np.sin(self.most_theta) * np.exp(1j * (phi - whole[-2]))
        square, turn = way**2 / 2, np.exp(2j * whole[-2]) / 2
        shares, stretch = self._share(whole[:count]), (scale.high - scale.low) or 1.0
        found = [warp(share) for warp, share in zip(self._warps, shares, strict=True)]
        found += [square.real, square.imag, np.abs(square), turn.real, turn.imag]
        found += [(whole[-1] - 1) / stretch]
        slopes = np.zeros((len(whole), len(found), len(way)))
        for d, warp in enumerate(self._warps):
            slopes[d, d] = warp(shares[d], 1) / (self._span or 1.0)
        slopes[-2, count : count + 2] = 2 * square.imag, -2 * square.real
        slopes[-2, count + 3 : count + 5] = -2 * turn.imag, 2 * turn.real
        slopes[-1, -1] = 1 / stretch
        return np.array(found).T, slopes.swapaxes(1, 2), way

    def nominal(self, whole: Reals) -> tuple[Complexes, Reals]:
        """Unit factors (F, N, 2, 2), and the slopes of their phases along each size."""
        count = len(self._warps)
        shares, halves = (
            self._share(whole[[0, count - 1]]),
            np.eye(2)[:, None] + np.eye(2)[..., None],
        )
        phase, slope = (
            np.array(
                [
                    curve(share, order).T[..., None, None] * half / 2
                    for curve, share, half in zip(self._phases, shares, halves, strict=True)
                ]
            )
            for order in (0, 1)
        )
        slope = slope if count == 2 else slope.sum(axis=0, keepdims=True)
        return np.exp(1j * phase.sum(axis=0)), slope / (self._span or 1.0)

    def targets(self, whole: Reals, matrices: Complexes) -> Complexes:
        """(N, F, 4): the three even parts of matrices (F, N, 2, 2), and the odd one."""
        turn = _turn(whole[-2])
        own = turn.swapaxes(1, 2) @ matrices @ turn / self.nominal(whole)[0]
        parts = own.reshape(*own.shape[:2], 4) @ (_PARTS[:4].T / [1, 1, 2, 2])
        return np.asarray(parts.swapaxes(0, 1))

    def _share(self, sizes_m: Reals) -> Reals:
        return (sizes_m - self._low) / (self._span or 1.0)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """`weights` (S + 1, F, 5) go with the support vectors `centres` (S, K), then a constant."""

    feature_map: FeatureMap
    rates: Reals  # (K,): each feature's inverse kernel width
    centres: Reals
    weights: Complexes
    samples: int = 0
    error_db: float = 0.0  # on cells that it was not trained on

    def at(self, theta: Reals, phi: Reals) -> Response:
        check_within("theta_deg", theta, 0, self.feature_map.most_theta)
        centres = self.centres * self.rates
        # exp(−|x − c|²) has the slope 2(c − x) times itself, so one product gives every sum.
        moments = np.column_stack([np.ones(len(centres)), centres])
        columns = moments[:, :, None, None] * self.weights[:-1, None]
        exponents = np.column_stack([2 * centres, -(centres**2).sum(axis=1), -moments[:, 0]])
        return partial(self._respond, theta, phi, exponents.T.copy(), columns)

    def _respond(
        self, theta: Reals, phi: Reals, exponents: Reals, columns: Complexes, geometry: Reals
    ) -> tuple[Complexes, Complexes]:
        cell = self.feature_map.cell
        for parameter, values in zip(cell.parameters, geometry, strict=True):
            check_within(parameter.name, values, parameter.low, parameter.high)
        whole = cell.whole(geometry)
        x, x_slopes, way = self.feature_map.features(whole, theta, phi)
        x, x_slopes = x * self.rates, x_slopes * self.rates
        rows = np.column_stack([x, np.ones(len(x)), (x**2).sum(axis=1)])
        flat = columns.reshape(len(columns), -1).view(float)
        live = flat.any(axis=0)
        flat, sums = flat[:, live], np.zeros((len(x), flat.shape[1]))
        for first in range(0, len(x), _BLOCK):
            block = slice(first, first + _BLOCK)
            sums[block, live] = np.exp(rows[block] @ exponents) @ flat
        moments = sums.view(complex).reshape(len(x), *columns.shape[1:])
        parts = moments[:, 0] + self.weights[-1]
        on_x = 2 * (moments[:, 1:] - x[..., None, None] * moments[:, :1])
        factors = np.column_stack([np.ones((len(x), 3)), way.real, way.imag])[:, None]
        slopes = np.einsum("dnk,nkfp->dnfp", x_slopes, on_x) * factors
        slopes[-2, ..., 3:] += parts[..., 3:] * np.column_stack([way.imag, -way.real])[:, None]
        own = np.concatenate([(parts * factors)[None], slopes]).swapaxes(1, 2) @ _PARTS
        nominal, rates = self.feature_map.nominal(whole)
        own = own.reshape(*own.shape[:-1], 2, 2) * nominal
        own[1:-2] += 1j * rates * own[0]
        own[-2] += _QUARTER_TURN @ own[0] - own[0] @ _QUARTER_TURN
        turn = _turn(whole[-2])
        own = own[[True, *(each.low < each.high for each in cell.ranges)]]
        found = np.einsum("nij,dfnjk,nlk->dfnil", turn, own, turn, optimize=True)
        return found[0], found[1:]


def _turn(angles: Reals) -> Reals:
    """(N, 2, 2): counter-clockwise rotations."""
    cos, sin = np.cos(angles)[:, None, None], np.sin(angles)[:, None, None]
    return np.asarray(cos * np.eye(2) + sin * _QUARTER_TURN)
