"""Any receiver as a power meter, for a bench whose phase cannot be trusted."""

import threading

import numpy as np

from reflectra_controller.instruments.interface import Receiver
from reflectra_synthesis.arrays import Complexes, Reals


class PowerMeter:
    """A `Receiver` that keeps only the magnitude of another's readings."""

    has_phase = False

    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self.channels = receiver.channels

    @property
    def identity(self) -> str:
        return self._receiver.identity

    def connect(self) -> None:
        self._receiver.connect()

    def close(self) -> None:
        self._receiver.close()

    def sweep_s(self, frequency_count: int) -> float:
        return self._receiver.sweep_s(frequency_count)

    def read(self, frequencies_hz: Reals, halt: threading.Event) -> Complexes:
        return np.abs(self._receiver.read(frequencies_hz, halt)).astype(complex)
