"""The emulated room: where the probe really is, and every path by which a wave reaches it."""

from dataclasses import dataclass

import numpy as np

from reflectra_controller.emulator.pose import Pose
from reflectra_controller.emulator.rays import FAR_M, LIGHT_M_S, Rays, horn_shape, place_m
from reflectra_controller.emulator.spec import EmulatorSpec, PlaceSpec, RoomSpec
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.schema import Fault

# The ranges from which the seed draws what the bench file leaves open.
_MAX_THETA_DEG = 60.0
_PROBE_DIAGONALS = (4.0, 12.0)  # the probe's distance, in diagonals of the array
_ECHO_DELAYS_NS = (10.0, 40.0)


@dataclass(frozen=True)
class Path:
    """A wave between a source and the probe, or the probe's image in a wall.

    Attributes:
        point_m: (3,) the probe or its image, in the antenna's frame.
        amplitude: The wave's field, as a ratio to that of the line of sight.
        length_m: The length that gives the wave its delay.
        q: The exponent of the probe's cos^q field, if the probe aims along this path.
    """

    point_m: Reals
    amplitude: float
    length_m: float
    q: float = 0.0

    def factor(self, frequencies_hz: Reals) -> Complexes:
        """(F,): the amplitude, with the phase of the delay."""
        turns = frequencies_hz * self.length_m / LIGHT_M_S
        return np.asarray(self.amplitude * np.exp(-2j * np.pi * turns))


@dataclass(frozen=True)
class _Wall:
    """The plane `normal`·x = `offset_m`, which reflects `reflection` of a wave's field."""

    normal: Reals
    offset_m: float
    reflection: float

    def image_m(self, point_m: Reals) -> Reals:
        return np.asarray(point_m + 2 * (self.offset_m - self.normal @ point_m) * self.normal)


