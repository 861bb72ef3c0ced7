"""Where the elements are, in the order that numbers them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.description.antenna import (
    AntennaSpec,
    RectangularSpec,
    RingsSpec,
    TriangularSpec,
)
from reflectra_synthesis.description.quantities import listed
from reflectra_synthesis.geometry.groups import Groups, find_groups
from reflectra_synthesis.geometry.lattice import lattice_steps

_ON_OUTLINE = 1 + 1e-9
_SAME_PLACE_M = 1e-5  # a table's coordinates are rounded


@dataclass(frozen=True)
class Layout:
    """The N elements of an array, in the order that numbers them.

    Attributes:
        positions_m: (N, 3) x, y and z in metres. The array faces +z.
        amplitude: (N,) each element's nominal field amplitude, as a ratio.
        known_area_m2: One cell's area in square metres, if the bench file or its lattice gives it.
        groups: Which elements share one setting, if any do.
    """

    positions_m: Reals
    amplitude: Reals
    known_area_m2: float | None = None
    groups: Groups | None = None

    @cached_property
    def area_m2(self) -> float | None:
        """One cell's area. On any lattice it is twice that of a Delaunay triangle."""
        points = self.positions_m[:, :2]
        if self.known_area_m2 is not None or len(points) == 1:
            return self.known_area_m2
        from scipy.spatial import Delaunay, QhullError

        try:
            corners = points[Delaunay(points).simplices]
        except QhullError:  # the elements are in a line
            return float(np.median(self._nearest(1)[0])) ** 2
        return float(np.median(np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))))

    @cached_property
    def grid(self) -> Integers | None:
        """Each element's (column, row), if the elements lie on a rectangular lattice."""
        places = [_lattice_places(self.positions_m[:, axis]) for axis in (0, 1)]
        if places[0] is None or places[1] is None:
            return None
        grid = np.column_stack([places[0], places[1]])
        # A triangular lattice fills only one colour of a chessboard.
        chessboard = len(grid) > 1 and len(np.unique(grid.sum(axis=1) % 2)) == 1
        return None if chessboard or len(np.unique(grid, axis=0)) < len(grid) else grid

    @cached_property
    def lattice_m(self) -> Reals | None:
        """(1 or 2, 2): the shortest steps that reach every element, if it is a flat lattice."""
        return lattice_steps(self.positions_m[self.amplitude != 0])

    @cached_property
    def neighbours(self) -> Integers:
        """(N, 4): the elements on each side, or the element itself where there is none.

        Off a rectangular lattice they are the four nearest.
        """
        if self.grid is None:
            return self._nearest(4)[1]
        cells = self.grid.tolist()
        number = {(column, row): n for n, (column, row) in enumerate(cells)}
        steps = ((1, 0), (-1, 0), (0, 1), (0, -1))
        return np.array(
            [
                [number.get((x + dx, y + dy), n) for dx, dy in steps]
                for n, (x, y) in enumerate(cells)
            ]
        )

    def _nearest(self, count: int) -> tuple[Reals, Integers]:
        from scipy.spatial import KDTree

        ranks = list(range(2, count + 2))
        distance, index = KDTree(self.positions_m).query(self.positions_m, k=ranks)
        return distance, np.where(np.isfinite(distance), index, np.arange(len(index))[:, None])


def _lattice_places(coordinates_m: Reals) -> Integers | None:
    """Coordinates as whole numbers of one pitch, if they are."""
    offsets = coordinates_m - coordinates_m.min()
    gaps = np.diff(np.sort(offsets))
    gaps = gaps[gaps > _SAME_PLACE_M]
    if not gaps.size:
        return np.zeros(len(offsets), dtype=int)
    pitch = offsets.max() / np.round(gaps / gaps.min()).sum()
    places = np.round(offsets / pitch)
    regular = np.abs(offsets / pitch - places).max() < 0.02 and places.max() < 4 * len(gaps)
    return places.astype(int) if regular else None


def lay_out(spec: AntennaSpec) -> Layout:
    """The layout that an `[antenna]` table gives by its lattice or its table of elements."""
    area_mm2 = None
    amplitude = None
    match spec.lattice:
        case RectangularSpec():
            points_mm, area_mm2 = _rectangular(spec.lattice)
        case TriangularSpec():
            points_mm, area_mm2 = _triangular(spec.lattice)
        case RingsSpec():
            points_mm = _rings(spec.lattice)
        case None:
            rows = np.array([[e.x_mm, e.y_mm, e.z_mm, e.amplitude] for e in spec.elements or ()])
            points_mm, amplitude = rows[:, :3], rows[:, 3]
    area_mm2 = spec.cell_area_mm2 or area_mm2
    layout = Layout(
        points_mm * 1e-3,
        np.ones(len(points_mm)) if amplitude is None else amplitude,
        None if area_mm2 is None else area_mm2 * 1e-6,
    )
    if spec.groups is None:
        return layout
    return replace(layout, groups=find_groups(spec.groups, layout.positions_m, layout.grid))


def _in_plane(x: Reals, y: Reals) -> Reals:
    return np.column_stack([x, y, np.zeros_like(x)])


def _rectangular(spec: RectangularSpec) -> tuple[Reals, float]:
    pitch = listed(spec.pitch_mm)
    across = np.arange(spec.columns) - (spec.columns - 1) / 2
    down = (spec.rows - 1) / 2 - np.arange(spec.rows)
    x, y = (axis.ravel() for axis in np.meshgrid(across, down))
    if spec.outline == "ellipse":
        inside = np.hypot(2 * x / spec.columns, 2 * y / spec.rows) <= _ON_OUTLINE
        x, y = x[inside], y[inside]
    return _in_plane(x * pitch[0], y * pitch[-1]), pitch[0] * pitch[-1]


def _triangular(spec: TriangularSpec) -> tuple[Reals, float]:
    radius, height = spec.diameter_mm / 2 / spec.pitch_mm, np.sqrt(3) / 2
    steps = np.arange(-int(radius / height) - 1, int(radius / height) + 2)
    column, row = (axis.ravel() for axis in np.meshgrid(steps, steps[::-1]))
    x, y = column + row % 2 / 2, row * height
    inside = np.hypot(x, y) <= radius * _ON_OUTLINE
    return _in_plane(x[inside], y[inside]) * spec.pitch_mm, spec.pitch_mm**2 * height


def _rings(spec: RingsSpec) -> Reals:
    rings = sorted(zip(spec.radii_mm, spec.counts, strict=True))
    points = np.concatenate([r * np.exp(2j * np.pi * np.arange(n) / n) for r, n in rings])
    return _in_plane(np.round(points.real, 10), np.round(points.imag, 10))
