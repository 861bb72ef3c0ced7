"""What emulated network analysers share: a span, and sweeps that take time."""

from collections.abc import Callable

import numpy as np

from reflectra_controller.clock import Clock
from reflectra_controller.emulator.instruments.text_device import TextDevice
from reflectra_controller.instruments.spec import AnalyserSpec
from reflectra_synthesis.arrays import Complexes, Reals

Signal = Callable[[Reals], Complexes]  # frequencies (F,) to the co- and cross-polar field (2, F)

_RETRACE_S = 0.002


class EmulatedAnalyser(TextDevice):
    """Its trace changes only when a sweep ends, so a driver that does not wait reads stale data.

    `signal` is asked at the moment a sweep starts. `spec` says which ports it is wired to.
    """

    def __init__(self, spec: AnalyserSpec, signal: Signal, clock: Clock) -> None:
        super().__init__()
        self.range_hz = (1e3, 1e13)
        self._spec = spec
        self._signal = signal
        self._clock = clock
        self._start_hz, self._stop_hz, self._points = 1e9, 2e9, 201
        self._bandwidth_hz = 1e5
        self._swept_hz: Reals = np.zeros(1)
        self._fields: Complexes = np.zeros((2, 1), complex)
        self._sweep: tuple[float, Reals, Complexes] | None = None  # its end, and what it finds

    def _set_start(self, hertz: str) -> None:
        self._start_hz = min(max(float(hertz), self.range_hz[0]), self.range_hz[1])
        self._stop_hz = max(self._stop_hz, self._start_hz)

    def _set_stop(self, hertz: str) -> None:
        self._stop_hz = min(max(float(hertz), self.range_hz[0]), self.range_hz[1])
        self._start_hz = min(self._start_hz, self._stop_hz)

    def _trigger(self) -> None:
        frequencies_hz = np.linspace(self._start_hz, self._stop_hz, self._points)
        end_s = self._clock.now_s() + self._sweep_s()
        self._sweep = end_s, frequencies_hz, self._signal(frequencies_hz)

    def _is_sweeping(self) -> bool:
        if self._sweep and self._clock.now_s() >= self._sweep[0]:
            (_, self._swept_hz, self._fields), self._sweep = self._sweep, None
        return self._sweep is not None

    def _trace(self, parameter: str) -> Complexes:
        self._is_sweeping()
        wired = dict(zip(self._spec.parameters, self._fields, strict=False))
        return np.asarray(wired.get(parameter, 0 * self._fields[0]))

    def _sweep_s(self) -> float:
        return _RETRACE_S + self._points / self._bandwidth_hz
