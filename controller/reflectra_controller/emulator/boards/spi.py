"""The chips on the clock, data and latch lines: shift registers, or PE44820s."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from reflectra_controller.boards.firmware.protocol import PE44820_ADDRESSES, PE44820_BITS
from reflectra_synthesis.arrays import Integers

PE44820_FRAME_BITS = 13


class SerialLoad(Protocol):
    def shift(self, bits: Integers) -> None:
        """Clock these bits in, in this order."""

    def latch(self, line: int) -> None:
        """Pulse a latch line."""

    def enable(self, on: bool) -> None:
        """Set the output-enable line."""


class ShiftRegisters:
    """A chain such as 74HC595s. `changed` gets its pins' levels, the nearest pin first."""

    def __init__(self, length: int, changed: Callable[[Integers | None], None]) -> None:
        self._shifted: Integers = np.zeros(length, np.int64)
        self._held: Integers = self._shifted
        self._enabled = False
        self._changed = changed

    @property
    def pins(self) -> Integers | None:
        """None while the outputs are disabled."""
        return self._held if self._enabled else None

    def shift(self, bits: Integers) -> None:
        self._shifted = np.concatenate([bits[::-1], self._shifted])[: len(self._shifted)]

    def latch(self, line: int) -> None:
        if line == 0:
            self._held = self._shifted
            self._changed(self.pins)

    def enable(self, on: bool) -> None:
        self._enabled = on
        self._changed(self.pins)


class Pe44820s:
    """Shifter n has address n mod 16 on latch line n div 16. `changed` gets their 9-bit words."""

    def __init__(self, count: int, changed: Callable[[Integers], None]) -> None:
        self.words: Integers = np.zeros(count, np.int64)
        self._frame = 0
        self._changed = changed

    def shift(self, bits: Integers) -> None:
        for bit in bits.tolist():
            self._frame = self._frame >> 1 | bit << (PE44820_FRAME_BITS - 1)

    def latch(self, line: int) -> None:
        address, word = divmod(self._frame, 1 << PE44820_BITS)
        if (index := line * PE44820_ADDRESSES + address) < len(self.words):
            self.words[index] = word
            self._changed(self.words)

    def enable(self, on: bool) -> None:
        """A PE44820 has no such pin."""
