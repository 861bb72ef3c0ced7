"""A board under simavr, wired to the emulator's register-level chips."""

from dataclasses import dataclass, field

import numpy as np

from firmware.sim.chip import Chip, Event
from reflectra_controller.boards.drivers.reflectra import ReflectraSpec
from reflectra_controller.boards.spec import Wiring
from reflectra_controller.emulator.boards.i2c import I2cBus, NoAcknowledge
from reflectra_controller.emulator.boards.reflectra import circuit
from reflectra_controller.emulator.boards.spi import SerialLoad
from reflectra_controller.emulator.cells import EmulatedCells
from reflectra_controller.firmware.image import flash_image

BAUD = 500_000

_STILL_S = 0.005  # longer than the firmware ever computes without touching a wire
_LONGEST_S = 2.0


@dataclass
class Transfer:
    """The bytes from one I2C address to the next START or STOP."""

    address: int
    reading: bool
    data: bytearray = field(default_factory=bytearray)


class SimulatedBoard:
    """A `Device`. Its time passes only while it has work, so the host's speed changes nothing."""

    def __init__(
        self, bus: I2cBus, load: SerialLoad, baud: int = BAUD, image: bytes | None = None
    ) -> None:
        """With no `image`, it runs what `reflectra flash` writes for the host's `baud`."""
        self.bus = bus
        self.load = load
        self.transfers: list[Transfer] = []  # acknowledged ones, since the host last sent
        self.last_stop_s = 0.0
        self.restarts = 0  # not counting the reset pin
        self._open: Transfer | None = None
        self._sent = bytearray()
        self.chip = Chip(image or flash_image(baud), baud, self._hear)
        self.settle()

    def opened(self) -> None:
        self.chip.reset()
        self.settle()

    def receive(self, data: bytes) -> None:
        self.transfers = []
        for byte in data:
            while not self.chip.send(byte):
                self.settle()
        self.settle()

    def transmit(self) -> bytes:
        sent, self._sent = self._sent, bytearray()
        return bytes(sent)

    def settle(self) -> None:
        self.chip.run(_LONGEST_S, until_still_s=_STILL_S)

    def _hear(self, event: Event, value: int) -> int:
        match event:
            case Event.SERIAL_BYTE:
                self._sent.append(value)
            case Event.I2C_ADDRESS:
                return self._begin(Transfer(value >> 1, reading=bool(value & 1)))
            case Event.I2C_WRITE if self._open:
                self._open.data.append(value)
                return True
            case Event.I2C_READ if self._open:
                self._open.data += self.bus.chips[self._open.address].read(1)
                return self._open.data[-1]
            case Event.I2C_STOP:
                self._end()
                self.last_stop_s = self.chip.now_s
            case Event.CLOCKED_BIT:
                self.load.shift(np.array([value]))
            case Event.LATCH:
                self.load.latch(value)
            case Event.OUTPUT_ENABLE:
                self.load.enable(bool(value))
            case Event.RESTART:
                self.restarts += 1
        return 0

    def _begin(self, transfer: Transfer) -> bool:
        self._end()
        try:
            self.bus.write(transfer.address, b"")
        except NoAcknowledge:
            return False
        self._open = transfer
        self.transfers.append(transfer)
        return True

    def _end(self) -> None:
        transfer, self._open = self._open, None
        if transfer and not transfer.reading:
            self.bus.write(transfer.address, bytes(transfer.data))


def simulate(wiring: Wiring, cells: EmulatedCells) -> SimulatedBoard:
    assert isinstance(wiring.spec, ReflectraSpec)
    return SimulatedBoard(*circuit(wiring, cells), baud=wiring.spec.baud)
