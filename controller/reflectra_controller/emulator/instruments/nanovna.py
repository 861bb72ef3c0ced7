"""An emulated NanoVNA behind its text shell."""

from reflectra_controller.emulator.instruments.analyser import EmulatedAnalyser

_MAX_POINTS = 101


class EmulatedNanoVna(EmulatedAnalyser):
    """The shell echoes each command, and prints nothing more until a scan has ended."""

    _command_end = b"\r"
    _reply_end = b"\r\nch> "
    _scanning = False

    def opened(self) -> None:
        super().opened()
        self._scanning = False

    def _must_wait(self, command: str) -> bool:
        name, *arguments = command.split()
        if name != "scan" or _scan_error(arguments):
            return False
        if not self._scanning:
            self._set_start(arguments[0])
            self._set_stop(arguments[1])
            self._points, self._bandwidth_hz = int(arguments[2]), self._spec.bandwidth_hz
            self._trigger()
        self._scanning = self._is_sweeping()
        return self._scanning

    def _execute(self, command: str) -> str:
        name, *arguments = command.split()
        if name == "scan":
            lines = _scan_error(arguments) or self._rows(int(arguments[3]))
        else:
            lines = ["Emulated 1.2" if name == "version" else f"{name}?"]
        return "\r\n".join([command, *lines])

    def _rows(self, mask: int) -> list[str]:
        columns = [[f"{hz:.0f} " for hz in self._swept_hz]] if mask & 1 else []
        for bit, parameter in (2, "S11"), (4, "S21"):
            if mask & bit:
                columns.append([f"{z.real:.9f} {z.imag:.9f} " for z in self._trace(parameter)])
        return ["".join(row) for row in zip(*columns, strict=True)]


def _scan_error(arguments: list[str]) -> list[str]:
    if len(arguments) != 4 or not all(map(str.isdecimal, arguments)):
        return ["usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]"]
    start_hz, stop_hz, points, _ = map(int, arguments)
    if not 0 < start_hz <= stop_hz:
        return ["frequency range is invalid"]
    return [] if 0 < points <= _MAX_POINTS else [f"sweep points exceeds range {_MAX_POINTS}"]
