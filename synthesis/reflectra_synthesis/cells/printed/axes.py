"""The axes of a cell table, each with its way of interpolating."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.errors import InputError

Stencil = tuple[Integers, Reals, Reals]  # first coefficients (N,), weights and their slopes (N, W)


def in_units(name: str, value: Reals) -> Reals:
    """From SI and radians to the unit that a name carries."""
    return np.asarray(value * {"mm": 1e3, "deg": 180 / np.pi}.get(name.rpartition("_")[2], 1.0))


def from_units(name: str, value: Reals) -> Reals:
    return np.asarray(value / in_units(name, np.array(1.0)))


def check_within(name: str, values: Reals, low: float, high: float) -> None:
    slack = 1e-6 * max(abs(low), abs(high), 1e-3)
    for place in np.flatnonzero(~((values >= low - slack) & (values <= high + slack)))[:1]:
        value, first, last = in_units(name, np.array([values[place], low, high]))
        raise InputError(
            f"{name} of element {place + 1} is {value:.6g}, "
            f"and the cell is known only from {first:.6g} to {last:.6g}"
        )


class Axis(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def nodes(self) -> Reals: ...

    def coefficients(self, table: Complexes, axis: int) -> Complexes:
        """From values at the nodes to what stencils weigh."""

    def stencil(self, values: Reals) -> Stencil: ...


@dataclass(frozen=True, eq=False)
class CubicAxis:
    """A not-a-knot spline, of lower degree if there are under four nodes. It never extrapolates."""

    name: str
    nodes: Reals

    def coefficients(self, table: Complexes, axis: int) -> Complexes:
        return np.moveaxis(np.tensordot(self._spline[0], table, (1, axis)), 0, axis)

    def stencil(self, values: Reals) -> Stencil:
        check_within(self.name, values, self.nodes[0], self.nodes[-1])
        _, breaks, pieces = self._spline
        first = np.clip(np.searchsorted(breaks, values) - 1, 0, len(breaks) - 1)
        own, offset = pieces[first], (values - breaks[first])[:, None]
        weights, slopes = own[:, -1], np.zeros_like(own[:, -1])
        for power in range(own.shape[1] - 2, -1, -1):
            weights, slopes = weights * offset + own[:, power], slopes * offset + weights
        return first, weights, slopes

    @cached_property
    def _spline(self) -> tuple[Reals, Reals, Reals]:
        """The fit's matrix, where each piece starts, and its B-splines as polynomials."""
        from scipy.interpolate import BSpline, make_interp_spline
        from scipy.special import factorial

        count = len(self.nodes)
        if count == 1:
            return np.ones((1, 1)), self.nodes, np.ones((1, 1, 1))
        degree = min(3, count - 1)
        fit = make_interp_spline(self.nodes, np.eye(count), degree)
        breaks, basis = fit.t[degree:count], BSpline(fit.t, np.eye(count), degree)
        taylor = np.array([basis(breaks, nu) / factorial(nu) for nu in range(degree + 1)])
        pieces = [taylor[:, piece, piece : piece + degree + 1] for piece in range(len(breaks))]
        return fit.c, breaks, np.array(pieces)


@dataclass(frozen=True, eq=False)
class FourierAxis:
    """A trigonometric series through `count` even steps of a period, from zero."""

    name: str
    count: int
    period: float

    @property
    def nodes(self) -> Reals:
        return np.arange(self.count) * self.period / self.count

    def coefficients(self, table: Complexes, axis: int) -> Complexes:
        return table

    def stencil(self, values: Reals) -> Stencil:
        orders = np.arange(self.count // 2 + 1)
        rates = 2j * np.pi / self.period * orders
        shares = np.where((orders == 0) | (2 * orders == self.count), 1, 2) / self.count
        here, there = (
            np.exp(values[:, None] * rates),
            shares[:, None] * np.exp(-rates[:, None] * self.nodes),
        )
        return np.zeros(len(values), dtype=int), (here @ there).real, (here * rates @ there).real
