"""The smooth ways in which the cells' fields can differ from those of the bench file."""

from dataclasses import dataclass, replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.calibration.setup import Setup, reading_points
from reflectra_synthesis.geometry.groups import Groups

# One standard deviation of each prior: what a tape measure and a protractor leave.
_ANGLE_RAD, _ROLL_RAD, _DISTANCE = 0.05, 0.02, 0.2
_STRETCH = 0.01  # of the phase slope that a direction gives, as from a wrong pitch or frequency
_TAPER = 0.15  # of the field, per standard deviation of the cells' places
_STEP = 1e-4
SETUP_TERMS = 7  # the first terms are those of a `Setup`


@dataclass(frozen=True)
class GeometryTerms:
    """Columns A·exp(t·D), for T numbers t whose priors are all standard normal.

    Attributes:
        nominal: (M, N) the columns A.
        logs: (T, M, N) the terms D. None changes a direction's mean gain or phase.
        groups: The cells to add together, if any.
    """

    nominal: Complexes
    logs: Complexes
    groups: Groups | None

    def __getitem__(self, directions: Integers) -> "GeometryTerms":
        return GeometryTerms(self.nominal[directions], self.logs[:, directions], self.groups)

    def of_elements(self, t: Reals) -> Complexes:
        """(..., M, N): each element's field, for `t` (..., T)."""
        flat = self.logs.reshape(len(self.logs), -1)
        logs = (t @ np.ascontiguousarray(flat).view(float)).view(complex)
        return np.asarray(self.nominal * np.exp(logs.reshape(*t.shape[:-1], *self.nominal.shape)))

    def summed(self, fields: Complexes) -> Complexes:
        """(..., G): the `fields` (..., N) of the elements, added over each group."""
        return fields if self.groups is None else self.groups.sum(fields)


def setup_at(antenna: Antenna, stated: Setup, t: Reals) -> Setup:
    """The set-up that the first terms of `t` (T,) describe, as a change of the `stated` one."""
    width_m = float(np.ptp(antenna.positions_m, axis=0).max()) + 1e-3
    shift_m = 0.1 * width_m * t[:3]
    if (place_m := antenna.scalar.feed_place_m) is not None:
        across = np.linalg.svd(place_m[None])[2][1:] * np.linalg.norm(place_m)
        moved_m = (place_m + _ANGLE_RAD * t[:2] @ across) * np.exp(_DISTANCE * t[2])
        moved_m[2] = max(moved_m[2], 0.5 * (place_m[2] + antenna.positions_m[:, 2].max()))
        shift_m = moved_m - place_m
    nearness = stated.nearness_per_m + t[6] * (_DISTANCE * stated.nearness_per_m or 0.05 / width_m)
    x, y, z = shift_m.tolist()
    about_x, about_y, about_z = (t[3:6] * [_ANGLE_RAD, _ANGLE_RAD, _ROLL_RAD]).tolist()
    return replace(
        stated,
        feed_shift_m=(x, y, z),
        turn_rad=(about_x, about_y, about_z),
        nearness_per_m=float(nearness),
    )


def geometry_terms(
    antenna: Antenna, stated: Setup, directions: Complexes, centre: complex, groups: Groups | None
) -> list[GeometryTerms]:
    """Expand the columns about the stated set-up, at each frequency.

    Args:
        antenna: The nominal antenna.
        stated: The bench file's set-up.
        directions: (M,) u + jv.
        centre: The mean of all the directions that were read.
        groups: The cells to add together, if any.
    """

    def columns(setup: Setup) -> Complexes:
        return np.asarray(setup.model(antenna, reading_points(antenna, directions)).columns()[:, 0])

    nominal = columns(stated)
    lit = np.abs(nominal) > 1e-6 * np.abs(nominal).max()
    slopes = []
    for step in _STEP * np.eye(SETUP_TERMS):
        moved = columns(setup_at(antenna, stated, step))
        slope = np.log(np.where(lit & (moved != 0), moved / np.where(lit, nominal, 1), 1)) / _STEP
        # Near the horizon or a pattern's null, the slope of a magnitude has no bound.
        slopes.append(slope.real.clip(-0.5, 0.5) + 1j * slope.imag)
    places_m = antenna.aperture_m - antenna.aperture_m.mean(axis=0)
    x, y = (places_m / (places_m.std(axis=0) + 1e-6)).T
    tapers = [_TAPER * np.tile(each, (len(directions), 1)) for each in (x, y, x * x / 2, y * y / 2)]
    offsets = directions - centre
    stretches = [np.outer(a, b) for a in (offsets.real, offsets.imag) for b in places_m.T]
    found = []
    for f, k in enumerate(antenna.wavenumbers):
        own = [slope[f] for slope in slopes]
        logs = np.array([*own, *(1j * k * _STRETCH * each for each in stretches), *tapers])
        share = np.abs(nominal[f]) ** 2 + 1e-300
        logs -= (logs * (share / share.sum(axis=1, keepdims=True))).sum(axis=2, keepdims=True)
        found.append(GeometryTerms(nominal[f], logs, groups))
    return found
