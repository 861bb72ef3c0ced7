"""`driver = "manual"`: a turntable that a person turns when asked."""

import threading

from reflectra_controller.clock import Clock
from reflectra_controller.instruments.interface import Direction, Turntable
from reflectra_controller.instruments.mount import MountedTurntable, Position
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.spec import (
    TurntableSpec,
)
from reflectra_controller.links.transport import Transport

_HANDLING_S = 10.0  # a guess: to walk over, set the angle and confirm


class ManualTurntable(MountedTurntable):
    """Prompts the operator only for a new direction, or after a move that was halted."""

    def __init__(self, spec: TurntableSpec, prompts: Prompts, clock: Clock) -> None:
        super().__init__(spec, clock)
        self._prompts = prompts

    def connect(self) -> None:
        self.identity = "turned by hand"

    def stop(self) -> None:
        """A halt has already withdrawn the prompt."""

    def travel_s(self, start: Direction | None, end: Direction) -> float:
        turning_s = super().travel_s(start, end)
        return turning_s + _HANDLING_S if turning_s or start is None else 0.0

    def _move(self, target: Position, halt: threading.Event) -> None:
        angles = (f"azimuth {round(target[0], 2):g}°", f"elevation {round(target[1], 2):g}°")
        self._prompts.ask(f"Turn the table to {' and '.join(angles[: self._mount.axes])}.", halt)
        self._clock.wait(self._mount.settle_s, halt)


class ManualSpec(TurntableSpec):
    emulator = "reflectra_controller.emulator.instruments.manual:EmulatedOperator"

    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        return ManualTurntable(self, prompts, clock)


SPEC = ManualSpec
