"""A spectral-domain method of moments for one cell in an infinite array of identical cells.

Metal is perfect and thin. Currents are Chebyshev polynomials with the right behaviour at each
edge, tested by Galerkin's method against a sum of Floquet modes.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.cells.printed import kernels
from reflectra_synthesis.cells.printed.motif import Motif
from reflectra_synthesis.description.printed import LayerSpec
from reflectra_synthesis.description.schema import Fault

MAX_MODES = 400_000
_TAPER_FROM = 0.35
_PATCH_ORDER, _DIPOLE_ORDER, _MOST_ORDER = 3, 4, 12
_GAP_REACH, _LEAST_GAP = (
    5.0,
    0.01,
)  # radians across a gap, and the least share of the pitch resolved
_RESOLVED = 3.0  # radians from the middle of a rectangle to its edge
_NARROW = 2 * np.pi / 40  # a strip narrower than this carries current along its length alone


class _Basis(NamedTuple):
    """Rows of rectangle, axis and two orders, in groups that each have one layer and axis."""

    rows: Integers
    starts: Integers
    layers: Integers
    axes: Integers


class CellSolver:
    """`fineness` multiplies both the reach of the modes and the orders of the currents."""

    def __init__(
        self,
        motif: Motif,
        layers: Sequence[LayerSpec],
        wavenumber: float,
        pitch_m: Reals,
        fineness: float = 1.0,
    ) -> None:
        self._motif, self._k = motif, wavenumber
        self._heights = np.array([layer.height_mm for layer in layers]) * 1e-3 * wavenumber
        self._permittivities = np.array(
            [e.permittivity * (1 - 1j * e.loss_tangent) for e in layers]
        )
        pitch, widths = pitch_m * wavenumber, motif.fixed_m[motif.fixed_m > 0] * wavenumber
        self._fineness = fineness
        self._index = max(layer.permittivity for layer in layers) ** 0.5
        # The sum's tail takes its final form once modes resolve the cell, strips and layers,
        # and are well past the surface waves.
        needs = [
            (max(100 / pitch.min(), 10 * self._index), (), "its pitch is too long"),
            (14 / widths.min(initial=np.inf), ("dipoles",), "a strip is too narrow for the pitch"),
            (6 / self._heights.min(), ("layers",), "a layer is too thin for the pitch"),
        ]
        self._reach, key, cause = max(needs)
        self._most_reach = np.sqrt(4 * np.pi * MAX_MODES / pitch.prod()) / fineness
        if self._reach > self._most_reach:
            modes = MAX_MODES * (self._reach / self._most_reach) ** 2
            raise Fault(
                key,
                f"{cause}: it needs {modes:,.0f} modes, and the limit is {MAX_MODES:,}. "
                "Half the fineness needs a quarter as many",
            )
        self._bases: dict[int, _Basis] = {}

    def solve(
        self, pitch_m: Reals, theta: float, phi: float, rotation: float, sizes_m: Reals
    ) -> Complexes:
        """The matrices (G, 2, 2) for G sets of sizes (S, G), which share all the rest."""
        sides_m = self._motif.sides_m(sizes_m)
        reaches, orders = self._resolution(sides_m, pitch_m, rotation)
        matrices = np.empty((len(sides_m), 2, 2), dtype=complex)
        for reach, order in set(zip(reaches.tolist(), orders.tolist(), strict=True)):
            if order not in self._bases:
                self._bases[order] = _basis(self._motif, self._k, self._fineness, order)
            own = (reaches == reach) & (orders == order)
            pitch, halves = pitch_m * self._k, sides_m[own] * self._k / 2
            matrices[own] = self._solve(
                pitch, theta, phi, rotation, halves, reach * self._fineness, self._bases[order]
            )
        return matrices

    def _resolution(
        self, sides_m: Reals, pitch_m: Reals, rotation: float
    ) -> tuple[Reals, Integers]:
        """For each of G shapes, the modes' reach and the order that its gaps and length need."""
        gaps = np.maximum(self._motif.gaps_m(sides_m, pitch_m, rotation), _LEAST_GAP * min(pitch_m))
        resonant = sides_m.max(axis=2) * self._k * self._index > 1
        slimmest = np.where(resonant, sides_m.min(axis=2), np.inf).min(axis=1)
        finest = np.minimum(gaps, np.maximum(slimmest / 2, _LEAST_GAP * min(pitch_m)))
        steps = np.maximum(np.ceil(2 * np.log2(_GAP_REACH / (finest * self._k * self._reach))), 0)
        longest = sides_m.max(axis=(1, 2))
        # Half-waves along the metal, and charge that crowds to within a gap's width of its edge.
        orders = np.maximum(longest * self._k * self._index / 2 + 1, 0.75 * np.sqrt(longest / gaps))
        return (
            np.minimum(self._reach * 2 ** (steps / 2), self._most_reach),
            np.clip(np.round(orders), _PATCH_ORDER, _MOST_ORDER).astype(int),
        )

    def _solve(
        self,
        pitch: Reals,
        theta: float,
        phi: float,
        rotation: float,
        halves: Reals,
        reach: float,
        basis: _Basis,
    ) -> Complexes:
        waves, shifts = self._modes(pitch, -np.sin(theta) * np.exp(1j * phi), rotation, reach)
        radius = np.abs(waves)
        z = kernels.impedances(radius, self._heights, self._permittivities)
        # In the motif's own axes. At normal incidence the first mode has no direction but φ's.
        waves = waves * np.exp(-1j * rotation)
        heading = np.where(radius > 1e-9, waves / (radius + 1e-30), 1)
        heading[0] = np.exp(1j * (phi - rotation))
        parts = np.array([[heading.real, heading.imag], [-heading.imag, heading.real]])
        parts, layers = parts[:, basis.axes], basis.layers  # (TM and TE, groups, K)
        weight = _taper(radius / reach) / pitch.prod()
        green = kernels.dyadic(np.ascontiguousarray(parts), layers, z, weight)
        vectors = np.array([waves.real, waves.imag])

        # A power wave's voltage is 1/√Y, so coupling to the first mode goes as √Y both ways.
        root = np.sqrt([1 / np.cos(theta), np.cos(theta)])
        bare = np.diag(2 * root**2 * z[:, -1, -1, 0] - 1)
        reaching = np.repeat(
            root[:, None] * z[:, -1, layers, 0] * parts[..., 0], np.diff(basis.starts), axis=1
        )
        # Metal too small for the modes to resolve is solved larger, and scaled by Rayleigh's law.
        shrunk, halves = (
            np.minimum(halves * reach / _RESOLVED, 1),
            np.maximum(halves, _RESOLVED / reach),
        )
        rectangles, axes = basis.rows[:, :2].T
        strengths = shrunk[:, rectangles, axes] * np.sqrt(shrunk.max(axis=2))[:, rectangles]
        end = 2 ** int(np.log2(max(halves.max() * reach, 1)) + 1)
        table = _bessel_table(end, int(basis.rows[:, 2:].max()) + 3)
        first = vectors[:, :1].copy(), shifts[:, :1].copy()
        matrices = []
        for half, strength in zip(halves, strengths, strict=True):
            matrix = kernels.moments(vectors, green, half, shifts, basis.rows, basis.starts, table)
            own = kernels.spectra(first[0], half, first[1], basis.rows, table)[:, 0] * strength
            currents = np.linalg.solve(matrix, 2 * (reaching * own.conj()).T)
            matrices.append(bare - (reaching * own) @ currents / pitch.prod())
        turn = np.array([[np.cos(phi), -np.sin(phi)], [np.sin(phi), np.cos(phi)]])
        return np.asarray(turn @ np.array(matrices) @ turn.T)

    def _modes(
        self, pitch: Reals, first: complex, rotation: float, reach: float
    ) -> tuple[Complexes, Complexes]:
        """Wave vectors (K,) as kx + j·ky, the incident first, and phases (R, K) at the centres."""
        ends = ((reach + 1) * pitch / (2 * np.pi)).astype(int) + 2
        m, n = (np.fft.ifftshift(np.arange(-end, end + 1)) for end in ends)
        kx, ky = first.real + 2 * np.pi * m / pitch[0], first.imag + 2 * np.pi * n / pitch[1]
        i, j = np.nonzero(kx[:, None] ** 2 + ky**2 < reach**2)
        centres = (self._motif.centres_m @ [[1], [1j]]) * self._k * np.exp(1j * rotation)
        across, up = np.exp(1j * centres.real * kx), np.exp(1j * centres.imag * ky)
        return kx[i] + 1j * ky[j], across.take(i, axis=1) * up.take(j, axis=1)