class Room:
    """The probe, a flat wall for each echo, and the direct path from the feed to the probe.

    Levels are set once, with the turntable at zero and at the middle frequency, against a perfect
    beam on the probe. When the probe or the turntable then moves, the walls stay.

    Args:
        design: The description of the bench.
        antenna: The scalar antenna at its listed frequencies, with its feed where it really is.
        truth: The `[emulator]` section.

    Attributes:
        probe_m: The probe's x, y and z in the room's frame.
    """

    def __init__(self, design: DesignSpec, antenna: Antenna, truth: EmulatorSpec) -> None:
        self._spec = spec = truth.room or RoomSpec()
        self._rays, self._middle = Rays(design, antenna, truth), antenna.middle
        diagonal_m = float(np.linalg.norm(np.ptp(antenna.positions_m, axis=0)))
        probe_m = _probe_m(design, truth, max(diagonal_m, LIGHT_M_S / antenna.frequencies_hz[0]))
        self.probe_m: tuple[float, ...] = tuple(probe_m)
        self._first_m = float(np.linalg.norm(probe_m))
        # A probe in the far field has no delay to show, and a range with no room shows none.
        self._omitted_m = 0.0 if truth.room and self._first_m < FAR_M / 2 else self._first_m

        self._q = float(horn_shape(design.probe.q, design.probe.gain_dbi)[1])
        peak = self._perfect_beam(probe_m, self._q)
        self._direct = 0.0 if spec.direct_db is None else peak * 10 ** (spec.direct_db / 20)
        self._walls = []
        for number, echo in enumerate(spec.echoes):
            random = np.random.default_rng([truth.seed, 3, number])
            theta_deg, phi_deg = _random_direction_deg(random)
            if echo.theta_deg is not None:
                theta_deg, phi_deg = echo.theta_deg, echo.phi_deg or 0.0
            delay_ns = echo.delay_ns or random.uniform(*_ECHO_DELAYS_NS)
            distance_m = self._first_m + LIGHT_M_S * delay_ns * 1e-9
            image_m = place_m(distance_m, theta_deg, phi_deg)
            seen = self._perfect_beam(image_m, 0.0) * self._first_m / distance_m
            if seen <= 1e-6 * peak:
                raise Fault(
                    ("emulator", "room", "echoes", number),
                    f"the antenna sends nothing towards theta {theta_deg:g}°, phi {phi_deg:g}°",
                )
            normal = (image_m - probe_m) / np.linalg.norm(image_m - probe_m)
            reflection = -(10 ** (echo.level_db / 20)) * peak / seen
            self._walls.append(_Wall(normal, float(normal @ (image_m + probe_m)) / 2, reflection))

    def move_probe(self, distance_m: float, theta_deg: float, phi_deg: float) -> None:
        """Carry the probe to another place, from any thread. Its level falls with its distance.

        Args:
            distance_m: From the array's centre.
            theta_deg: From the array's axis, with the turntable at zero.
            phi_deg: About that axis, from +x.
        """
        self.probe_m = tuple(place_m(distance_m, theta_deg, phi_deg))

    def paths(self, pose: Pose, probe_m: Reals) -> list[Path]:
        """The paths from the array's centre to a probe at `probe_m` (3,) in the room's frame."""
        ends = [(probe_m, 1.0, self._q)] if self._spec.line_of_sight else []
        ends += [(wall.image_m(probe_m), wall.reflection, 0.0) for wall in self._walls]
        paths, turn = [], pose.matrix
        for point_m, reflection, q in ends:
            distance_m = float(np.linalg.norm(point_m))
            amplitude = reflection * self._first_m / distance_m
            paths.append(Path(turn @ point_m, amplitude, distance_m - self._omitted_m, q))
        return paths

    def direct_path(self, pose: Pose, probe_m: Reals) -> Path:
        """The path from the feed to a probe at `probe_m` (3,). Its level is the same anywhere."""
        point_m, feed_m = pose.matrix @ probe_m, self._rays.feed_m(pose)
        length_m = float(np.linalg.norm(point_m - feed_m)) - self._omitted_m
        if np.linalg.norm(feed_m) > FAR_M / 2:  # a plane wave has no delay at the array's centre
            length_m -= FAR_M
        return Path(point_m, self._direct, length_m)

    def _perfect_beam(self, point_m: Reals, q: float) -> float:
        """The field at a cos^q probe at `point_m`, with every cell in phase there, and no loss."""
        cells = self._rays.incident(Pose()) * self._rays.paths(point_m)[:, 0]
        return float(np.abs(cells[self._middle]) @ self._rays.taper(point_m, q))


def needs_room(design: DesignSpec, truth: EmulatorSpec) -> bool:
    """Whether the bench is more than a probe on the axis and a feed that turns with the array."""
    probe, feed = design.probe, design.antenna.feed
    placed = bool(probe.theta_deg or probe.given("q", "gain_dbi"))
    return bool(truth.room) or placed or (feed is not None and feed.fixed_in == "room")


def _probe_m(design: DesignSpec, truth: EmulatorSpec, diagonal_m: float) -> Reals:
    """(3,): where the probe starts. The bench file's `[probe]` gives what the room leaves open."""
    place = truth.room.probe if truth.room else None
    if place == "random":
        random = np.random.default_rng([truth.seed, 2])
        distance_m = diagonal_m * random.uniform(*_PROBE_DIAGONALS)
        if truth.probe_distance_mm:
            distance_m = truth.probe_distance_mm * 1e-3
        return place_m(distance_m, *_random_direction_deg(random))
    place = place or PlaceSpec()
    distance_mm = place.distance_mm or truth.probe_distance_mm or design.probe.distance_mm
    distance_m = distance_mm * 1e-3 if distance_mm else FAR_M
    angles = design.probe if place.theta_deg is None else place
    return place_m(distance_m, angles.theta_deg or 0.0, angles.phi_deg or 0.0)


def _random_direction_deg(random: np.random.Generator) -> tuple[float, float]:
    """θ and φ, evenly spread over the solid angle within `_MAX_THETA_DEG` of the axis."""
    cosine = random.uniform(np.cos(np.radians(_MAX_THETA_DEG)), 1)
    return float(np.degrees(np.arccos(cosine))), random.uniform(0, 360)
