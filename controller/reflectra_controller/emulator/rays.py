"""The rays from the feed to each cell and from each cell to a point, by their exact lengths.

This repeats the physics of synthesis on purpose and calls none of its field code, so that a
mistake in either shows as a difference between prediction and reading.
"""

import numpy as np

from reflectra_controller.emulator.pose import Pose
from reflectra_controller.emulator.spec import EmulatorSpec
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.design import DesignSpec

LIGHT_M_S = 299_792_458.0
FAR_M = 1e7  # stands for the far field: a path is then within 0.1 µm of its limit, for a 2 m array


def place_m(distance_m: float, theta_deg: float, phi_deg: float) -> Reals:
    """(3,): x, y and z of the point at this distance and in this direction."""
    theta, phi = np.radians([theta_deg, phi_deg])
    return distance_m * np.array(
        [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    )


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
        if feed.position_mm is None:
            return place_m(FAR_M, feed.theta_deg or 0.0, feed.phi_deg or 0.0)
        return np.array(feed.position_mm) * 1e-3 + self._shift_m

    def incident(self, pose: Pose) -> Complexes:
        """(F, N): the root of the power that each cell catches, with the phase of its path."""
        feed = self._feed
        if feed is None or not self._own:
            return self._antenna.incident
        horn_m = self.feed_m(pose)
        rays_m = self._cells_m - horn_m
        length_m = np.linalg.norm(rays_m, axis=1)
        if feed.position_mm is None:  # the cells share one unit of power
            power, length_m = np.full(len(length_m), 1 / len(length_m)), length_m - FAR_M
        else:
            axis_m = np.array(feed.aim_mm or [0, 0, 0]) * 1e-3 - horn_m
            cosine = rays_m @ axis_m / (length_m * np.linalg.norm(axis_m))
            q = self._at_frequencies(feed.q or 0.0)
            gain = 2 * (2 * q + 1) * cosine.clip(0) ** (2 * q) * (cosine > 0)
            seen_m2 = self._area_m2 * (-rays_m[:, 2] / length_m).clip(0)
            power = gain * seen_m2 / (4 * np.pi * length_m**2)
        return np.asarray(self._antenna.layout.amplitude * np.sqrt(power) * self._delay(length_m))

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

    def _at_frequencies(self, q: float | list[float]) -> Reals:
        """(F, 1): an exponent that is given once, or for each listed frequency."""
        order = np.argsort(self._listed_hz)
        values = np.broadcast_to(q, order.shape)[order]
        return np.interp(self._antenna.frequencies_hz, self._listed_hz[order], values)[:, None]


def nearness(distance_m: float) -> float:
    """One over a distance in metres, or zero in the far field."""
    return 0.0 if distance_m > FAR_M / 2 else 1 / distance_m
