"""An emulated board that runs Reflectra's firmware, and its chips wired to the cells."""

import time
from collections.abc import Callable

import numpy as np

from reflectra_controller.boards.drivers import pca9685
from reflectra_controller.boards.drivers.reflectra import ReflectraSpec
from reflectra_controller.boards.spec import Wiring
from reflectra_controller.emulator.boards.firmware import Firmware
from reflectra_controller.emulator.boards.i2c import EmulatedPca9685, I2cBus
from reflectra_controller.emulator.boards.serial_board import SerialBoard
from reflectra_controller.emulator.boards.spi import Pe44820s, SerialLoad, ShiftRegisters
from reflectra_controller.emulator.cells import EmulatedCells
from reflectra_synthesis.arrays import Integers, Reals

# What a bootloader at another baud rate looks like: it ends in the middle of a frame.
_BOOT_NOISE = b"\x00\xf8\x80\x00\x00\x78\xfe\x14\x10"


class EmulatedBoard(SerialBoard):
    """A `Device`. Faults are caused through its attributes, its lines, its bus and `reset`."""

    def __init__(
        self, bus: I2cBus, load: SerialLoad, now_s: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__(now_s)
        self.bus = bus
        self.load = load
        self.resets_on_open = True  # as an Uno or a Nano does
        self.boot_s = 0.0  # how long the bootloader keeps the port
        self._now_s = now_s
        self._firmware = Firmware(bus, load, now_s)
        self._ready_s = now_s()

    def _restart(self) -> None:
        self._firmware = Firmware(self.bus, self.load, self._now_s)
        self._ready_s = self._now_s() + self.boot_s
        self.outbound.put(_BOOT_NOISE)

    def _run(self, arrived: bytes) -> None:
        if self._now_s() >= self._ready_s:
            self.outbound.put(self._firmware.receive(arrived))


def emulate(wiring: Wiring, cells: EmulatedCells) -> EmulatedBoard:
    return EmulatedBoard(*circuit(wiring, cells))


def circuit(wiring: Wiring, cells: EmulatedCells) -> tuple[I2cBus, SerialLoad]:
    """The chips that the bench file describes, with their outputs wired to the cells."""
    spec = wiring.spec
    assert isinstance(spec, ReflectraSpec)
    if wiring.bits is None:
        chips = {
            chip.address: EmulatedPca9685(chip.oscillator_mhz, _servo_wires(wiring, cells, index))
            for index, chip in enumerate(spec.chips_in_use(wiring))
        }
        return I2cBus(chips), ShiftRegisters(0, lambda pins: None)
    bits = wiring.bits

    def to_cells(words: Integers) -> None:
        cells.drive(wiring.elements, words[wiring.channels].astype(float))

    if spec.shifter == "pe44820":
        return I2cBus({}), Pe44820s(
            wiring.channel_count, lambda words: to_cells((words & 0xFF) >> (8 - bits))
        )
    register_bits = spec.register_bits or bits

    def from_pins(pins: Integers | None) -> None:
        if pins is None:
            to_cells(np.zeros(wiring.channel_count, np.int64))
            return
        levels = pins.reshape(-1, register_bits)[:, :: -1 if spec.lsb_first else 1] ^ spec.invert
        to_cells(levels[:, :bits] @ (1 << np.arange(bits)))

    return I2cBus({}), ShiftRegisters(wiring.channel_count * register_bits, from_pins)


def _servo_wires(wiring: Wiring, cells: EmulatedCells, chip: int) -> Callable[[Reals], None]:
    own = wiring.channels // pca9685.CHANNELS == chip
    elements, pins = wiring.elements[own], wiring.channels[own] % pca9685.CHANNELS
    return lambda pulses_us: cells.drive(elements, pulses_us[pins])
