"""What the emulated serial boards share: two lines, and a parser fed byte by byte."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable

from reflectra_controller.emulator.boards.serial_line import SerialLine


class SerialBoard(ABC):
    """A `Device`. Faults are caused through its lines and `reset`."""

    def __init__(self, now_s: Callable[[], float] = time.monotonic) -> None:
        self.inbound = SerialLine(now_s, seed=1)
        self.outbound = SerialLine(now_s, seed=2)
        self.resets_on_open = False
        self._lock = threading.Lock()

    def reset(self) -> None:
        with self._lock:
            self._restart()

    def opened(self) -> None:
        if self.resets_on_open:
            self.reset()

    def receive(self, data: bytes) -> None:
        with self._lock:
            self.inbound.put(data)
            self._run(self.inbound.take())

    def transmit(self) -> bytes:
        with self._lock:
            self._run(self.inbound.take())
            return self.outbound.take()

    @abstractmethod
    def _restart(self) -> None: ...

    @abstractmethod
    def _run(self, arrived: bytes) -> None:
        """Act on the bytes, if any, and on the time that has passed."""
