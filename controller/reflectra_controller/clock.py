"""Bench time, which an emulated bench can run faster than the wall clock."""

import threading
import time

from reflectra_controller.errors import STOPPED, Halted


class Clock:
    """Times physical processes: motion, settling and sweeps.

    Deadlines on a link are not bench time. They stay on the wall clock.

    Args:
        speed: Seconds of bench time for each second on the wall clock.
    """

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._origin = time.monotonic()

    def now_s(self) -> float:
        """The bench time since the clock was made, in seconds."""
        return (time.monotonic() - self._origin) * self.speed

    def wait(self, duration_s: float, halt: threading.Event) -> None:
        """Wait `duration_s` seconds of bench time. Raises `Halted` as soon as `halt` is set."""
        if halt.wait(max(duration_s, 0.0) / self.speed):
            raise Halted(STOPPED)
