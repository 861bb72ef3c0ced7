"""Physical optics: the current that each cell drives on a dish, and the field that it radiates.

A field is scaled so that a source of gain G gives √G·exp(−jkr)/r, and H is multiplied by η.
"""

from collections.abc import Iterator

import numpy as np

from reflectra_synthesis.antenna.polarisation import (
    ORTHOGONAL,
    REFLECTED,
    magnetic_vectors,
    polarisation_vectors,
)
from reflectra_synthesis.antenna.scalar import ArrayAntenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.antenna import Polarization
from reflectra_synthesis.geometry.paraboloid import Paraboloid, Surface
from reflectra_synthesis.geometry.probe import Nearness, nearness_of, probe_rays, probe_waves

_BLOCK_VALUES, _KEPT_VALUES = 2**19, 2**24
_CACHED_VALUES = 2**13  # pairs of a point and a cell whose work stays in cache
_GRADE = 1.3  # from one fineness of sampling to the next


class Optics:
    """A dish and the cells that light it, each with unit excitation. Vectors are the dish's.

    `fineness` multiplies the number of points along each axis of the surface.
    """

    def __init__(
        self, dish: Paraboloid, array: ArrayAntenna, polarization: Polarization, fineness: float
    ) -> None:
        self.dish, self.array, self.k = dish, array, array.wavenumbers
        self.cells_m = dish.from_array(array.positions_m)
        self._polarization, self._fineness = polarization, fineness
        self._currents: dict[int, Currents] = {}
        points = dish.sample(0.0).points_m
        outermost = np.concatenate([self.cells_m.argmin(axis=0), self.cells_m.argmax(axis=0)])
        cells = np.vstack([self.cells_m[:: 1 + array.count // 500], self.cells_m[outermost]])
        # How far from the axis, as a chord, a ray from any cell can leave the dish.
        leaving = dish.reflect(cells[:, None], points)
        self.scatter = float(np.linalg.norm(leaving - [0, 0, 1], axis=-1).max())
        self.clearance_m = float(np.linalg.norm(points - cells[:, None], axis=-1).min())
        self._own_rate = self._rate(leaving) + array.element_radius_m / self.clearance_m

    def currents(self, toward: Reals, nearness_per_m: Nearness = 0.0) -> "Currents":
        """On a surface sampled finely enough for these directions (M, 3)."""
        near = 2 * float(np.abs(nearness_per_m).max()) * float(self.dish.radii_m.max())
        rate = max(self._own_rate + self._rate(toward) + min(near, 2.0), 1e-3)
        grade = int(np.ceil(np.log(rate) / np.log(_GRADE)))
        if grade not in self._currents:
            surface = self.dish.sample(self._fineness * self.k.max() * _GRADE**grade)
            self._currents[grade] = Currents(self, surface)
        return self._currents[grade]

    def receivers(self, toward: Reals) -> Complexes:
        """(2, M, 3): what picks the co- and the cross-polar part out of a field."""
        co = REFLECTED[self._polarization]
        return np.array([polarisation_vectors(p, toward) for p in (co, ORTHOGONAL[co])]).conj()

    def sent(self, rays: Reals) -> Complexes:
        """(..., 3): the polarisation that a cell sends along these rays."""
        axes = self.dish.axes
        return np.asarray(polarisation_vectors(self._polarization, rays @ axes) @ axes.T)

    def paths(
        self, toward: Reals, nearness_per_m: Nearness = 0.0, pivot_m: float = 0.0
    ) -> Complexes:
        """(F, 2, M, N): each cell's field, by way of the dish and straight past it."""
        pivot, receivers = np.array([0, 0, pivot_m]), self.receivers(toward)
        currents = self.currents(toward, nearness_per_m)
        paths = np.zeros((len(self.k), 2, len(toward), len(self.cells_m)), dtype=complex)
        for points, block in currents.blocks():
            places = currents.surface.points_m[points] - pivot
            width = len(self.k) * max(len(places), 3 * len(self.cells_m))
            for part in _slices(len(toward), width // 4):
                waves = probe_waves(places, toward[part], nearness_of(nearness_per_m, part), self.k)
                vectors = (waves @ block.reshape(*block.shape[:2], -1)).reshape(
                    len(self.k), -1, *block.shape[2:]
                )
                paths[:, :, part] += (receivers[:, part].swapaxes(0, 1) @ vectors).swapaxes(1, 2)
        for part in _slices(len(toward), len(self.k) * len(self.cells_m)):
            rays = probe_rays(self.cells_m - pivot, toward[part], nearness_of(nearness_per_m, part))
            direct = self.element_field(rays) * probe_waves(
                self.cells_m - pivot, toward[part], nearness_of(nearness_per_m, part), self.k
            )
            shares = (receivers[:, part, None] * self.sent(rays)).sum(axis=-1)
            paths[:, :, part] += direct[:, None] * shares
        return paths

    def incident(self, points_m: Reals) -> tuple[Complexes, Complexes, Complexes]:
        """Each cell's spherical wave at Q points: its size (F, Q, N), and unit E, H (Q, N, 3)."""
        rays = points_m[:, None] - self.cells_m
        distance = np.linalg.norm(rays, axis=-1)
        rays /= distance[..., None]
        wave = np.exp(-1j * self.k[:, None, None] * distance) / distance
        electric = self.sent(rays)
        return self.element_field(rays) * wave, electric, np.cross(rays, electric)

    def magnetic(self, points_m: Reals) -> tuple[Complexes, Complexes]:
        """As `incident`, but only the size and unit H, as (Q, 3, N) along the array's axes."""
        axes = self.dish.axes
        rays = (points_m @ axes)[:, :, None] - np.ascontiguousarray((self.cells_m @ axes).T)
        distance = np.sqrt(np.einsum("qin,qin->qn", rays, rays))
        rays /= distance[:, None]
        each = rays.swapaxes(1, 2)
        wave = np.exp(-1j * self.k[:, None, None] * distance) * (self.array.faces(each) / distance)
        return self.array.element_field(each) * wave, magnetic_vectors(self._polarization, rays)

    def caught(self, excitation: Complexes, f: int) -> float:
        """The power that falls on the dish from excitations (N,), where 1 gives 0 dBi all round."""
        surface = self.dish.sample(2 * self._fineness * self.k[f] * self._own_rate)
        power = 0.0
        for part in _slices(len(surface.points_m), len(self.k) * len(excitation)):
            wave, *units = self.incident(surface.points_m[part])
            e, h = (((wave[f] * excitation)[:, None] @ each)[:, 0] for each in units)
            power -= float((np.cross(e, h.conj()).real * surface.areas_m2[part]).sum())
        return power / (4 * np.pi)

    def element_field(self, rays: Reals) -> Complexes:
        rays = rays @ self.dish.axes
        return np.asarray(self.array.element_field(rays) * self.array.faces(rays))

    def _rate(self, rays: Reals) -> float:
        """The most that a wave's phase turns across the aperture, over k, beyond an axial one's."""
        sideways = np.hypot(rays[..., 0], rays[..., 1])
        return float((sideways + (1 - rays[..., 2]) * self.dish.steepest).max())


class Currents:
    """−jk/4π · 2n × H · dS for each cell, as (F, Q, 3, N). Large sets are recomputed each time."""

    def __init__(self, optics: Optics, surface: Surface) -> None:
        self._optics, self.surface = optics, surface
        count, width = len(surface.points_m), len(optics.k) * len(optics.cells_m)
        self._parts = list(_slices(count, width))
        self._kept = list(map(self._make, self._parts)) if 3 * count * width < _KEPT_VALUES else []

    def blocks(self) -> Iterator[tuple[slice, Complexes]]:
        return zip(self._parts, self._kept or map(self._make, self._parts), strict=True)

    def _make(self, part: slice) -> Complexes:
        points, areas = self.surface.points_m[part], self.surface.areas_m2[part]
        k, count = self._optics.k, len(self._optics.cells_m)
        block = np.empty((len(k), len(points), 3, count), dtype=complex)
        scale = (-1j * k / (2 * np.pi))[:, None, None]
        for few in _slices(len(points), count * _BLOCK_VALUES // _CACHED_VALUES):
            wave, magnetic = self._optics.magnetic(points[few])
            crossing = np.cross(np.eye(3), areas[few, None]) @ self._optics.dish.axes
            flow = (crossing @ magnetic.view(float)).view(complex)
            np.multiply((wave * scale)[:, :, None], flow, out=block[:, few])
        return block


def _slices(count: int, width: int) -> Iterator[slice]:
    step = max(1, _BLOCK_VALUES // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))