def _basis(motif: Motif, wavenumber: float, fineness: float, order: int) -> _Basis:
    """Orders are such that the currents along x and y give the same charges."""
    rows = []
    for rectangle, fixed in enumerate(motif.fixed_m * wavenumber):
        wanted = fineness * (max(order, _DIPOLE_ORDER) if fixed.any() else order)
        top = np.full(2, min(round(wanted), _MOST_ORDER))
        top[fixed > 0] = np.minimum(fixed[fixed > 0] * fineness / _NARROW, _MOST_ORDER**2) ** 0.5
        for axis in (0, 1):
            rows += [
                (rectangle, axis, *orders)
                for orders in np.ndindex(*(top + np.array([axis, 1 - axis])))
            ]
    table = np.array(rows)
    groups = 2 * motif.layers[table[:, 0]] + table[:, 1]
    present, starts = np.unique(np.sort(groups), return_index=True)
    return _Basis(
        table[np.argsort(groups, kind="stable")],
        np.append(starts, len(table)),
        *np.divmod(present, 2),
    )


def _taper(reach: Reals) -> Reals:
    """Weights that end the sum smoothly, and make up for a tail that falls as 1/k²."""
    s = np.clip((reach - _TAPER_FROM) / (1 - _TAPER_FROM), 0, 1)
    falling = (1 + np.cos(np.pi * s)) / 2
    return np.asarray(falling * (1 + 4 * _bump() * (1 - falling)))


@cache
def _bump() -> float:
    """The height that gives ∫ (weight − 1)/k² dk = 0."""
    s = (np.arange(2000) + 0.5) / 2000
    step = (1 - _TAPER_FROM) / len(s) / (_TAPER_FROM + s * (1 - _TAPER_FROM)) ** 2
    return float(
        (1 / _TAPER_FROM - np.cos(np.pi * s / 2) ** 2 @ step) / (np.sin(np.pi * s) ** 2 @ step)
    )


@lru_cache(maxsize=32)
def _bessel_table(end: int, orders: int) -> Reals:
    from scipy.special import jv

    return np.asarray(jv(np.arange(orders), np.arange(0, end + 1, kernels.BESSEL_STEP)[:, None]))
