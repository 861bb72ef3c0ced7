"""An I2C bus, and the PCA9685 on it, register by register as in its data sheet."""

from collections.abc import Callable

import numpy as np

from reflectra_controller.boards.drivers import pca9685
from reflectra_synthesis.arrays import Reals

MODE1, MODE2, LED0, ALL_LED, PRE_SCALE = 0x00, 0x01, 0x06, 0xFA, 0xFE
RESTART, EXTERNAL_CLOCK, AUTO_INCREMENT, SLEEP, ALL_CALL = 0x80, 0x40, 0x20, 0x10, 0x01
INVERT, TOTEM_POLE = 0x10, 0x04
FULL = 0x1000  # bit 4 of ON_H or OFF_H
GENERAL_CALL, SOFTWARE_RESET = 0x00, b"\x06"
_LED_END = LED0 + 4 * pca9685.CHANNELS


class EmulatedPca9685:
    """`changed` is called whenever the pulses may have changed."""

    def __init__(self, oscillator_mhz: float, changed: Callable[[Reals], None]) -> None:
        self._oscillator_mhz = oscillator_mhz
        self._changed = changed
        self.answering = True
        self.reset()

    def reset(self) -> None:
        self.registers = bytearray(256)
        self.registers[:LED0] = b"\x11\x04\xe2\xe4\xe8\xe0"
        self.registers[LED0:_LED_END] = b"\x00\x00\x00\x10" * pca9685.CHANNELS
        self.registers[PRE_SCALE] = 0x1E
        self._pointer = 0
        self._changed(self.pulses_us())

    def write(self, data: bytes) -> None:
        """One transaction: a register's number, then values. Outputs change at its STOP."""
        if data:
            self._pointer = data[0]
        for value in data[1:]:
            self._store(self._pointer, value)
            self._advance()
        if len(data) > 1:
            self._changed(self.pulses_us())

    def read(self, count: int) -> bytes:
        values = bytearray()
        for _ in range(count):
            values.append(self.registers[self._pointer])
            self._advance()
        return bytes(values)

    def pulses_us(self) -> Reals:
        """(16,) high time in each period. Nothing drives the external clock's pin."""
        if self.registers[MODE1] & (SLEEP | RESTART | EXTERNAL_CLOCK):
            return np.zeros(pca9685.CHANNELS)
        on, off = np.frombuffer(self.registers[LED0:_LED_END], "<u2").reshape(-1, 2).T.astype(int)
        high = np.where(on & FULL, pca9685.COUNTS, (off - on) % pca9685.COUNTS)
        high = np.where(off & FULL, 0, high)
        if self.registers[MODE2] & INVERT:
            high = pca9685.COUNTS - high
        count_us = (self.registers[PRE_SCALE] + 1) / self._oscillator_mhz
        return np.asarray(high * count_us, float)

    def _store(self, register: int, value: int) -> None:
        registers = self.registers
        if register == MODE1:
            # Sleep with channels running sets RESTART, and writing a one to it clears it.
            halted = value & SLEEP and self.pulses_us().any()
            waiting = registers[MODE1] & RESTART and not value & RESTART
            # EXTCLK is set only in sleep, and only a reset clears it.
            clock = registers[MODE1] | (value if registers[MODE1] & value & SLEEP else 0)
            kept = clock & EXTERNAL_CLOCK | (RESTART if halted or waiting else 0)
            registers[MODE1] = value & ~(RESTART | EXTERNAL_CLOCK) | kept
        elif register == PRE_SCALE:
            if registers[MODE1] & SLEEP:
                registers[PRE_SCALE] = max(value, pca9685.MIN_PRESCALE)
        elif ALL_LED <= register < PRE_SCALE:
            for each in range(LED0 + register - ALL_LED, _LED_END, 4):
                self._store(each, value)
        elif LED0 <= register < _LED_END:
            registers[register] = value & 0x1F if register % 2 else value
            registers[MODE1] &= ~RESTART
        elif register < LED0:
            registers[register] = value & (0x1F if register == MODE2 else 0xFE)

    def _advance(self) -> None:
        if self.registers[MODE1] & AUTO_INCREMENT:
            wraps = self._pointer == _LED_END - 1 or self._pointer >= PRE_SCALE
            self._pointer = 0 if wraps else self._pointer + 1


class NoAcknowledge(Exception):
    """Nothing answered at that address."""


class BusStuck(Exception):
    """A line is held low."""


class I2cBus:
    def __init__(self, chips: dict[int, EmulatedPca9685]) -> None:
        self.chips = chips
        self.stuck = False
        self.bytes_moved = 0  # addresses included

    def write(self, address: int, data: bytes) -> None:
        for chip in self._addressed(address, len(data)):
            if address != GENERAL_CALL:
                chip.write(data)
            elif data == SOFTWARE_RESET:
                chip.reset()

    def read(self, address: int, register: int, count: int) -> bytes:
        self.write(address, bytes([register]))
        return self._addressed(address, count)[0].read(count)

    def _addressed(self, address: int, length: int) -> list[EmulatedPca9685]:
        if self.stuck:
            raise BusStuck
        self.bytes_moved += 1 + length
        listeners = [
            chip
            for own, chip in self.chips.items()
            if chip.answering
            and (
                address in (own, GENERAL_CALL)
                or (address == pca9685.ALL_CALL_ADDRESS and chip.registers[MODE1] & ALL_CALL)
            )
        ]
        if not listeners:
            raise NoAcknowledge
        return listeners
