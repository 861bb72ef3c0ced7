"""A user's function or command as the receiver or the turntable, and the keys for it."""

import re
import threading
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from reflectra_controller.clock import Clock
from reflectra_controller.errors import DeviceError, check_halt
from reflectra_controller.instruments.interface import Turntable
from reflectra_controller.instruments.mount import MountedTurntable, Position
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.receivers.pna import PnaSpec
from reflectra_controller.instruments.spec import (
    AnalyserSpec,
    ReceiverSpec,
    Timeout,
    TurntableSpec,
)
from reflectra_controller.instruments.turntables.rotctld import Rotctld, RotctldSpec
from reflectra_controller.instruments.user_calls import FunctionCall, ProgramCall, UserCall
from reflectra_controller.instruments.validity import check_reading
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.schema import Fault, Schema

_DEFAULT_CALL_S = 0.1  # the estimate for a call, until a call has been timed


class UserReceiver:
    """A `Receiver`, called once for each frequency. A real number is a level in dB."""

    def __init__(self, call: UserCall, channels: int) -> None:
        self._call = call
        self._call_s = _DEFAULT_CALL_S
        self._gives_phase: bool | None = None
        self.channels = channels
        self.identity = ""

    @property
    def has_phase(self) -> bool:
        return self._gives_phase is not False

    def connect(self) -> None:
        self._call.find()
        self.identity = self._call.name

    def close(self) -> None:
        """Nothing is held between calls."""

    def sweep_s(self, frequency_count: int) -> float:
        return frequency_count * self._call_s

    def read(self, frequencies_hz: Reals, halt: threading.Event) -> Complexes:
        return np.array([self._read(hertz, halt) for hertz in frequencies_hz.tolist()]).T

    def _read(self, frequency_hz: float, halt: threading.Event) -> Complexes:
        check_halt(halt)
        started_s = time.monotonic()
        given = self._call({"frequency_hz": frequency_hz}, halt)
        self._call_s = time.monotonic() - started_s
        try:
            values, has_phase = self._fields(given)
        except (ValueError, TypeError):
            what = (
                "a co-polar and a cross-polar value, each" if self.channels == 2 else "one value,"
            )
            raise DeviceError(
                f"{self._call.name} gave {given!r:.60}: it must give {what} complex or in dB"
            ) from None
        if self._gives_phase not in (None, has_phase):
            raise DeviceError(f"{self._call.name} gave both complex values and dB: keep to one")
        self._gives_phase = has_phase
        return values

    def _fields(self, given: object) -> tuple[Complexes, bool]:
        values = np.ravel(self._parsed(given) if isinstance(given, str) else np.asarray(given))
        if len(values) != self.channels or values.dtype.kind not in "iufc":
            raise ValueError
        check_reading(values, self._call.name)  # as given, since -9.9e37 dB would become 0
        has_phase = values.dtype.kind == "c"
        with np.errstate(over="ignore"):
            fields = (values if has_phase else 10 ** (values / 20)).astype(complex)
        check_reading(fields, self._call.name)
        return fields, has_phase

    def _parsed(self, line: str) -> Reals | Complexes:
        """Printed values: dB, real and imaginary parts, or as Python prints a complex number."""
        words = line.replace(",", " ").split()
        if "j" in line:
            return np.array([complex(word) for word in words])
        numbers = np.array([float(word) for word in words])
        return numbers.view(np.complex128) if len(numbers) == 2 * self.channels else numbers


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


def _function_name(name: str) -> str:
    if not re.fullmatch(r"(.+\.py|\w+(\.\w+)*):\w+(\.\w+)*", name):
        raise ValueError('write "file.py:function" or "module:function"')
    return name


FunctionName = Annotated[str, AfterValidator(_function_name)]
Arguments = Annotated[list[str], Field(min_length=1)]


class _UserCodeSpec(Schema):
    """Runs the user's code, so it is taken only from a file on this computer."""

    _folder: Path

    timeout_s: Timeout = 60.0

    @model_validator(mode="after")
    def _only_from_a_file(self, info: ValidationInfo) -> Self:
        if not hasattr(self, "_folder"):
            folder = (info.context or {}).get("folder")
            if folder is None:
                raise Fault("driver", "a function or a command can be named only in a bench file")
            self._folder = Path(folder).absolute()
        return self

    def _call(self, what: str | list[str]) -> UserCall:
        if isinstance(what, str):
            return FunctionCall(what, self._folder, self.timeout_s)
        return ProgramCall(what, self._folder, self.timeout_s)


class UserReceiverSpec(_UserCodeSpec, ReceiverSpec):
    cross_polar: bool = False

    def emulated(self) -> AnalyserSpec:
        cross = "S31" if self.cross_polar else None
        return PnaSpec(driver="pna", address="emulated", phase=self.phase, cross_parameter=cross)


class _UncheckedRotctld(Rotctld):
    """Replaces the user's code on an emulated bench. Like that code, it may turn either way."""

    def check_path(self, directions: Iterable[Sequence[float]]) -> None:
        MountedTurntable.check_path(self, directions)

    def _check_turn(self, target: Position, halt: threading.Event) -> None:
        pass


class _UncheckedRotctldSpec(RotctldSpec):
    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        return _UncheckedRotctld(self, link or self.link(), clock)


class UserTurntableSpec(_UserCodeSpec, TurntableSpec):
    def emulated(self) -> TurntableSpec:
        keys = {key: getattr(self, key) for key in TurntableSpec.model_fields if key != "driver"}
        return _UncheckedRotctldSpec(
            driver="rotctld", address="emulated", tolerance_deg=0.01, **keys
        )
