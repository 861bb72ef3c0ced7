"""The turntable and receiver as the worker drives them."""

import threading
import time
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.hardware.switching import POLL_S, Switcher
from reflectra_controller.bench.messages.readings import Reading
from reflectra_controller.errors import STOPPED, DeviceError, Halted, Refused, check_halt
from reflectra_controller.instruments.interface import Receiver, Turntable
from reflectra_controller.instruments.validity import check_reading
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.errors import InputError


class Range:
    """Instruments connect on first use, and again after a failure.

    Their calls block for as long as a turn or a sweep takes. So each reading runs on a second
    thread while the worker waits, and the boards still get their heartbeat and their stop.
    """

    def __init__(self, hardware: Hardware, switcher: Switcher) -> None:
        self._receiver = hardware.receiver
        self._turntable = hardware.turntable
        self._frequencies_hz = hardware.frequencies_hz
        self._hardware = hardware
        self._switcher = switcher
        self._connected: list[Receiver | Turntable] = []
        self._turning = False  # told to turn, and not yet known to be at rest
        self.readings = 0
        self._executor = ThreadPoolExecutor(1, "instruments")

    @property
    def channels(self) -> int:
        return self._receiver.channels if self._receiver else 1

    def check(self, directions: Iterable[Sequence[float]]) -> None:
        """Refuse what cannot be measured. Any thread may call this."""
        self._hardware.check_switchable("be measured")
        if self._receiver is None:
            raise Refused("this bench has no receiver: add [receiver] to the bench file")
        if self._turntable:
            self._turntable.check_path(directions)
            return
        probe = self._hardware.antenna.probe
        if not all(probe.is_at(complex(*direction_cosines(*each))) for each in directions):
            theta_deg, phi_deg = probe.angles_deg
            place = f"theta_deg = {theta_deg:g}"
            place += f", phi_deg = {phi_deg:g}, where the probe is" if theta_deg else ""
            raise InputError(
                f"this bench has no turntable, so it reads only at {place}: "
                "add [turntable] to the bench file"
            )

    def read(
        self,
        theta_deg: float,
        phi_deg: float,
        halt: threading.Event,
        *,
        frequencies_hz: Reals | None = None,
        turn: bool = True,
    ) -> Reading:
        """One fresh reading, taken while the boards are known to have held their settings.

        `turn` is false when the turntable is there already.
        """
        frequencies_hz = self._frequencies_hz if frequencies_hz is None else frequencies_hz
        self._switcher.connect(halt)
        check_halt(halt)
        reading = self._executor.submit(self._read, theta_deg, phi_deg, frequencies_hz, turn, halt)
        try:
            self._switcher.wait_for(reading, halt)
            self._switcher.verify()
            return reading.result()
        except BaseException:
            halt.set()  # so that the instruments' thread abandons the reading
            raise

    def stop(self) -> None:
        """Return once the turntable is at rest. The boards get their heartbeat meanwhile."""
        if not self._turning:
            return
        stopped = self._executor.submit(self._stop_turntable)
        while not wait([stopped], POLL_S).done:
            self._switcher.watch()
        stopped.result()

    def close(self) -> None:
        self._executor.shutdown()

    def _read(
        self,
        theta_deg: float,
        phi_deg: float,
        frequencies_hz: Reals,
        turn: bool,
        halt: threading.Event,
    ) -> Reading:
        assert self._receiver
        try:
            self._connect(self._receiver)
            if self._turntable and turn:
                self._connect(self._turntable)
                self._turntable.check_turn(theta_deg, phi_deg, halt)
                self._point(self._turntable, theta_deg, phi_deg, halt)
            values = self._receiver.read(frequencies_hz, halt)
        except DeviceError:
            while self._connected:
                self._connected.pop().close()
            raise
        check_reading(values, f"receiver {self._receiver.identity}")
        self.readings += 1
        has_phase = self._receiver.has_phase
        return Reading(theta_deg, phi_deg, frequencies_hz, values, has_phase, time.time())

    def _connect(self, instrument: Receiver | Turntable) -> None:
        if instrument not in self._connected:
            instrument.connect()
            self._connected.append(instrument)

    def _point(
        self, turntable: Turntable, theta_deg: float, phi_deg: float, halt: threading.Event
    ) -> None:
        turning, self._turning = self._turning, True  # first, so that no stop can miss this turn
        if halt.is_set():
            self._turning = turning
            raise Halted(STOPPED)
        try:
            turntable.point(theta_deg, phi_deg, halt)
        except (Halted, DeviceError):
            with suppress(DeviceError):
                self._stop_turntable()
            raise
        self._turning = False

    def _stop_turntable(self) -> None:
        if self._turntable and self._turning:
            self._connect(self._turntable)
            self._turntable.stop()
            self._turning = False
