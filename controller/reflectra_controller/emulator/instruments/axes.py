"""The moving part of every emulated turntable."""

import threading

import numpy as np

from reflectra_controller.clock import Clock
from reflectra_controller.instruments.spec import TurntableSpec
from reflectra_synthesis.arrays import Reals


class TurntableAxes:
    """Two axes that turn towards a target at a steady speed."""

    def __init__(self, spec: TurntableSpec, clock: Clock) -> None:
        super().__init__()
        self.speed_deg_s = spec.speed_deg_per_s  # 0 is a jam
        self._clock = clock
        self._lock = threading.Lock()  # the receiver looks at the table from its own thread
        self._position: Reals = np.array([spec.azimuth.zero_deg, spec.elevation.zero_deg])
        self._target = self._position
        self._updated_s = clock.now_s()

    def position_deg(self) -> Reals:
        """Azimuth and elevation at this moment, as the table counts them."""
        with self._lock:
            now_s = self._clock.now_s()
            reach = self.speed_deg_s * (now_s - self._updated_s)
            self._position = self._target.clip(self._position - reach, self._position + reach)
            self._updated_s = now_s
            return self._position
