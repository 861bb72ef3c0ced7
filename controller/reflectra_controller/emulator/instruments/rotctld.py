"""An emulated two-axis turntable behind rotctld's protocol."""

import numpy as np

from reflectra_controller.emulator.instruments.axes import TurntableAxes
from reflectra_controller.emulator.instruments.text_device import TextDevice

_MODEL = 1  # Hamlib's dummy, which also takes a negative azimuth as it is


class EmulatedRotator(TurntableAxes, TextDevice):
    """Answers a move at once, then takes time over it, as rotctld does."""

    limit_deg = 810.0
    error = 0  # a Hamlib error number to answer everything with

    def _execute(self, command: str) -> str:
        if self.error:
            return f"RPRT -{self.error}"
        position = self.position_deg()
        match command.split():
            case ["p"]:
                return f"{position[0]:.2f}\n{position[1]:.2f}"
            case ["_"]:
                return "Emulated turntable"
            case ["+\\dump_state"]:
                return (
                    f"dump_state:\nrotctld Protocol Ver: 1\nRotor Model: {_MODEL}\n"
                    f"Minimum Azimuth: {-self.limit_deg:f}\nMaximum Azimuth: {self.limit_deg:f}\n"
                    "South Zero: 0\nRPRT 0"
                )
            case ["S"]:
                self._target = position
                return "RPRT 0"
            case ["P", azimuth, elevation]:
                return self._move(azimuth, elevation)
        return "RPRT -4"

    def _move(self, azimuth: str, elevation: str) -> str:
        try:
            target = np.array([float(azimuth), float(elevation)])
        except ValueError:
            return "RPRT -1"
        if not np.all(np.abs(target) <= self.limit_deg):
            return "RPRT -1"
        self._target = target
        return "RPRT 0"
