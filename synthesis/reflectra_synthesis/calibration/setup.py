"""The range as it really stands: where the feed and the probe are, and the turntable's zero."""

from dataclasses import dataclass, replace

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.constants import SPEED_OF_LIGHT_M_S
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.models.model import Model


def far_field_distance_m(antenna: Antenna) -> float:
    """2D²/λ in metres, for the largest width D of the `antenna` and its highest frequency."""
    places = antenna.aperture_m @ np.array([1, 1j])
    along = (places[:, None] * np.exp(1j * np.pi * np.arange(36) / 36)).real
    # N cells in a row are N pitches wide, and their centres span one pitch less.
    cells = antenna.positions_m
    steps = np.linalg.norm(cells[antenna.layout.neighbours] - cells[:, None], axis=-1)
    pitch = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    width = float(np.ptp(along, axis=0).max()) + pitch
    return float(2 * width**2 * antenna.frequencies_hz.max() / SPEED_OF_LIGHT_M_S)


def reading_points(antenna: Antenna, directions: Complexes) -> Points:
    """The points of an `antenna`'s readings in `directions` (M,). A set-up gives their distance."""
    return Points(directions, feed_fixed_in_room=antenna.probe.feed_fixed_in_room)


def check_poses(antenna: Antenna, directions: Complexes, cut_phi_deg: float) -> None:
    """Refuse readings whose poses `reading_points` would get wrong: it takes a cut at φ = 0.

    Args:
        antenna: The antenna, with its probe.
        directions: (M,) the readings' directions u + jv.
        cut_phi_deg: The turntable's own.
    """
    probe = antenna.probe
    if not (probe.feed_fixed_in_room and cut_phi_deg):
        return
    real, assumed = (probe.turns(probe.points(directions, phi)) for phi in (cut_phi_deg, 0.0))
    if np.abs(real - assumed).max() > 1e-3:
        raise InputError(
            "turntable.cut_phi_deg: under a feed that is fixed in the room, a calibration in these "
            "directions needs it to be 0. Describe the antenna as it is mounted, or read only in "
            "the probe's own direction"
        )


@dataclass(frozen=True)
class Setup:
    """Departures from the bench file, all zero by default."""

    feed_shift_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    turn_rad: tuple[float, float, float] = (0.0, 0.0, 0.0)  # from stated directions to true ones
    nearness_per_m: float = 0.0  # one over the probe's distance
    pivot_m: float = 0.0  # how far the turntable's centre is in front of the array

    @classmethod
    def at_distance(cls, distance_mm: float | None) -> "Setup":
        """The bench file's own set-up, with a probe `distance_mm` away, or far away for None."""
        return cls(nearness_per_m=1e3 / distance_mm if distance_mm else 0.0)

    def is_near(self, antenna: Antenna) -> bool:
        """Whether the probe is within 2D²/λ of this `antenna`."""
        return self.nearness_per_m > 0 and self.nearness_per_m * far_field_distance_m(antenna) > 1

    def far_field(self) -> "Setup":
        return replace(self, nearness_per_m=0.0, pivot_m=0.0)

    def model(self, antenna: Antenna, points: Points) -> Model:
        """The antenna's ideal cells, as the probe sees them.

        Args:
            antenna: The nominal antenna.
            points: The turntable's readings, as directions. The set-up gives the distance of
                each point that has none of its own.
        """
        from scipy.spatial.transform import Rotation

        true, shift_m = points.unit_vectors, np.array(self.feed_shift_m)
        turns = antenna.probe.turns(points) if points.feed_fixed_in_room else None
        if any(self.turn_rad):
            error = Rotation.from_rotvec(self.turn_rad)
            true, turns = error.apply(true), None if turns is None else error.as_matrix() @ turns
        own = points.nearness_per_m
        nearness = np.where(own > 0, own, self.nearness_per_m)
        if nearness.any() or turns is not None:
            return antenna.probe_model(
                true, nearness, self.pivot_m, shift_m, turns=turns, probe_q=points.probe_q
            )
        if antenna.polarimetric and shift_m.any():
            return antenna.probe_model(true, 0.0, 0.0, shift_m)
        return antenna.with_feed_moved(shift_m).uncoupled(Points(true[:, 0] + 1j * true[:, 1]))

    @property
    def values(self) -> Reals:
        """(8,): the feed's shift, the turn, the nearness and the pivot."""
        return np.array([*self.feed_shift_m, *self.turn_rad, self.nearness_per_m, self.pivot_m])
