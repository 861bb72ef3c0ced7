"""What the `python` and `command` receivers share."""

import threading
import time

import numpy as np

from reflectra_controller.errors import DeviceError, check_halt
from reflectra_controller.instruments.receivers.pna import PnaSpec
from reflectra_controller.instruments.spec import (
    AnalyserSpec,
    ReceiverSpec,
)
from reflectra_controller.instruments.user_calls import UserCall
from reflectra_controller.instruments.user_keys import UserCodeSpec
from reflectra_controller.instruments.validity import check_reading
from reflectra_synthesis.arrays import Complexes, Reals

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


class UserReceiverSpec(UserCodeSpec, ReceiverSpec):
    cross_polar: bool = False

    def emulated(self) -> AnalyserSpec:
        cross = "S31" if self.cross_polar else None
        return PnaSpec(driver="pna", address="emulated", phase=self.phase, cross_parameter=cross)
