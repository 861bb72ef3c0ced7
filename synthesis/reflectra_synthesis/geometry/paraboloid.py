"""An offset paraboloid: its frame, its rays, and points at which to integrate over it."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.antenna import DishSpec
from reflectra_synthesis.description.quantities import listed
from reflectra_synthesis.directions import unit


@dataclass(frozen=True)
class Surface:
    """Q points (Q, 3), and at each the normal of the lit side times the area it stands for."""

    points_m: Reals
    areas_m2: Reals


class Paraboloid:
    """Places are in the dish's frame, from the point of the surface at the aperture's centre."""

    def __init__(self, spec: DishSpec) -> None:
        z = np.array(spec.axis) / np.linalg.norm(spec.axis)
        x = np.array([1.0, 0.0, 0.0]) - z[0] * z
        x /= np.linalg.norm(x)
        self.axes: Reals = np.array([x, np.cross(z, x), z])  # rows, in the array's frame
        self.focal_m, offset = spec.focal_mm * 1e-3, spec.offset_mm * 1e-3
        self.radii_m: Reals = np.resize(listed(spec.diameter_mm), 2) * 0.5e-3
        self.focus_m: Reals = np.array([0, -offset, self.focal_m - offset**2 / (4 * self.focal_m)])
        self.steepest = (abs(offset) + float(self.radii_m.max())) / (2 * self.focal_m)
        self._focus_from_array_m = np.array(spec.focus_mm) * 1e-3

    def from_array(self, positions_m: Reals) -> Reals:
        return np.asarray((positions_m - self._focus_from_array_m) @ self.axes.T + self.focus_m)

    def above(self, xy_m: Reals) -> Reals:
        """(..., 3): the surface's points at these places in the aperture."""
        squared = ((xy_m - self.focus_m[:2]) ** 2).sum(axis=-1, keepdims=True)
        height = squared / (4 * self.focal_m) - self.focal_m + self.focus_m[2]
        return np.concatenate([xy_m, height], axis=-1)

    def normals(self, points_m: Reals) -> Reals:
        """On the lit side, scaled to a z of 1, so that their length is area over projected area."""
        slopes = (points_m[..., :2] - self.focus_m[:2]) / (2 * self.focal_m)
        return np.concatenate([-slopes, np.ones_like(slopes[..., :1])], axis=-1)

    def outwardness(self, points_m: Reals) -> Reals:
        """0 at the aperture's centre, and 1 on the rim."""
        return np.asarray(np.linalg.norm(points_m[..., :2] / self.radii_m, axis=-1))

    def within_rim(self, points_m: Reals) -> Reals:
        return self.above(points_m[..., :2] / np.maximum(self.outwardness(points_m), 1)[..., None])

    def struck(self, rays: Reals) -> Reals:
        """Where rays from the focus meet the paraboloid, carried on beyond its rim."""
        rays = unit(rays)
        return np.asarray(
            self.focus_m + rays * 2 * self.focal_m / np.maximum(1 - rays[..., 2:], 1e-9)
        )

    def reflect(self, source_m: Reals, points_m: Reals) -> Reals:
        """The directions in which rays from a source leave these points."""
        rays, normals = unit(points_m - source_m), unit(self.normals(points_m))
        return np.asarray(rays - 2 * (rays * normals).sum(axis=-1, keepdims=True) * normals)

    def sample(self, rad_per_m: float) -> Surface:
        """Enough points for an integrand whose phase turns this fast across the aperture.

        Gauss–Legendre along the radius and equal steps round each ring both converge
        exponentially, once past a quarter of a point, and one point, per radian of it.
        """
        turn = rad_per_m * float(self.radii_m.max())
        nodes, weights = np.polynomial.legendre.leggauss(int(turn / 4 + 1.5 * turn ** (1 / 3)) + 5)
        radii = (nodes + 1) / 2
        counts = 2 * np.ceil((turn * radii + 4 * (turn * radii) ** (1 / 3)) / 2).astype(int) + 8
        rings = [
            1j * r * np.exp(2j * np.pi * np.arange(n) / n)
            for r, n in zip(radii, counts, strict=True)
        ]
        places = np.concatenate(rings)
        points = self.above(np.column_stack([places.real, places.imag]) * self.radii_m)
        areas = np.repeat(np.pi * weights * radii / counts, counts) * self.radii_m.prod()
        return Surface(points, self.normals(points) * areas[:, None])
