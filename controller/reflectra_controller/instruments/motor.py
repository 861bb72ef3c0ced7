"""What tables with motors share: they never take the long way round between two directions."""

import threading
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property

from reflectra_controller.clock import Clock
from reflectra_controller.errors import DeviceError, Refused
from reflectra_controller.instruments.mount import (
    MountedTurntable,
    Position,
    axis_angles,
    within_limits,
)
from reflectra_controller.instruments.spec import MotorSpec
from reflectra_synthesis.errors import InputError

_NAMES = ("azimuth", "elevation")

Shaft = Callable[[float], float]  # from an angle that is sent to where the shaft goes, in degrees


class MotorTurntable(MountedTurntable):
    """A table that turns to an absolute angle, and reports where it is.

    Every direction is within 90° of `zero_deg`. `limits_deg` or the table's controller may add a
    full turn to some of those angles. Two angles are then in different revolutions, and the shaft
    goes round the back between them, which winds up the cables.
    """

    def __init__(self, spec: MotorSpec, clock: Clock) -> None:
        super().__init__(spec, clock)
        self._spec = spec
        self._axes = (spec.azimuth, spec.elevation)[: spec.axes]

    def check_path(self, directions: Iterable[Sequence[float]]) -> None:
        targets = {axis_angles(self._spec, *direction) for direction in directions}
        for axis in range(self._spec.axes):
            angles = sorted({target[axis] for target in targets})
            if len(angles) < 2:
                continue
            shaft: Shaft = float
            with suppress(DeviceError):  # the run reports a table that does not answer
                shaft = self._shaft(axis, threading.Event(), fresh=True)
            revolutions = {
                self._revolution(axis, shaft(angle)): shaft(angle) for angle in reversed(angles)
            }
            if len(revolutions) > 1:
                raise InputError(
                    self._long_way(axis, min(revolutions.values()), max(revolutions.values()))
                )

    def check_turn(self, theta_deg: float, phi_deg: float, halt: threading.Event) -> None:
        self._check_turn(axis_angles(self._spec, theta_deg, phi_deg), halt)

    @abstractmethod
    def _locate(self, halt: threading.Event) -> Position | None:
        """Where the table stands, or None if it must be homed first."""

    def _shaft(self, axis: int, halt: threading.Event, *, fresh: bool = False) -> Shaft:
        """How the controller treats an axis's angles. `fresh` asks the controller again."""
        return float

    def _check_turn(self, target: Position, halt: threading.Event) -> None:
        for axis, spec in enumerate(self._axes):
            shaft = self._shaft(axis, halt)
            angles = (*self._reach[axis], target[axis])
            if len({self._revolution(axis, shaft(angle)) for angle in angles}) < 2:
                continue  # a long move can then only bring the table in from outside its range
            if (position := self._locate(halt)) is None:
                return
            start, end = shaft(position[axis]), shaft(target[axis])
            start_revolution, end_revolution = (
                self._revolution(axis, start),
                self._revolution(axis, end),
            )
            in_front = (
                abs(start - 360 * start_revolution - spec.zero_deg) <= 90 + self._spec.tolerance_deg
            )
            if start_revolution != end_revolution and (
                in_front or (end_revolution and abs(end - start) > 180)
            ):
                raise Refused(self._long_way(axis, start, end))

    @cached_property
    def _reach(self) -> list[list[float]]:
        """For each axis, the angles that directions can need, in steps of a degree."""
        turns = range(-90, 91)
        angles = ([within_limits(axis, axis.zero_deg + t) for t in turns] for axis in self._axes)
        return [[angle for angle in each if angle is not None] for each in angles]

    def _revolution(self, axis: int, shaft_deg: float) -> int:
        return round((shaft_deg - self._axes[axis].zero_deg) / 360)

    def _long_way(self, axis: int, start_deg: float, end_deg: float) -> str:
        name = _NAMES[axis]
        return (
            f"the turntable would go the long way round, from {name} {start_deg:g}° to "
            f"{end_deg:g}°, and wind up the cables. Mount the antenna to face the probe near the "
            f"middle of the table's travel, and set turntable.{name}.zero_deg to that angle; or "
            f"keep to one side of the table's end with turntable.{name}.limits_deg"
        )
