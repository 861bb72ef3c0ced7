"""An emulated turntable behind GRBL 1.1's protocol."""

import re

import numpy as np

from reflectra_controller.clock import Clock
from reflectra_controller.emulator.instruments.axes import TurntableAxes
from reflectra_controller.emulator.instruments.text_device import TextDevice
from reflectra_controller.instruments.spec import TurntableSpec

_JOG = re.compile(r"\$J=G21G90G53X(-?\d+\.?\d*)(?:Y(-?\d+\.?\d*))?F\d+\.?\d*")
_PULL_OFF_DEG = 1.0  # $27: homing ends this far below the switches, which are the machine's zero


class EmulatedGrbl(TurntableAxes, TextDevice):
    """Like an Arduino, it restarts when its port opens, and counts from zero where it stands."""

    _reply_end = b"\r\n"

    def __init__(self, spec: TurntableSpec, clock: Clock) -> None:
        super().__init__(spec, clock)
        self.homing = False  # $22: it starts locked, until it has been homed
        self.limit_deg = 810.0
        self.native_usb = False  # as grblHAL: opening the port brings a greeting, and no restart
        self._locked = False
        self._blocked = False  # by a hard limit, until a reset
        self._position = self._target = self._zero = np.array([0.0, 0.0])
        if spec.axes == 1:  # with no motor, elevation rests where the antenna faces the probe
            self._position[1] = spec.elevation.zero_deg

    def opened(self) -> None:
        super().opened()
        if self.native_usb:
            self._announce("", "GrblHAL 1.1f ['$' or '$HELP' for help]")
        else:
            self.restart()

    def restart(self) -> None:
        """Power on, or pull the reset pin: the count starts from zero."""
        self._zero = self._target = self.position_deg()
        self._locked = self.homing
        self._start()

    def soft_reset(self) -> None:
        """What 0x18 or the abort pin does: the count is kept, and a move ends in an alarm."""
        if ((position := self.position_deg()) != self._target).any():
            self._target, self._locked = position, True
            self._announce("ALARM:3")
        self._start()

    def trip_limit(self) -> None:
        """Close a limit switch with `$21=1`: it stops, and answers nothing until a reset."""
        self._target = self.position_deg()
        self._locked = self._blocked = True
        self._announce("ALARM:1", "[MSG:Reset to continue]")

    def _start(self) -> None:
        self._blocked, self._unfinished = False, b""
        self._announce("", "Grbl 1.1h ['$' for help]")
        if self._locked:
            self._announce("[MSG:'$H'|'$X' to unlock]")

    def _announce(self, *lines: str) -> None:
        if not self.faults.silent:
            self._outgoing += "".join(f"{line}\r\n" for line in lines).encode()

    def receive(self, data: bytes) -> None:
        if self.faults.silent:
            return
        # These three bytes act at once, wherever in a line they come.
        for part in re.split(rb"([?\x85\x18])", data):
            if part == b"\x18":
                self.soft_reset()
            elif self._blocked:
                continue
            elif part == b"?":
                x, y = (position := self.position_deg()) - self._zero
                state = "Jog" if (position != self._target).any() else "Idle"
                state = "Alarm" if self._locked else state
                self._send(f"<{state}|MPos:{x:.3f},{y:.3f},0.000|FS:0,0>\r\n".encode())
            elif part == b"\x85":
                self._target = self.position_deg()
            else:
                super().receive(part)

    def _execute(self, command: str) -> str:
        self.position_deg()
        if command == "$G":
            return "[GC:G0 G54 G17 G21 G90 G94 M5 M9 T0 F0 S0]\r\nok"
        if command == "$H":
            if not self.homing:
                return "error:5"
            self._zero = np.zeros(2)
            self._position = self._target = self._zero - _PULL_OFF_DEG
            self._locked = False
            return "ok"
        if not (jog := _JOG.fullmatch(command.replace(" ", ""))):
            return "error:3" if command.startswith("$") else "error:20"
        if self._locked:
            return "error:8"
        goal = np.array([float(jog[1]), float(jog[2] or self._target[1] - self._zero[1])])
        if np.abs(goal).max() > self.limit_deg:
            return "error:15"
        self._target = self._zero + goal
        return "ok"
