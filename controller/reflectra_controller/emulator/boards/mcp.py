"""The MCP4728 DAC and the MCP23017 port expander, register by register."""

from collections.abc import Callable

import numpy as np

from reflectra_controller.boards.drivers import mcp4728
from reflectra_synthesis.arrays import Reals

_COMMAND, _SINGLE_WRITE = 0xF8, 0x58
_READY, _POWERED = 0x80, 0x40
_POWER_DOWN = 0x6000

IODIR, IOCON, GPIO, OLAT = 0x00, 0x0A, 0x12, 0x14
_BANK, _BYTE_MODE = 0x80, 0x20
_REGISTERS = 0x16


class EmulatedMcp4728:
    """Knows the multi-write and single-write commands. `changed` gets the four outputs in volts."""

    def __init__(self, address: int, supply_v: float, changed: Callable[[Reals], None]) -> None:
        self._address = address
        self._supply_v = supply_v
        self._changed = changed
        self.answering = True
        self.eeprom = [mcp4728.INTERNAL_REFERENCE] * mcp4728.CHANNELS
        self.reset()

    def reset(self) -> None:
        self.registers = list(self.eeprom)
        self._changed(self.outputs_v())

    def write(self, data: bytes) -> None:
        for at in range(0, len(data) - 2, 3):
            command, channel = data[at] & _COMMAND, data[at] >> 1 & 3
            if command not in (mcp4728.MULTI_WRITE, _SINGLE_WRITE):
                break
            self.registers[channel] = int.from_bytes(data[at + 1 : at + 3], "big")
            if command == _SINGLE_WRITE:
                self.eeprom[channel] = self.registers[channel]
        self._changed(self.outputs_v())

    def read(self, count: int) -> bytes:
        reply = b""
        for channel, copies in enumerate(zip(self.registers, self.eeprom, strict=True)):
            status = bytes([_READY | _POWERED | channel << 4 | self._address & 7])
            reply += b"".join(status + value.to_bytes(2, "big") for value in copies)
        return (reply * (count // len(reply) + 1))[:count]

    def outputs_v(self) -> Reals:
        registers = np.array(self.registers)
        internal_v = mcp4728.INTERNAL_REFERENCE_V * np.where(registers & mcp4728.DOUBLE, 2, 1)
        full_scale_v = np.where(registers & mcp4728.INTERNAL_REFERENCE, internal_v, self._supply_v)
        codes = np.where(registers & _POWER_DOWN, 0, registers % mcp4728.CODES)
        return np.asarray(full_scale_v * codes / mcp4728.CODES, float)


class EmulatedMcp23017:
    """`changed` gets the levels of the 16 pins. Resistors hold an input at its bit of `pulled`."""

    def __init__(self, pulled: int, changed: Callable[[int], None]) -> None:
        self._pulled = pulled
        self._changed = changed
        self.answering = True
        self.reset()

    def reset(self) -> None:
        self.registers = bytearray(b"\xff\xff".ljust(_REGISTERS, b"\0"))  # in the unbanked order
        self._pointer = 0
        self._changed(self.levels())

    def write(self, data: bytes) -> None:
        if data:
            self._pointer = data[0]
        for value in data[1:]:
            register = self._next_register()
            pair = register & ~1
            if pair == IOCON:
                self.registers[IOCON : IOCON + 2] = [value, value]
            else:
                self.registers[register + (OLAT - GPIO) * (pair == GPIO)] = value
            self.registers[GPIO : GPIO + 2] = self.levels().to_bytes(2, "little")
            self._changed(self.levels())

    def read(self, count: int) -> bytes:
        return bytes(self.registers[self._next_register()] for _ in range(count))

    def levels(self) -> int:
        latch, inputs = (
            int.from_bytes(self.registers[at : at + 2], "little") for at in (OLAT, IODIR)
        )
        return latch & ~inputs | self._pulled & inputs

    def _next_register(self) -> int:
        pointer, mode = self._pointer, self.registers[IOCON]
        if not mode & _BYTE_MODE:
            self._pointer += 1
        elif not mode & _BANK:
            self._pointer ^= 1
        # Banked, port A's registers count from 0x00 and port B's from 0x10.
        return (2 * (pointer & 0x0F) + (pointer >> 4) if mode & _BANK else pointer) % _REGISTERS
