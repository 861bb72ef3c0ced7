"""The rays from the feed to each cell and from each cell to a point, by their exact lengths.

For a cos^q horn or a plane wave, this repeats the physics of synthesis on purpose and calls none of
its field code. A mistake in either then shows as a difference between prediction and reading.
"""

import numpy as np

from reflectra_controller.emulator.pose import Pose
from reflectra_controller.emulator.spec import EmulatorSpec
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.feeds import illuminate
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.design import DesignSpec

LIGHT_M_S = 299_792_458.0
FAR_M = 1e7  # stands for the far field: a path is then within 0.1 µm of its limit, for a 2 m array


def place_m(distance_m: float, theta_deg: float, phi_deg: float) -> Reals:
    """(3,): x, y and z of the point at this distance and in this direction."""
    theta, phi = np.radians([theta_deg, phi_deg])
    across_m = distance_m * np.sin(theta)
    return np.array([across_m * np.cos(phi), across_m * np.sin(phi), distance_m * np.cos(theta)])


class Rays:
    """A reflectarray of scalar cells under a cos^q horn or a plane wave, at F frequencies.

    Any other antenna, such as one with a dish or a pattern file, supplies its own fields.

    Args:
        design: The description of the bench.
        antenna: The scalar antenna at the F frequencies, with its feed where it really is.
        truth: Gives the shift of the feed.
    """

    def __init__(self, design: DesignSpec, antenna: Antenna, truth: EmulatorSpec) -> None:
        self._antenna, self._feed = antenna, design.antenna.feed
        self._listed_hz = np.array(design.antenna.frequencies_ghz) * 1e9
        self._cells_m = antenna.layout.positions_m
        self._wavelengths_m = LIGHT_M_S / antenna.frequencies_hz[:, None]
        self._area_m2 = antenna.layout.area_m2 or (LIGHT_M_S / self._listed_hz.max() / 2) ** 2
        self._shift_m = np.array(truth.feed_shift_mm or [0, 0, 0]) * 1e-3
        self._own = bool(self._feed and not self._feed.pattern and not design.antenna.dish)

    def feed_m(self, pose: Pose) -> Reals:
        """(3,): the feed in the antenna's frame. A directly fed array has it at its centre."""
        feed = self._feed
        if feed is None:
            return np.zeros(3)
        if feed.position_mm:
            place = np.array(feed.position_mm) * 1e-3
        else:
            distance_m = feed.distance_mm * 1e-3 if feed.distance_mm else FAR_M
            place = place_m(distance_m, feed.theta_deg or 0.0, feed.phi_deg or 0.0)
        return np.asarray(self._turn(pose) @ (place + self._shift_m))

    def incident(self, pose: Pose) -> Complexes:
        """(F, N): the root of the power that each cell catches, with the phase of its path."""
        feed, antenna = self._feed, self._antenna
        if feed and feed.pattern and feed.fixed_in == "room":
            moved = feed.moved_to((self.feed_m(Pose()) * 1e3).tolist())
            lit = illuminate(
                moved, self._cells_m, self._area_m2, antenna.wavenumbers, pose.matrix[None]
            )
            return np.asarray(antenna.layout.amplitude * lit[:, 0])
        if feed is None or not self._own:
            return antenna.incident
        horn_m = self.feed_m(pose)
        rays_m = self._cells_m - horn_m
        length_m = np.linalg.norm(rays_m, axis=1)
        facing = (-rays_m[:, 2] / length_m).clip(0)
        if feed.position_mm or feed.distance_mm:
            axis_m = self._turn(pose) @ np.array(feed.aim_mm or [0, 0, 0]) * 1e-3 - horn_m
            cosine = rays_m @ axis_m / (length_m * np.linalg.norm(axis_m))
            peak, q = horn_shape(self._at_frequencies(feed.q), self._at_frequencies(feed.gain_dbi))
            gain = peak * cosine.clip(0) ** (2 * q) * (cosine > 0)
            power = gain * self._area_m2 * facing / (4 * np.pi * length_m**2)
        else:  # with the turntable at zero, the cells share one unit of a plane wave's power
            power = facing / np.cos(np.radians(feed.theta_deg or 0.0)) / len(length_m)
            length_m = length_m - FAR_M
        return np.asarray(self._antenna.layout.amplitude * np.sqrt(power) * self._delay(length_m))

    def taper(self, point_m: Reals, q: float) -> Reals:
        """(N,): the field of a cos^q probe at `point_m` towards each cell, 1 at the centre."""
        if not q or not self._antenna.point_cells:
            return np.ones(len(self._cells_m))
        rays_m = point_m - self._cells_m
        cosine = rays_m @ point_m / (np.linalg.norm(rays_m, axis=1) * np.linalg.norm(point_m))
        return np.asarray(cosine.clip(0, 1) ** q)

    def paths(self, point_m: Reals) -> Complexes:
        """(F, C, N): each cell's field at `point_m`, over that of an isotropic source at 0."""
        distance_m = float(np.linalg.norm(point_m))
        if not self._own:
            return self._antenna.paths(point_m[None] / distance_m, nearness(distance_m))[:, :, 0]
        rays_m = point_m - self._cells_m
        length_m = np.linalg.norm(rays_m, axis=1)
        seen_m2 = self._area_m2 * (rays_m[:, 2] / length_m).clip(0)
        gain = 4 * np.pi * seen_m2 / self._wavelengths_m**2
        field = np.sqrt(gain) * distance_m / length_m * self._delay(length_m - distance_m)
        return np.asarray(field[:, None])

    def _delay(self, length_m: Reals) -> Complexes:
        return np.asarray(np.exp(-2j * np.pi * length_m / self._wavelengths_m))

    def _turn(self, pose: Pose) -> Reals:
        """(3, 3): takes the feed's place, as the bench file gives it, to the antenna's frame."""
        return pose.matrix if self._feed and self._feed.fixed_in == "room" else np.eye(3)

    def _at_frequencies(self, given: float | list[float] | None) -> Reals | None:
        """(F, 1): a key that is given once, or for each listed frequency."""
        if given is None:
            return None
        order = np.argsort(self._listed_hz)
        values = np.broadcast_to(given, order.shape)[order]
        return np.reshape(
            np.interp(self._antenna.frequencies_hz, self._listed_hz[order], values), (-1, 1)
        )


def horn_shape(q: Reals | float | None, gain_dbi: Reals | float | None) -> tuple[Reals, Reals]:
    """A cos^q horn's gain on its axis, as a ratio, and its q, from either. The default is 0 dBi."""
    if q is not None:
        return 2 * (2 * np.asarray(q) + 1), np.asarray(q)
    gain = 10 ** (np.asarray(0.0 if gain_dbi is None else gain_dbi) / 10)
    return gain, np.maximum((gain / 2 - 1) / 2, 0)


def nearness(distance_m: float) -> float:
    """One over a distance in metres, or zero in the far field."""
    return 0.0 if distance_m > FAR_M / 2 else 1 / distance_m
