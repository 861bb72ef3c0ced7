"""Embedded element patterns, from a table or from a file for each, checked and interpolated."""

from collections.abc import Callable

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.constants import SPEED_OF_LIGHT_M_S
from reflectra_synthesis.description.antenna import AntennaSpec
from reflectra_synthesis.description.pattern import PatternData
from reflectra_synthesis.description.quantities import middle_of
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.directions import angles_deg, unit_vectors
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.interpolation import Interpolator, rays_of

_KEYS = ("antenna", "patterns")
_EDGE = 0.02  # of the way to the table's middle: a ring of samples is a polygon, not a circle
_ON_LINE_RAD = 1e-5
_REPEATS_AGREE = 0.05  # of the strongest field


class EmbeddedPatterns:
    """Each pattern is referred to its own element, which makes it smooth, and then interpolated.

    That is done in (θ·cosφ, θ·sinφ), where it is smooth at the horizon too.
    """

    def __init__(self, spec: AntennaSpec, positions_m: Reals) -> None:
        listed_ghz, rays, table = _arrange(spec, len(positions_m))
        own = _referred(table, listed_ghz, rays, positions_m, spec.patterns_origin)
        points = _flattened(rays[:, 0] + 1j * rays[:, 1])
        if isinstance(spec.patterns, list) and spec.patterns[0].frequency_ghz is not None:
            own = np.tensordot(_between(listed_ghz, spec.frequencies_ghz), own, axes=1)
        self._middle = points.mean(axis=0)
        points = points - self._middle
        self._axes = np.linalg.svd(points, full_matrices=False)[2]
        points = points @ self._axes.T
        self._is_cut = bool(np.abs(points[:, 1]).max() < _ON_LINE_RAD)
        self._sides, self._curve = (_cut if self._is_cut else _patch)(points, own.swapaxes(0, 1))

    def covers(self, directions: Complexes) -> Flags:
        return self._place(directions)[1]

    def at(self, directions: Complexes) -> Complexes:
        """(1 or F, ..., N), and zero where the table does not reach."""
        points, covered = self._place(directions.ravel())
        known = self._curve(points[covered])
        values = np.zeros((len(points), *known.shape[1:]), dtype=complex)
        values[covered] = known
        return values.swapaxes(0, 1).reshape(known.shape[1], *directions.shape, known.shape[2])

    def _place(self, directions: Complexes) -> tuple[Reals, Flags]:
        points = (_flattened(directions) - self._middle) @ self._axes.T
        outward = (points @ self._sides.T).max(axis=-1)  # 1 on the table's edge
        covered = outward <= 1 + (_ON_LINE_RAD if self._is_cut else _EDGE)
        if self._is_cut:
            covered &= np.abs(points[..., 1]) < 2 * _ON_LINE_RAD
        return points / np.maximum(outward * (1 + 1e-10), 1)[..., None], covered


class EmbeddedFiles:
    """As `EmbeddedPatterns`, for a folder's data."""

    def __init__(self, data: PatternData, origin: str | None, positions_m: Reals) -> None:
        if data.columns != len(positions_m):
            raise Fault(_KEYS, f"{data.columns} files for {len(positions_m)} elements")
        theta, phi, field = data.arrays()
        listed_ghz, rays = np.array(data.frequencies_ghz), rays_of(theta, phi)
        own = _referred(field.swapaxes(0, 1), listed_ghz, rays, positions_m, origin)
        try:
            self._at = Interpolator(theta, phi, own.swapaxes(0, 1))
        except InputError as error:
            raise Fault(_KEYS, str(error)) from None
        self._reach, self._sets = Interpolator(theta, phi, field[:, 0, 0]), data.sets or [0]

    def covers(self, directions: Complexes) -> Flags:
        return self._reach(unit_vectors(directions.real, directions.imag))[1]

    def at(self, directions: Complexes) -> Complexes:
        values = self._at(unit_vectors(directions.real, directions.imag))[0]
        return np.moveaxis(values, -2, 0)[self._sets]


def _referred(
    table: Complexes, listed_ghz: Reals, rays: Reals, positions_m: Reals, origin: str | None
) -> Complexes:
    """Fields (L, P, N), each with its phase counted from its own element."""
    if origin == "element":
        return table
    k = 2e9 * np.pi * listed_ghz / SPEED_OF_LIGHT_M_S
    own = table * np.exp(-1j * k[:, None, None] * (rays @ positions_m.T))
    front = rays[:, 2] >= 0
    points = _flattened(rays[front, 0] + 1j * rays[front, 1])
    if (
        origin is None
        and _roughness(points, table[:, front]) < _roughness(points, own[:, front]) / 4
    ):
        raise Fault(
            _KEYS,
            "its phases look referred to each element's own place, not to the array's origin: "
            'set patterns_origin to "element" or "array"',
        )
    return np.asarray(own)


