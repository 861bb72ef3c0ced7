"""An emulated Pololu Maestro: its serial commands, its limits and its error register."""

import time
from collections.abc import Callable

import numpy as np

from reflectra_controller.boards.drivers.maestro import (
    ADDRESSED,
    LIMIT_STEP_US,
    MICRO_CHANNELS,
    STEPS_PER_US,
    MaestroCommand,
    MaestroSpec,
    crc7,
)
from reflectra_controller.boards.spec import Wiring
from reflectra_controller.emulator.boards.serial_board import SerialBoard
from reflectra_controller.emulator.cells import EmulatedCells
from reflectra_synthesis.arrays import Reals

_SET_SPEED, _GET_MOVING, _GO_HOME = 0x87, 0x93, 0xA2
_DATA_BYTES: dict[int, int] = {
    MaestroCommand.SET_TARGET: 3,
    _SET_SPEED: 3,
    MaestroCommand.GET_POSITION: 1,
    _GET_MOVING: 0,
    MaestroCommand.GET_ERRORS: 0,
    _GO_HOME: 0,
}
_CRC_ERROR, _PROTOCOL_ERROR = 1 << 3, 1 << 4
_FACTORY_DEVICE = 12
_TICK_S = 0.01  # speeds are in steps per tick


class EmulatedMaestro(SerialBoard):
    """Its public attributes are settings of Maestro Control Center, at first as a lab needs."""

    def __init__(self, channels: int, to_cells: Callable[[Reals], None]) -> None:
        super().__init__()
        self.device = _FACTORY_DEVICE
        self.crc = False
        self.detects_baud = False  # the factory's mode, in which the USB port is ignored
        self.limits_us = (64, 4080)  # 992 and 2000 from the factory
        self.speeds = np.zeros(channels)  # 0 is no limit
        self._to_cells = to_cells
        self._targets = np.zeros(channels)
        self._positions = np.zeros(channels)
        self._moved_s = time.monotonic()
        self._errors = 0
        self._packet = b""

    def fail(self, errors: int) -> None:
        """Any error sends every channel home, which by default means no pulses."""
        self._errors |= errors
        self._packet = b""
        self._targets[:] = 0
        self._move()

    def _restart(self) -> None:
        self._errors = 0
        self.fail(0)

    def _run(self, arrived: bytes) -> None:
        self._move()
        if not self.detects_baud:
            self.outbound.put(b"".join(map(self._take, arrived)))

    def _move(self) -> None:
        now_s = time.monotonic()
        reach, self._moved_s = self.speeds * (now_s - self._moved_s) / _TICK_S, now_s
        ramped = self._targets.clip(self._positions - reach, self._positions + reach)
        ramps = (self.speeds > 0) & (self._positions > 0) & (self._targets > 0)
        positions = np.where(ramps, ramped, self._targets)
        if (positions != self._positions).any():
            self._positions = positions
            self._to_cells(positions / STEPS_PER_US)

    def _take(self, byte: int) -> bytes:
        starts = byte >= 0x80
        if starts == bool(self._packet):  # a command cut short, or data with no command
            self.fail(_PROTOCOL_ERROR)
            if not starts:
                return b""
        packet = self._packet = self._packet + bytes([byte])
        addressed = packet[0] == ADDRESSED
        if addressed and len(packet) < 3:
            return b""
        command, data = (packet[2] | 0x80, packet[3:]) if addressed else (packet[0], packet[1:])
        size = _DATA_BYTES.get(command)
        if command == MaestroCommand.SET_TARGETS and len(self._targets) > MICRO_CHANNELS:
            size = 2 + 2 * (data[0] if data else 0)
        if size is None:
            self.fail(_PROTOCOL_ERROR)
        elif len(data) == size + self.crc:
            self._packet = b""
            if self.crc and crc7(packet[:-1]) != packet[-1]:
                self.fail(_CRC_ERROR)
            elif not addressed or packet[1] == self.device:
                return self._execute(command, data[:size])
        return b""

    def _execute(self, command: int, data: bytes) -> bytes:
        if command == MaestroCommand.GET_ERRORS:
            errors, self._errors = self._errors, 0
            return errors.to_bytes(2, "little")
        if command == _GET_MOVING:
            return bytes([bool((self._positions != self._targets).any())])
        if command == _GO_HOME:
            self.fail(0)
            return b""
        return self._execute_on_channels(
            command, data[1:] if command == MaestroCommand.SET_TARGETS else data
        )

    def _execute_on_channels(self, command: int, data: bytes) -> bytes:
        first, values = data[0], np.array(list(data[1:])).reshape(-1, 2) @ [1, 128]
        channels = slice(first, first + len(values))
        if max(channels.stop, first + 1) > len(self._targets):
            self.fail(_PROTOCOL_ERROR)
        elif command == MaestroCommand.GET_POSITION:
            return int(self._positions[first]).to_bytes(2, "little")
        elif command == _SET_SPEED:
            self.speeds[channels] = values
        else:
            least, most = (STEPS_PER_US * (us - us % LIMIT_STEP_US) for us in self.limits_us)
            self._targets[channels] = np.where(values, values.clip(least, most), 0)
            self._move()
        return b""


def emulate(wiring: Wiring, cells: EmulatedCells) -> EmulatedMaestro:
    spec = wiring.spec
    assert isinstance(spec, MaestroSpec)
    maestro = EmulatedMaestro(
        spec.channels, lambda pulses_us: cells.drive(wiring.elements, pulses_us[wiring.channels])
    )
    maestro.crc = spec.crc
    if spec.device is not None:
        maestro.device = spec.device
    return maestro
