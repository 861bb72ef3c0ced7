"""An emulated I2C bus of the host, and the chips on it wired to the cells."""

import threading
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from reflectra_controller.boards.drivers import mcp4728, pca9685
from reflectra_controller.boards.drivers.mcp4728 import Mcp4728Spec
from reflectra_controller.boards.drivers.mcp23017 import Mcp23017Spec
from reflectra_controller.boards.drivers.pca9685 import Pca9685Spec
from reflectra_controller.boards.spec import Wiring
from reflectra_controller.emulator.boards.i2c import EmulatedPca9685
from reflectra_controller.emulator.boards.mcp import EmulatedMcp4728, EmulatedMcp23017
from reflectra_controller.emulator.cells import EmulatedCells
from reflectra_controller.links.i2c_bus import HEADER, I2cStatus
from reflectra_synthesis.arrays import Reals

_SUPPLY_V = 5.0


class EmulatedChip(Protocol):
    answering: bool

    def reset(self) -> None: ...

    def write(self, data: bytes) -> None: ...

    def read(self, count: int) -> bytes: ...


class I2cAdapter:
    """A `Device`. Faults are caused through `stuck`, `reset` and its `chips`."""

    def __init__(self, chips: Mapping[int, EmulatedChip]) -> None:
        self.chips = dict(chips)
        self.stuck = False
        self._lock = threading.Lock()
        self._requests = self._replies = b""

    def reset(self) -> None:
        """The chips' supply dips."""
        with self._lock:
            for chip in self.chips.values():
                chip.reset()

    def opened(self) -> None:
        with self._lock:
            self._requests = self._replies = b""

    def receive(self, data: bytes) -> None:
        with self._lock:
            self._requests += data
            while len(self._requests) >= HEADER.size:
                address, length, count = HEADER.unpack_from(self._requests)
                end = HEADER.size + length
                if len(self._requests) < end:
                    break
                self._replies += self._transfer(address, self._requests[HEADER.size : end], count)
                self._requests = self._requests[end:]

    def transmit(self) -> bytes:
        with self._lock:
            replies, self._replies = self._replies, b""
            return replies

    def _transfer(self, address: int, data: bytes, count: int) -> bytes:
        if self.stuck:
            return bytes([I2cStatus.STUCK])
        chip = self.chips.get(address)
        if chip is None or not chip.answering:
            return bytes([I2cStatus.NO_ACKNOWLEDGE])
        if data:
            chip.write(data)
        return bytes([I2cStatus.DONE]) + chip.read(count)


def emulate_pca9685(wiring: Wiring, cells: EmulatedCells) -> I2cAdapter:
    spec = wiring.spec
    assert isinstance(spec, Pca9685Spec)
    return I2cAdapter(
        {
            spec.chips[number].address: EmulatedPca9685(spec.chips[number].oscillator_mhz, drive)
            for number, drive in _wires(wiring, cells, pca9685.CHANNELS).items()
        }
    )


def emulate_mcp4728(wiring: Wiring, cells: EmulatedCells) -> I2cAdapter:
    spec = wiring.spec
    assert isinstance(spec, Mcp4728Spec)

    def chip(address: int, drive: Callable[[Reals], None]) -> EmulatedMcp4728:
        supply_v = spec.supply_v or _SUPPLY_V
        return EmulatedMcp4728(
            address, supply_v, lambda volts: drive(spec.offset_v + spec.gain * volts)
        )

    wires = _wires(wiring, cells, mcp4728.CHANNELS)
    return I2cAdapter({spec.chips[n]: chip(spec.chips[n], drive) for n, drive in wires.items()})


def emulate_mcp23017(wiring: Wiring, cells: EmulatedCells) -> I2cAdapter:
    spec = wiring.spec
    assert isinstance(spec, Mcp23017Spec)
    layout = spec.layout(wiring.bits)

    def chip(drive: Callable[[Reals], None]) -> EmulatedMcp23017:
        pulled = 0xFFFF * spec.invert  # to word 0
        return EmulatedMcp23017(pulled, lambda levels: drive(np.array(layout.words(levels), float)))

    wires = _wires(wiring, cells, layout.per_chip)
    return I2cAdapter({spec.chips[number]: chip(drive) for number, drive in wires.items()})


def _wires(
    wiring: Wiring, cells: EmulatedCells, per_chip: int
) -> dict[int, Callable[[Reals], None]]:
    """For each chip in use, what takes its outputs to the cells."""
    numbers, channels = np.divmod(wiring.channels, per_chip)

    def wire(number: int) -> Callable[[Reals], None]:
        elements, own = wiring.elements[numbers == number], channels[numbers == number]
        return lambda outputs: cells.drive(elements, outputs[own])

    return {number: wire(number) for number in np.unique(numbers).tolist()}