Curve = Callable[[Reals], Complexes]


def _patch(points: Reals, values: Complexes) -> tuple[Reals, Curve]:
    """The sides of the points' hull, each as s in s·x ≤ 1, and a smooth surface within it."""
    from scipy.interpolate import CloughTocher2DInterpolator
    from scipy.spatial import ConvexHull

    sides = ConvexHull(points).equations
    surface = CloughTocher2DInterpolator(points, np.ascontiguousarray(values), fill_value=0)
    return sides[:, :2] / -sides[:, 2:], surface


def _cut(points: Reals, values: Complexes) -> tuple[Reals, Curve]:
    from scipy.interpolate import CubicSpline

    order = np.argsort(points[:, 0])
    spline = CubicSpline(points[order, 0], values[order])
    sides = np.array([[1 / points[order[end], 0], 0] for end in (0, -1)])
    return sides, lambda at: np.asarray(spline(at[:, 0]))


def _flattened(directions: Complexes) -> Reals:
    points = np.arcsin(np.minimum(np.abs(directions), 1)) * np.exp(1j * np.angle(directions))
    return np.stack([points.real, points.imag], axis=-1)


def _roughness(points: Reals, values: Complexes) -> float:
    from scipy.spatial import KDTree

    nearest = KDTree(points).query(points, k=list(range(2, min(len(points), 5) + 1)))[1]
    return float(sum((np.abs(values[:, each] - values) ** 2).sum() for each in nearest.T))


def _between(listed_ghz: Reals, wanted_ghz: list[float]) -> Reals:
    """(F, L): the share of each listed frequency in each wanted one."""
    for wanted in wanted_ghz:
        if not listed_ghz[0] * (1 - 1e-6) <= wanted <= listed_ghz[-1] * (1 + 1e-6):
            raise Fault(
                _KEYS, f"it runs from {listed_ghz[0]:g} to {listed_ghz[-1]:g} GHz, not {wanted:g}"
            )
    return np.array([np.interp(wanted_ghz, listed_ghz, one) for one in np.eye(len(listed_ghz))]).T


def _arrange(spec: AntennaSpec, count: int) -> tuple[Reals, Reals, Complexes]:
    """The frequencies (L,), the directions in front (P, 3), and the fields (L, P, N)."""
    given = spec.patterns if isinstance(spec.patterns, list) else []
    rows = np.array(
        [(r.element, r.frequency_ghz, r.re, r.im, *r.direction) for r in given],
        dtype=float,
    )
    if (unnamed := np.isnan(rows[:, 1])).all():
        rows[:, 1] = spec.frequencies_ghz[middle_of(spec.frequencies_ghz)]
    elif unnamed.any():
        raise Fault((*_KEYS, int(unnamed.argmax())), "other rows give frequency_ghz: so must this")
    if rows[:, 0].max() > count:
        raise Fault(_KEYS, f"it names element {rows[:, 0].max():.0f}, and there are {count}")
    rows = rows[rows[:, 6] > -1e-6]
    listed, frequency = np.unique(rows[:, 1], return_inverse=True)
    rounded = np.round(rows[:, 4], 7) + 1j * np.round(rows[:, 5], 7)
    directions, first, direction = np.unique(rounded, return_index=True, return_inverse=True)
    if len(directions) < 3:
        raise Fault(_KEYS, "it needs at least three directions in front of the array")

    def name(place: Integers) -> str:
        f, p, n = np.unravel_index(place, shape)
        theta, phi = angles_deg(directions[p].real, directions[p].imag)
        return f"element {n + 1} at theta {theta:.4g}°, phi {phi:.4g}°, {listed[f]:g} GHz"

    shape = (len(listed), len(directions), count)
    places = np.ravel_multi_index((frequency, direction, rows[:, 0].astype(int) - 1), shape)
    present, place, repeats = np.unique(places, return_inverse=True, return_counts=True)
    if len(present) < np.prod(shape):
        missing = np.asarray(np.count_nonzero(present == np.arange(len(present))))
        raise Fault(_KEYS, f"no row for {name(missing)}: all elements need the same directions")
    field = rows[:, 2] + 1j * rows[:, 3]
    table = np.zeros(len(present), dtype=complex)
    np.add.at(table, place, field / repeats[place])
    if not table.any():
        raise Fault(_KEYS, "every field is zero")
    if (spread := np.abs(field - table[place])).max() > _REPEATS_AGREE * np.abs(field).max():
        raise Fault(
            _KEYS,
            f"rows disagree on {name(places[spread.argmax()])}: "
            "give one polarisation, by Ludwig's third definition",
        )
    return listed, np.maximum(rows[first, 4:], [-1, -1, 0]), table.reshape(shape)
