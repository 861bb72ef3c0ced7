"""Values over a sphere, between the directions in which they were sampled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.errors import InputError

ANGLE_TOLERANCE = (
    2e-5  # angles in radians, or direction cosines, that differ only by a file's rounding
)
_PLANES, _WRAP = 144, 8
_EDGE = 0.02  # of the way to the middle: a ring of scattered samples is a polygon, not a circle
_Curve = Callable[[Reals], tuple[Complexes, Flags]]  # unit vectors (K, 3) to (K, C) and (K,)


def rays_of(theta: Reals, phi: Reals) -> Reals:
    """Unit vectors, (..., 3), toward `theta` and `phi` in radians."""
    theta, phi = np.broadcast_arrays(theta, phi)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def angles_of(rays: Reals) -> tuple[Reals, Reals]:
    """θ and φ in radians of the unit vectors `rays`, (..., 3)."""
    x, y, z = np.moveaxis(rays, -1, 0)
    return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x) % (2 * np.pi)


@dataclass(frozen=True)
class PolarGrid:
    """Values (θ, φ, ...) on half-planes, whose φ rises from just after the widest gap."""

    theta: Reals
    phi: Reals
    values: Complexes

    @property
    def gaps(self) -> Reals:
        return np.diff(self.phi, append=self.phi[0] + 2 * np.pi)

    @property
    def even(self) -> bool:
        return bool(np.ptp(self.gaps) < 10 * ANGLE_TOLERANCE)

    @property
    def one_cut(self) -> bool:
        return len(self.phi) <= 2 and self.even

    @property
    def closed(self) -> bool:
        """Whether the half-planes go all the way round."""
        gaps = np.sort(self.gaps)
        return len(gaps) > 2 and bool(gaps[-1] < min(2.1, 2.01 * gaps[-2]))


def polar_grid(theta: Reals, phi: Reals, values: Complexes) -> PolarGrid | None:
    """`values` (M, ...) at `theta` and `phi` in radians as a grid from the axis, or None."""
    thetas, row = _levels(theta)
    off = (theta > ANGLE_TOLERANCE) & (theta < np.pi - ANGLE_TOLERANCE)
    if thetas[0] > ANGLE_TOLERANCE or not off.any():
        return None
    phis, column = _levels((phi[off] + ANGLE_TOLERANCE) % (2 * np.pi) - ANGLE_TOLERANCE)
    inner = len(np.unique(row[off]))
    if len(np.unique(row[off] * len(phis) + column)) < inner * len(phis):
        return None
    table = np.zeros((len(thetas), len(phis), *values.shape[1:]), dtype=complex)
    table[row[off], column] = values[off]
    table[0] = values[row == 0].mean(axis=0)
    if (
        thetas[-1] >= np.pi - ANGLE_TOLERANCE
    ):  # Ludwig's parts turn with φ there, so each plane has its own
        back = np.flatnonzero(row == len(thetas) - 1)
        table[-1] = values[back[np.cos(phis[:, None] - phi[back]).argmax(axis=1)]]
    gaps = np.diff(phis, prepend=phis[-1] - 2 * np.pi)
    first = int((gaps > gaps.max() - ANGLE_TOLERANCE).argmax())
    phis[:first] += 2 * np.pi
    return PolarGrid(thetas, np.roll(phis, -first), np.roll(table, -first, axis=1))


def upsample_phi(grid: PolarGrid) -> PolarGrid:
    """`grid` with more half-planes, from their Fourier series, if they are few and even."""
    count = len(grid.phi)
    if not grid.even or 2 * count >= _PLANES:
        return grid
    offsets = 2 * np.pi * np.arange(_PLANES // 2) / (_PLANES // 2)
    orders = np.fft.fftfreq(count, 1 / count)
    apart = offsets[:, None] - 2 * np.pi * np.arange(count) / count
    weights = np.cos(apart[..., None] * orders).mean(axis=-1)
    values = np.moveaxis(np.tensordot(weights, grid.values, (1, 1)), 0, 1)
    return PolarGrid(grid.theta, grid.phi[0] + offsets, values)


class Interpolator:
    """Cubics through values (M, ...) that are smooth on the axis, as Ludwig-3 parts are."""

    def __init__(self, theta: Reals, phi: Reals, values: Complexes) -> None:
        self._shape = values.shape[1:]
        values = values.reshape(len(values), -1).astype(complex)
        grid = polar_grid(theta, phi, values)
        if grid is None:
            self._curve = _uv_grid(rays_of(theta, phi), values) or _scattered(theta, phi, values)
        else:
            self._curve = _cut(grid) if grid.one_cut else _polar(grid)

    def __call__(self, rays: Reals) -> tuple[Complexes, Flags]:
        """Values (..., ...) along unit vectors, and where they are known. Elsewhere they are 0."""
        values, known = self._curve(rays.reshape(-1, 3))
        values[~known] = 0
        return values.reshape(*rays.shape[:-1], *self._shape), known.reshape(rays.shape[:-1])


def _levels(numbers: Reals) -> tuple[Reals, Integers]:
    """The distinct numbers in rising order, and which of them each number is."""
    distinct, place = np.unique(numbers, return_inverse=True)
    new = np.diff(distinct, prepend=-np.inf) > ANGLE_TOLERANCE
    return distinct[new], (np.cumsum(new) - 1)[place]


def _tensor(axes: tuple[Reals, Reals], table: Complexes) -> Callable[..., tuple[Complexes, Flags]]:
    from scipy.interpolate import NdBSpline, make_interp_spline

    knots, degrees = [], tuple(min(3, len(axis) - 1) for axis in axes)
    parts = np.ascontiguousarray(table).view(float)
    for axis, degree in zip(axes, degrees, strict=True):
        along = make_interp_spline(axis, parts, degree)
        knots.append(along.t)
        parts = along.c.swapaxes(0, 1)
    spline = NdBSpline(tuple(knots), np.ascontiguousarray(parts), degrees)
    low, high = (np.array([axis[end] for axis in axes]) for end in (0, -1))

    def at(first: Reals, second: Reals) -> tuple[Complexes, Flags]:
        points = np.column_stack([first, second])
        inside = points.clip(low, high)
        known = (np.abs(points - inside) <= ANGLE_TOLERANCE).all(axis=1)
        return np.ascontiguousarray(spline(inside)).view(complex), known

    return at


def _polar(grid: PolarGrid) -> _Curve:
    closed = grid.closed
    grid = upsample_phi(grid)
    wrap, count = _WRAP * closed, len(grid.phi)
    turns, planes = np.divmod(np.arange(-wrap, count + wrap), count)
    spline = _tensor((grid.theta, grid.phi[planes] + 2 * np.pi * turns), grid.values[:, planes])

    def at(rays: Reals) -> tuple[Complexes, Flags]:
        theta, phi = angles_of(rays)
        phi = (phi - grid.phi[0] + ANGLE_TOLERANCE) % (2 * np.pi) - ANGLE_TOLERANCE
        return spline(theta, grid.phi[0] + phi * (theta > ANGLE_TOLERANCE))

    return at


def _cut(grid: PolarGrid) -> _Curve:
    from scipy.interpolate import CubicSpline

    angles, values = grid.theta, grid.values[:, 0]
    if len(grid.phi) == 2:
        angles = np.concatenate([-angles[:0:-1], angles])
        values = np.concatenate([grid.values[:0:-1, 1], values])
    spline, turn = CubicSpline(angles, values), np.exp(-1j * grid.phi[0])

    def at(rays: Reals) -> tuple[Complexes, Flags]:
        across = (rays[:, 0] + 1j * rays[:, 1]) * turn
        angle = np.arctan2(across.real, rays[:, 2])
        inside = angle.clip(angles[0], angles[-1])
        return spline(inside), np.hypot(across.imag, angle - inside) <= ANGLE_TOLERANCE

    return at


def _uv_grid(rays: Reals, values: Complexes) -> _Curve | None:
    (us, row), (vs, column) = _levels(rays[:, 0]), _levels(rays[:, 1])
    whole = len(np.unique(row * len(vs) + column)) == len(us) * len(vs)
    if not whole or min(len(us), len(vs)) < 2 or rays[:, 2].min() < -ANGLE_TOLERANCE:
        return None
    table = np.zeros((len(us), len(vs), values.shape[1]), dtype=complex)
    table[row, column] = values
    spline = _tensor((us, vs), table)

    def at(toward: Reals) -> tuple[Complexes, Flags]:
        found, known = spline(toward[:, 0], toward[:, 1])
        return found, known & (toward[:, 2] >= -ANGLE_TOLERANCE)

    return at


def _scattered(theta: Reals, phi: Reals, values: Complexes) -> _Curve:
    """Clough–Tocher in (θ·cosφ, θ·sinφ), within the samples' convex hull."""
    from scipy.interpolate import CloughTocher2DInterpolator
    from scipy.spatial import ConvexHull

    def flat(places: Complexes) -> Reals:
        return np.column_stack([places.real, places.imag])

    places, first = np.unique(np.round(theta * np.exp(1j * phi), 6), return_index=True)
    middle = places.mean()
    points = flat(places - middle)
    if (
        len(points) < 3
        or np.linalg.svd(points, compute_uv=False)[1] < ANGLE_TOLERANCE * len(points) ** 0.5
    ):
        raise InputError("its directions neither cover an area nor make a cut through the axis")
    sides = ConvexHull(points).equations
    sides = sides[:, :2] / -sides[:, 2:]
    surface = CloughTocher2DInterpolator(points, values[first], fill_value=0)

    def at(rays: Reals) -> tuple[Complexes, Flags]:
        off, around = angles_of(rays)
        wanted = flat(off * np.exp(1j * around) - middle)
        outward = np.zeros(len(wanted))  # 1 on the hull
        for side in sides:
            np.maximum(outward, wanted @ side, out=outward)
        return surface(wanted / np.maximum(outward * (1 + 1e-9), 1)[:, None]), outward <= 1 + _EDGE

    return at
