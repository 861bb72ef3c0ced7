"""Where the probe and the feed are in the surface's frame, at each pose of the turntable.

The room's frame is the surface's frame with the turntable at zero. A direction (θ, φ) of a reading
or a scan is always that of the probe in the surface's frame, so `Probe.pose` finds the pose for it.
Azimuth turns first: a probe on the axis is then at u = sin(az), v = −cos(az)·sin(el), with φ
counted from `cut_phi_deg`. Angles are turns from zero, after an axis's `zero_deg` and `sign`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.horn import FeedSpec
from reflectra_synthesis.directions import angles_deg, direction_cosines, unit_vectors
from reflectra_synthesis.geometry.points import Points

_SAME_DIRECTION = 1e-3  # in u and v: about 0.06°
IN_PLANE = 1e-9  # a feed whose z is no more than this is not in front of the surface


class AxisTurns(NamedTuple):
    """The turntable's turns from zero, as arrays of one shape.

    Attributes:
        azimuth_rad: Clockwise, seen from above.
        elevation_rad: Upward.
        reached: False where no pose puts the probe in the wanted direction.
    """

    azimuth_rad: Reals
    elevation_rad: Reals
    reached: Flags


class Places(NamedTuple):
    """The two horns in the surface's frame, at each pose. A negative z is behind the surface.

    Attributes:
        probe: (..., 3) unit vectors towards the probe, whose distance does not change.
        feed: (..., 3) the horn's place in metres, or the unit vector towards a plane wave's source.
            It is None for an array with no feed.
    """

    probe: Reals
    feed: Reals | None


def _about(axis: int, angle_rad: ArrayLike) -> Reals:
    """(..., 3, 3): right-handed rotations about x, y or z."""
    cosine, sine = np.cos(angle_rad), np.sin(angle_rad)
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.zeros((*np.shape(cosine), 3, 3))
    matrix[..., axis, axis] = 1
    matrix[..., first, first] = matrix[..., second, second] = cosine
    matrix[..., second, first], matrix[..., first, second] = sine, -sine
    return matrix


def room_to_surface(
    azimuth_rad: ArrayLike, elevation_rad: ArrayLike, cut_phi_deg: float = 0.0
) -> Reals:
    """(..., 3, 3): the matrices that give a vector of the room in the surface's frame.

    Args:
        azimuth_rad: The azimuth's turn from zero, of any shape.
        elevation_rad: The elevation's turn from zero. It must broadcast with the azimuth.
        cut_phi_deg: The φ of the cut that azimuth alone makes.
    """
    roll = _about(2, np.radians(cut_phi_deg))
    return np.asarray(roll @ _about(0, elevation_rad) @ _about(1, azimuth_rad) @ roll.T)


def feed_vector(feed: FeedSpec) -> Reals:
    """(3,): a horn's place in metres, or the unit vector to a plane wave's source, at zero pose."""
    if (place_mm := feed.place_mm) is not None:
        return np.asarray(np.array(place_mm) * 1e-3)
    return unit_vectors(*direction_cosines(feed.theta_deg or 0.0, feed.phi_deg or 0.0))


@dataclass(frozen=True)
class Probe:
    """The receiving horn, which stands in the room and aims at the surface's centre.

    Attributes:
        uv: Its direction u + jv with the turntable at zero.
        distance_m: Its distance from the centre, or None for the far field.
        gain: Its gain on its axis, as a ratio.
        q: The exponent of its cos^q field.
        feed_fixed_in_room: Whether the feed stands in the room too.
        plane_wave_feed: Whether the feed is a plane wave, so that the link has no path loss.
    """

    uv: complex = 0j
    distance_m: float | None = None
    gain: float = 1.0
    q: float = 0.0
    feed_fixed_in_room: bool = False
    plane_wave_feed: bool = False

    @classmethod
    def of(cls, design: DesignSpec) -> "Probe":
        """The probe that a bench file's `design` describes."""
        spec, feed = design.probe, design.antenna.feed
        u, v = direction_cosines(spec.theta_deg or 0.0, spec.phi_deg or 0.0)
        distance_m = spec.distance_mm * 1e-3 if spec.distance_mm else None
        fixed, plane = (feed.fixed_in_room, feed.place_mm is None) if feed else (False, False)
        return cls(complex(u, v), distance_m, *spec.gain_and_exponent, fixed, plane)

    @property
    def direction(self) -> Reals:
        """(3,): the unit vector towards the probe, with the turntable at zero."""
        return unit_vectors(np.array(self.uv.real), np.array(self.uv.imag))

    @property
    def angles_deg(self) -> tuple[float, float]:
        """θ and φ of the probe in degrees, with the turntable at zero."""
        theta, phi = angles_deg(self.uv.real, self.uv.imag)
        return round(float(theta), 9), float(phi) if self.uv else 0.0

    def is_at(self, uv: complex) -> bool:
        """Whether the direction `uv` is the probe's own, as nearly as a person would write it."""
        return abs(uv - self.uv) <= (_SAME_DIRECTION if self.uv else 0)

    def pose(self, uv: ArrayLike, cut_phi_deg: float = 0.0) -> AxisTurns:
        """The poses that put the probe in given directions of the surface's frame.

        Args:
            uv: The directions u + jv, of any shape.
            cut_phi_deg: The φ of the cut that azimuth alone makes.
        """
        unroll = np.exp(-1j * np.radians(cut_phi_deg))
        wanted, own = np.asarray(uv, dtype=complex) * unroll, self.uv * unroll
        u, v, w = np.moveaxis(unit_vectors(wanted.real, wanted.imag), -1, 0)
        # Azimuth alone sets u, and leaves the probe's v as it is. Elevation then turns v and w.
        ahead_squared = v * v + w * w - own.imag**2
        ahead = np.sqrt(np.maximum(ahead_squared, 0))
        azimuth = np.arctan2(u, ahead) - np.arctan2(own.real, self.direction[2])
        elevation = np.arctan2(-v, w) - np.arctan2(-own.imag, ahead)
        return AxisTurns(azimuth, elevation, ahead_squared > -1e-12)

    def turns(self, points: Points) -> Reals:
        """(M, 3, 3): `room_to_surface` at the pose for each of the `points`."""
        pose = self.pose(points.uv, points.cut_phi_deg)
        return room_to_surface(pose.azimuth_rad, pose.elevation_rad, points.cut_phi_deg)

    def points(self, uv: Complexes | None = None, cut_phi_deg: float = 0.0) -> Points:
        """What the probe reads when the turntable puts it in given directions.

        Args:
            uv: The directions u + jv. By default, the probe's own with the turntable at zero.
            cut_phi_deg: The φ of the cut that azimuth alone makes.
        """
        uv = np.array([self.uv]) if uv is None else uv
        # Beyond the horizon there is no place for a probe, and no field at any distance.
        distance_m = np.where(np.abs(uv) <= 1 + 1e-9, self.distance_m or np.inf, np.inf)
        return Points(uv, distance_m, self.feed_fixed_in_room, cut_phi_deg, self.q)


def places_at(
    design: DesignSpec, azimuth_rad: ArrayLike, elevation_rad: ArrayLike, cut_phi_deg: float = 0.0
) -> Places:
    """Where the probe and the feed are in the surface's frame. `Probe.pose` is the inverse.

    Args:
        design: The bench file's description.
        azimuth_rad: The azimuth's turn from zero, of any shape.
        elevation_rad: The elevation's turn from zero. It must broadcast with the azimuth.
        cut_phi_deg: The φ of the cut that azimuth alone makes.
    """
    turn, feed = room_to_surface(azimuth_rad, elevation_rad, cut_phi_deg), design.antenna.feed
    probe = turn @ Probe.of(design).direction
    if feed is None:
        return Places(probe, None)
    place = feed_vector(feed)
    return Places(probe, turn @ place if feed.fixed_in_room else place + np.zeros_like(probe))
