"""An emulated LibreVNA, as the SCPI server of its GUI program shows it."""

from dataclasses import dataclass

import numpy as np

from reflectra_controller.clock import Clock
from reflectra_controller.emulator.instruments.analyser import EmulatedAnalyser, Signal
from reflectra_controller.instruments.spec import AnalyserSpec
from reflectra_synthesis.arrays import Complexes

_COMMAND_ERROR = 32
_IGNORED = frozenset(
    {":DEV:MODE VNA", ":VNA:SWEEP FREQUENCY", ":VNA:SWEEPTYPE LIN", ":VNA:ACQ:AVG 1"}
)
_RESTARTING = (":VNA:ACQ:IFBW", ":VNA:ACQ:POINTS", ":VNA:FREQ:")


@dataclass
class GuiTrace:
    """What a person can change about a trace in the GUI, and the data that it last showed."""

    parameter: str
    paused: bool = False
    kind: str = "Overwrite"  # or MaxHold or MinHold
    shown: Complexes | None = None


class EmulatedLibreVna(EmulatedAnalyser):
    plugged = True
    _connected = False
    _events = 0

    def __init__(self, spec: AnalyserSpec, signal: Signal, clock: Clock) -> None:
        super().__init__(spec, signal, clock)
        self.traces = {name: GuiTrace(name) for name in ("S11", "S12", "S21", "S22")}

    def _shown(self, trace: GuiTrace) -> Complexes:
        new, old = self._trace(trace.parameter), trace.shown
        if old is not None and len(old) == len(new):
            keeps = {"MaxHold": abs(old) > abs(new), "MinHold": abs(old) < abs(new)}
            new = np.where(trace.paused | keeps.get(trace.kind, False), old, new)
        trace.shown = new
        return new

    def _execute(self, command: str) -> str | None:
        try:
            return None if command in _IGNORED else self._dispatch(command)
        except (KeyError, ValueError, OverflowError):
            self._events |= _COMMAND_ERROR
            return None

    def _dispatch(self, command: str) -> str | None:
        match command.split():
            case ["*IDN?"]:
                return "LibreVNA,Emulated LibreVNA-GUI,0,1"
            case ["*ESR?"]:
                events, self._events = self._events, 0
                return str(events)
            case [":DEV:CONN?"]:
                return "2000AB" if self._connected else "Not connected"
            case [":VNA:ACQ:FIN?"]:
                return "FALSE" if self._is_sweeping() else "TRUE"
            case [":DEV:MODE?"]:
                return "VNA"
            case [":VNA:TRACE:LIST?"]:
                return ",".join(self.traces)
            case [":VNA:TRACE:PAUSED?", name]:
                return "TRUE" if self.traces[name].paused else "FALSE"
            case [":VNA:TRACE:PARAM?", name]:
                return self.traces[name].parameter
            case [":VNA:TRACE:TYPE?", name]:
                return self.traces[name].kind
            case [":VNA:TRACE:DATA?", name]:
                points = zip(self._shown(self.traces[name]), self._swept_hz, strict=True)
                return ",".join(f"[{hz:.0f},{z.real:g},{z.imag:g}]" for z, hz in points)
            case [":DEV:CONN"]:
                self._connected = self.plugged
            case [":VNA:ACQ:IFBW", hertz]:
                self._bandwidth_hz = max(float(hertz), 1.0)
            case [":VNA:ACQ:POINTS", points]:
                self._points = min(max(int(points), 2), 4501)
            case [":VNA:FREQ:START", hertz]:
                self._set_start(hertz)
            case [":VNA:FREQ:STOP", hertz]:
                self._set_stop(hertz)
            case [":VNA:ACQ:SINGLE", "TRUE"] if self._connected:
                if not self._is_sweeping():
                    self._trigger()
            case _:
                raise ValueError(command)
        if command.startswith(_RESTARTING) and self._is_sweeping():
            self._trigger()
        return None
