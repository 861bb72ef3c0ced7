"""An emulated Keysight PNA or R&S ZNB. Each rejects the commands that only the other has."""

from collections import deque

from reflectra_controller.clock import Clock
from reflectra_controller.emulator.instruments.analyser import EmulatedAnalyser, Signal
from reflectra_controller.instruments.spec import AnalyserSpec

# Accepted, and of no consequence to an analyser that never sweeps by itself.
_IGNORED = frozenset({"SENS1:SWE:TYPE LIN", "TRIG:SOUR IMM", "FORM ASC"})
_CATALOGUES = {"pna": "CALC1:PAR:CAT:EXT?", "znb": "CALC1:PAR:CAT?"}


class EmulatedScpi(EmulatedAnalyser):
    def __init__(self, spec: AnalyserSpec, signal: Signal, clock: Clock) -> None:
        super().__init__(spec, signal, clock)
        self._errors: deque[str] = deque()
        self._measurements: dict[str, str] = {}
        self._selected = ""
        self._on_hold = False
        self._averaging = False

    def _trigger(self) -> None:
        super()._trigger()
        assert self._sweep
        end_s, frequencies_hz, fields = self._sweep
        if self._averaging and fields.shape == self._fields.shape:
            self._sweep = end_s, frequencies_hz, (fields + self._fields) / 2

    def _must_wait(self, command: str) -> bool:
        return command == "*OPC?" and self._is_sweeping()

    def _execute(self, command: str) -> str | None:
        if command in _IGNORED:
            return None
        if "?" in command:
            return self._answer(command)
        header, _, argument = command.partition(" ")
        try:
            self._set(header, argument)
        except (ValueError, OverflowError):
            self._errors.append('-224,"Illegal parameter value"')
        return None

    def _answer(self, query: str) -> str | None:
        sign = "+" if self._spec.driver == "pna" else ""
        match query:
            case "*IDN?":
                return f"Reflectra,Emulated {self._spec.driver.upper()},0,1"
            case "*OPC?":
                return f"{sign}1"
            case "SYST:ERR?":
                return self._errors.popleft() if self._errors else f'{sign}0,"No error"'
            case "SENS1:FREQ:STAR?":
                return f"{self._start_hz:{sign}.11E}"
            case "SENS1:FREQ:STOP?":
                return f"{self._stop_hz:{sign}.11E}"
            case "SENS1:SWE:POIN?":
                return f"{self._points:{sign}d}"
            case "SENS1:SWE:TIME?":
                return f"{self._sweep_s():{sign}.11E}"
            case _ if query == _CATALOGUES[self._spec.driver]:
                listed = ",".join(f"{name},{each}" for name, each in self._measurements.items())
                quote = '"' if self._spec.driver == "pna" else "'"
                return quote + listed.replace("'", "") + quote
            case "CALC1:DATA? SDATA" if self._selected in self._measurements:
                trace = self._trace(self._measurements[self._selected])
                return ",".join(f"{z.real:{sign}.11E},{z.imag:{sign}.11E}" for z in trace)
        self._errors.append('-400,"Query error"')
        return None

    def _set(self, header: str, argument: str) -> None:
        name, _, parameter = argument.partition(",")
        match self._spec.driver, header, argument:
            case _, "*CLS", "":
                self._errors.clear()
            case "pna", "CALC1:PAR:EXT", _ if name in self._measurements:
                self._errors.append('+104,"Duplicate measurement name"')
            case ("pna", "CALC1:PAR:EXT", _) | ("znb", "CALC1:PAR:SDEF", _):
                if not parameter.startswith("'"):
                    raise ValueError(parameter)
                self._measurements[name] = parameter.strip("'")
            case _, "CALC1:PAR:DEL", _ if name in self._measurements:
                del self._measurements[name]
            case _, "CALC1:PAR:SEL", _ if name in self._measurements:
                self._selected = name
            case _, "SENS1:AVER", "ON" | "OFF":
                self._averaging = argument == "ON"
            case _, "SENS1:BAND", _:
                self._bandwidth_hz = max(float(argument), 1.0)
            case _, "SENS1:SWE:POIN", _:
                self._points = min(max(int(argument), 1), 100_001)
            case _, "SENS1:FREQ:STAR", _:
                self._set_start(argument)
            case _, "SENS1:FREQ:STOP", _:
                self._set_stop(argument)
            case ("pna", "SENS1:SWE:MODE", "SING") | ("znb", "INIT1:IMM", ""):
                self._trigger()
            case "pna", "SENS1:SWE:MODE", "HOLD":
                self._on_hold = True
            case "pna", "ABOR", "":
                self._sweep = None
                if not self._on_hold:
                    self._trigger()
            case ("znb", "INIT1:CONT", "OFF") | ("znb", "SENS1:SWE:COUN", "1"):
                self._sweep = None
            case _:
                self._errors.append('-100,"Command error"')
