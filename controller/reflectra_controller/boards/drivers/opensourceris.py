"""`driver = "opensourceris"`: a 16 x 16 one-bit OpenSourceRIS. It never reports an error."""

import re
import threading
import time

import numpy as np
from pydantic import Field

from reflectra_controller.boards.board import SelfStaging
from reflectra_controller.boards.spec import BoardSpec, Wiring
from reflectra_controller.errors import DeviceError, Halted, check_halt
from reflectra_controller.links.counting import count_retry
from reflectra_controller.links.serial_port import SerialPort
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.errors import InputError

ELEMENTS = 256

_ATTEMPTS = 6
_BAUD = 115_200
_BOOT_S = 3.0
_READ_SLICE_S = 0.02  # longer than the 16 ms for which an FTDI chip holds a short reply
_LONGEST_LINE = 256
_ALL_OFF = b"0" * (ELEMENTS // 4)
_QUERY = b"?Pattern\n"
_CLEAR_BUFFER = b"\r"  # discards a fragment in the board's buffer, where a line feed would run it
_OK = re.compile(rb"#(OK)$")
_PATTERN = re.compile(rb"#0X([0-9A-F]{64})$")
_VERSION = re.compile(rb"FIRMWARE VERSION: *([0-9.]{1,12})$")
_RESTARTED = "it has restarted and every cell is off: check its supply and cable"


class OpenSourceRis(SelfStaging):
    """Patterns are held as on the wire: 64 hex digits, with channel 0 in the top bit."""

    def __init__(self, link: Transport, channels: Integers, reply_s: float) -> None:
        self._link = link
        self._channels = channels
        self._reply_s = reply_s
        self._firmware = "OpenSourceRIS"
        self._latched: bytes | None = None
        self._partial = b""
        self._synchronised = False  # the last request was answered
        self._debug_build = False  # a debug build, which stays busy for a line after each reply

    def connect(self, halt: threading.Event) -> str:
        self.close()
        self._link.open()
        deadline = time.monotonic() + _BOOT_S
        while self._ask(_QUERY, _PATTERN, halt) is None:
            if time.monotonic() >= deadline:
                raise DeviceError(
                    f"no OpenSourceRIS answered ?Pattern within {_BOOT_S:g} s: "
                    "check the port and the supply, or unplug it and plug it in again"
                )
        return self._firmware

    def close(self) -> None:
        self._latched, self._partial = None, b""
        self._synchronised = self._debug_build = False
        self._link.close()

    def stage(self, outputs: Reals, halt: threading.Event) -> None:
        """The board cannot stage a pattern, so this only checks the current pattern."""
        self._check(halt)

    def latch(self, outputs: Reals, halt: threading.Event) -> None:
        bits = np.zeros(ELEMENTS, np.uint8)
        bits[self._channels] = outputs
        self._set(np.packbits(bits).tobytes().hex().upper().encode(), halt)

    def stop(self, *, release: bool) -> None:
        if release:
            self._latched = None
            self._set(_ALL_OFF, threading.Event())

    def poll(self) -> None:
        self._check(threading.Event())

    def _set(self, pattern: bytes, halt: threading.Event) -> None:
        """There is no checksum, so #OK proves little: only the read-back counts."""
        held = None
        try:
            for attempt in range(_ATTEMPTS):
                count_retry(self._link, attempt)
                if self._ask(b"!0x" + pattern + b"\n", _OK, halt):
                    held = self._read_pattern(halt)
                    if held == pattern:
                        self._latched = pattern
                        return
        except Halted:
            self._latched = None
            raise
        if held is None:
            raise _no_answer("a pattern")
        raise DeviceError(
            f"it read back another pattern than was sent, in {_ATTEMPTS} tries: "
            "check its cable, and that nothing controls it over Bluetooth"
        )

    def _check(self, halt: threading.Event) -> None:
        for _ in range(_ATTEMPTS):  # a difference may be no more than a damaged reply
            held = self._read_pattern(halt)
            if self._latched in (None, held):
                return
        if held == _ALL_OFF:
            raise DeviceError(_RESTARTED)
        raise DeviceError(
            "its pattern is not the one last sent: is something controlling it over Bluetooth?"
        )

    def _read_pattern(self, halt: threading.Event) -> bytes:
        for attempt in range(_ATTEMPTS):
            count_retry(self._link, attempt)
            if pattern := self._ask(_QUERY, _PATTERN, halt):
                return pattern
        raise _no_answer("?Pattern")

    def _ask(self, request: bytes, reply: re.Pattern[bytes], halt: threading.Event) -> bytes | None:
        """Send once. Returns the reply's value, or None if no reply came."""
        if not self._synchronised or self._debug_build:
            self._wait_for_quiet(halt)
        check_halt(halt)
        self._link.write(request if self._synchronised else _CLEAR_BUFFER + request)
        self._synchronised = False
        deadline = time.monotonic() + self._reply_s
        while True:
            left_s = deadline - time.monotonic()
            # Read once more after the deadline, in case it was this thread that was late.
            for line in self._lines(self._link.read(min(max(left_s, 0), _READ_SLICE_S))):
                if found := reply.search(line):
                    self._synchronised = True
                    return found[1]
            if left_s <= 0:
                return None
            check_halt(halt)

    def _wait_for_quiet(self, halt: threading.Event) -> None:
        """The board loses a request that comes while it is still sending."""
        deadline = time.monotonic() + self._reply_s
        while data := self._link.read(_READ_SLICE_S):
            self._lines(data)
            if halt.is_set() or time.monotonic() >= deadline:
                return

    def _lines(self, data: bytes) -> list[bytes]:
        """The lines that `data` completes, after handling any unsolicited messages."""
        *whole, partial = (self._partial + data).upper().split(b"\n")
        self._partial = partial[-_LONGEST_LINE:]
        lines = [line.strip() for line in whole]
        for line in lines:
            if version := _VERSION.search(line):
                self._firmware = f"OpenSourceRIS {version[1].decode()}"
            elif line.endswith(b"#READY!"):
                self._debug_build = False
                if self._latched is not None:
                    raise DeviceError(_RESTARTED)
            elif b"FLAGS ARE CLEARED" in line:
                self._debug_build = True
        return lines


def _no_answer(request: str) -> DeviceError:
    return DeviceError(f"no answer to {request} in {_ATTEMPTS} tries: check its cable and supply")


class OpenSourceRisSpec(BoardSpec):
    emulator = "reflectra_controller.emulator.boards.opensourceris:emulate"
    drives = frozenset({"word"})

    reply_timeout_s: float = Field(default=0.3, ge=0.01, le=5)

    def capacity(self, bits: int | None) -> int:
        if bits != 1:
            raise InputError(
                'an OpenSourceRIS has one-bit cells: set [cell] to kind = "shifter" and bits = 1'
            )
        return ELEMENTS

    def link(self) -> Transport:
        return SerialPort(self.port, _BAUD)

    def board(self, link: Transport, wiring: Wiring) -> OpenSourceRis:
        count = len(wiring.elements)
        if count < ELEMENTS and not self.given("wiring", "elements"):
            raise InputError(
                f"an OpenSourceRIS has 16 x 16 cells, but the antenna leaves it {count}: "
                "correct the lattice, or say which cells are used with a wiring table"
            )
        return OpenSourceRis(link, wiring.channels, self.reply_timeout_s)


SPEC = OpenSourceRisSpec
