"""What every turntable shares: from a direction in the antenna's frame to its axes."""

import cmath
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress

from reflectra_controller.clock import Clock
from reflectra_controller.errors import DeviceError, Halted, check_halt
from reflectra_controller.instruments.interface import Direction
from reflectra_controller.instruments.spec import AxisSpec, TurntableSpec
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.pose import IN_PLANE, room_to_surface

_DECIMALS = 6  # drops the rounding error of sines, so that a limit itself is within reach
_OFF_CUT = 1e-3  # in v: how far a direction may be from the cone that one axis sweeps

Position = tuple[float, float]  # azimuth and elevation in degrees, as the table counts them


class MountedTurntable(ABC):
    """A `Turntable`. A driver adds `connect`, `stop` and `_move`."""

    def __init__(self, spec: TurntableSpec, clock: Clock) -> None:
        self._mount = spec
        self._clock = clock
        self._settled: Position | None = None
        self.identity = ""

    def close(self) -> None:
        self._settled = None

    def check(self, theta_deg: float, phi_deg: float) -> None:
        axis_angles(self._mount, theta_deg, phi_deg)

    def check_path(self, directions: Iterable[Sequence[float]]) -> None:
        for direction in directions:
            self.check(*direction)

    def check_turn(self, theta_deg: float, phi_deg: float, halt: threading.Event) -> None:
        self.check(theta_deg, phi_deg)  # a person, or the user's own code, chooses the way round

    def travel_s(self, start: Direction | None, end: Direction) -> float:
        mount = self._mount
        facing = mount.azimuth.zero_deg, mount.elevation.zero_deg
        here, there = axis_angles(mount, *start) if start else facing, axis_angles(mount, *end)
        if start and here == there:
            return 0.0
        turn_deg = max(abs(a - b) for a, b in zip(here, there, strict=True))
        return turn_deg / mount.speed_deg_per_s + mount.settle_s

    def point(self, theta_deg: float, phi_deg: float, halt: threading.Event) -> None:
        target = axis_angles(self._mount, theta_deg, phi_deg)
        check_halt(halt)
        settled, self._settled = self._settled, None
        try:
            if settled != target or not self._is_at(target, halt):
                self._move(target, halt)
        except (DeviceError, Halted):
            with suppress(DeviceError):
                self.stop()
            raise
        self._settled = target

    @abstractmethod
    def stop(self) -> None: ...

    @abstractmethod
    def _move(self, target: Position, halt: threading.Event) -> None:
        """Return once the table is there and has settled."""

    def _is_at(self, target: Position, halt: threading.Event) -> bool:
        """Whether the table is still where it last settled. True if it reports no position."""
        return True


def axis_angles(spec: TurntableSpec, theta_deg: float, phi_deg: float) -> Position:
    """The azimuth and elevation, as the table counts them, that put the probe at (θ, φ).

    Azimuth turns the antenna clockwise seen from above, and elevation tilts it up. With φ counted
    from `cut_phi_deg`, a probe on the axis is then at u = sin(az), v = −cos(az)·sin(el).
    """
    direction = f"theta {theta_deg:g}°, phi {phi_deg:g}°"
    if not (abs(theta_deg) <= 90 and math.isfinite(phi_deg)):
        raise InputError(f"{direction} is not in front of the antenna: keep theta within ±90°")
    turns = _turns_off_axis if spec.probe.uv else _turns_on_axis
    azimuth_rad, elevation_rad = turns(spec, theta_deg, phi_deg, direction)
    if spec.fixed_feed:
        turn = room_to_surface(azimuth_rad, elevation_rad, spec.cut_phi_deg)
        if turn[2] @ spec.fixed_feed <= IN_PLANE:
            raise InputError(
                f'{direction} is out of reach: antenna.feed.fixed_in is "room", and the feed '
                "would be behind the surface, or in its plane"
            )
    azimuth = _axis_angle(spec.azimuth, "azimuth", azimuth_rad, direction)
    if spec.axes == 1:
        return azimuth, spec.elevation.zero_deg
    return azimuth, _axis_angle(spec.elevation, "elevation", elevation_rad, direction)


def _turns_on_axis(
    spec: TurntableSpec, theta_deg: float, phi_deg: float, direction: str
) -> tuple[float, float]:
    """`Probe.pose` for a probe on the axis, in radians. It is exact on the horizon, and quicker."""
    theta, phi = math.radians(theta_deg), math.radians(phi_deg - spec.cut_phi_deg)
    u, w = math.sin(theta) * math.cos(phi), math.cos(theta)
    v = round(math.sin(theta) * math.sin(phi), 12)
    if spec.axes == 1 and abs(v) > 1e-6:
        raise InputError(
            f"{direction} is out of reach: the turntable has one axis, "
            f"so it can only cut at phi {spec.cut_phi_deg:g}°"
        )
    return math.atan2(u, math.hypot(v, w)), math.atan2(-v, w) if spec.axes > 1 else 0.0


def _turns_off_axis(
    spec: TurntableSpec, theta_deg: float, phi_deg: float, direction: str
) -> tuple[float, float]:
    uv, unroll = complex(*direction_cosines(theta_deg, phi_deg)), -math.radians(spec.cut_phi_deg)
    wanted, own = ((each * cmath.rect(1, unroll)).imag for each in (uv, spec.probe.uv))
    pose = spec.probe.pose(uv, spec.cut_phi_deg)
    cut, in_cut = f"cut at phi {spec.cut_phi_deg:g}°", abs(own) <= 1e-6
    off_cut = f"probe.phi_deg puts the probe {abs(math.degrees(math.asin(own))):.4g}° off the {cut}"
    if spec.axes == 1 and abs(wanted - own) > (1e-6 if in_cut else _OFF_CUT):
        cause = f"so it can only {cut}" if in_cut else f"and {off_cut}, where it stays"
        raise InputError(f"{direction} is out of reach: the turntable has one axis, {cause}")
    if spec.axes > 1 and not pose.reached:
        raise InputError(
            f"{direction} is out of reach: it is too near the elevation axis, since {off_cut}"
        )
    return float(pose.azimuth_rad), float(pose.elevation_rad) if spec.axes > 1 else 0.0


def within_limits(axis: AxisSpec, angle_deg: float) -> float | None:
    """The angle, or the same one a full turn away, that is within an axis's limits.

    Args:
        axis: The axis.
        angle_deg: An angle as the axis counts.

    Returns:
        None if there is no such angle.
    """
    least, greatest = axis.limits_deg or (-math.inf, math.inf)
    for same in (angle_deg, angle_deg + 360, angle_deg - 360):
        if least <= same <= greatest:
            return same
    return None


def _axis_angle(axis: AxisSpec, name: str, turn_rad: float, direction: str) -> float:
    angle = round(axis.zero_deg + axis.sign * math.degrees(turn_rad), _DECIMALS) + 0.0
    if (same := within_limits(axis, angle)) is not None:
        return same
    assert axis.limits_deg
    least, greatest = axis.limits_deg
    raise InputError(
        f"{direction} is out of reach: it needs {name} {angle:g}°, "
        f"and turntable.{name}.limits_deg is {least:g}° to {greatest:g}°"
    )
