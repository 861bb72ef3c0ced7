"""An emulated OpenSourceRIS with firmware 1.1, which ignores whatever it does not understand."""

import re
import time
from collections.abc import Callable

import numpy as np

from reflectra_controller.boards.drivers.opensourceris import ELEMENTS
from reflectra_controller.boards.spec import Wiring
from reflectra_controller.emulator.boards.serial_board import SerialBoard
from reflectra_controller.emulator.cells import EmulatedCells
from reflectra_synthesis.arrays import Reals

_BANNER = (
    b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.:   0\n"
    b"Row count: 16\nColumn count: 16\n\n#READY!\n"
)
_BUFFER_BYTES = 128
_UNFINISHED = re.compile(rb"![0-9A-Z=-]*|\?[A-Z]*")
_FIXED_REPLIES = {b"?VEXT": b"#00.00 V\n", b"?SERIALNO": b"#SerNo:   0\n"}


class EmulatedRis(SerialBoard):
    def __init__(self, to_cells: Callable[[Reals], None]) -> None:
        super().__init__()
        self.boot_s = 0.0  # it ignores input for this long before the banner
        self.debug = False  # built to print a line of free text after each message
        self.pattern = b"0" * (ELEMENTS // 4)
        self._to_cells = to_cells
        self._message = b""
        self._banner_due_s: float | None = None

    def show(self, pattern: bytes) -> None:
        """Latch 64 hex digits, as a command over USB or Bluetooth does."""
        self.pattern = pattern
        bits = np.unpackbits(np.frombuffer(bytes.fromhex(pattern.decode()), np.uint8))
        self._to_cells(bits.astype(float))

    def _restart(self) -> None:
        self.show(b"0" * (ELEMENTS // 4))
        self._message = b""
        self._banner_due_s = time.monotonic() + self.boot_s

    def _run(self, arrived: bytes) -> None:
        if self._banner_due_s is not None:
            if time.monotonic() < self._banner_due_s:
                return
            self._banner_due_s = None
            self.outbound.put(_BANNER)
        for byte in arrived.upper():
            if byte == ord("\n") and self._message:
                message, self._message = self._message, b""
                self.outbound.put(self._answer(message))
                if self.debug:
                    self.outbound.put(b"Message handled, flags are cleared\n")
                return  # what came with it arrived while the board was busy, and is lost
            self._message += bytes([byte])
            if len(self._message) > 1 + _BUFFER_BYTES or not _UNFINISHED.fullmatch(self._message):
                self._message = b""

    def _answer(self, message: bytes) -> bytes:
        if re.fullmatch(rb"!0X[0-9A-F]{64}", message):
            self.show(message[3:])
            return b"#OK\n"
        if re.fullmatch(rb"!BT-KEY=[0-9]{6}", message):
            return b"#OK\n"
        if message == b"?PATTERN":
            return b"#0X" + self.pattern + b"\n"
        if message == b"!RESET":
            self._restart()
        return _FIXED_REPLIES.get(message, b"")


def emulate(wiring: Wiring, cells: EmulatedCells) -> EmulatedRis:
    return EmulatedRis(lambda bits: cells.drive(wiring.elements, bits[wiring.channels]))
