"""What the `python` and `command` turntables share."""

import threading
from collections.abc import Iterable, Sequence

from reflectra_controller.clock import Clock
from reflectra_controller.instruments.interface import Turntable
from reflectra_controller.instruments.mount import MountedTurntable, Position
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.spec import (
    TurntableSpec,
)
from reflectra_controller.instruments.turntables.rotctld import Rotctld, RotctldSpec
from reflectra_controller.instruments.user_calls import UserCall
from reflectra_controller.instruments.user_keys import UserCodeSpec
from reflectra_controller.links.transport import Transport


class UserTurntable(MountedTurntable):
    """`move` returns once the table is there. `stop` may be called while it is still running."""

    def __init__(
        self, spec: TurntableSpec, move: UserCall, stop: UserCall | None, clock: Clock
    ) -> None:
        super().__init__(spec, clock)
        self._move_call = move
        self._stop_call = stop

    def connect(self) -> None:
        self._move_call.find()
        if self._stop_call:
            self._stop_call.find()
        self.identity = self._move_call.name

    def stop(self) -> None:
        if self._stop_call:
            self._stop_call({}, threading.Event())

    def _move(self, target: Position, halt: threading.Event) -> None:
        self._move_call({"azimuth_deg": target[0], "elevation_deg": target[1]}, halt)
        self._clock.wait(self._mount.settle_s, halt)


class _UncheckedRotctld(Rotctld):
    """Replaces the user's code on an emulated bench. Like that code, it may turn either way."""

    def check_path(self, directions: Iterable[Sequence[float]]) -> None:
        MountedTurntable.check_path(self, directions)

    def _check_turn(self, target: Position, halt: threading.Event) -> None:
        pass


class _UncheckedRotctldSpec(RotctldSpec):
    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        return _UncheckedRotctld(self, link or self.link(), clock)


class UserTurntableSpec(UserCodeSpec, TurntableSpec):
    def emulated(self) -> TurntableSpec:
        keys = {key: getattr(self, key) for key in TurntableSpec.model_fields if key != "driver"}
        return _UncheckedRotctldSpec(
            driver="rotctld", address="emulated", tolerance_deg=0.01, **keys
        )
