"""`driver = "maestro"`: a Pololu Maestro. It acknowledges nothing, so every write is read back."""

import threading
import time
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np
from pydantic import Field

from reflectra_controller.boards.board import SelfStaging
from reflectra_controller.boards.spec import BoardSpec, Wiring
from reflectra_controller.errors import DeviceError, check_halt
from reflectra_controller.links.counting import count_retry
from reflectra_controller.links.serial_port import SerialPort
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Integers, Reals

ADDRESSED = 0xAA
LIMIT_STEP_US = 16  # of a channel's Min and Max
MICRO_CHANNELS = 6
STEPS_PER_US = 4

_ATTEMPTS = 4
_MAX_REQUEST_BYTES = 300  # 24 targets and their read-back, addressed and with CRCs
_READ_SLICE_S = 0.02
_STALL_S = 0.25  # a pulse that has not changed for this long is no longer ramping
_LINE_FAULT = "check its cable and the baud rate"
_SCRIPT_FAULT = "its script failed: erase it in Maestro Control Center"
_ERRORS = [  # by bit
    f"a byte was damaged: {_LINE_FAULT}",
    "its UART overran: lower baud",
    "its receive buffer filled: lower baud",
    "a CRC was wrong: check its cable, and that `crc` matches its Enable CRC setting",
    "a command was cut short or unknown: check its cable, and `channels`, `device` and `crc`",
    "its serial timeout ran out: set that to 0 in Maestro Control Center",
    *[_SCRIPT_FAULT] * 3,
]


class MaestroCommand(IntEnum):
    SET_TARGET = 0x84
    SET_TARGETS = 0x9F  # not on the Micro
    GET_POSITION = 0x90
    GET_ERRORS = 0xA1


def crc7(packet: bytes) -> int:
    crc = 0
    for byte in packet:
        crc ^= byte
        for _ in range(8):
            crc = (crc ^ 0x91 if crc & 1 else crc) >> 1
    return crc


@dataclass(frozen=True)
class Framing:
    device: int | None  # None for the compact form
    crc: bool

    def packet(self, command: MaestroCommand, *data: int) -> bytes:
        head = [command] if self.device is None else [ADDRESSED, self.device, command & 0x7F]
        packet = bytes([*head, *data])
        return packet + bytes([crc7(packet)]) if self.crc else packet


class Maestro(SelfStaging):
    """Targets are in quarters of a microsecond, in the order of the wiring."""

    def __init__(self, link: Transport, wiring: Wiring, framing: Framing, reply_s: float) -> None:
        self._link = link
        self._wiring = wiring
        self._framing = framing
        self._reply_s = reply_s
        self._latched: Integers | None = None
        self._synchronised = False  # every reply that was asked for has been read

    def connect(self, halt: threading.Event) -> str:
        self.close()
        self._link.open()
        # Reading clears the errors of earlier hosts, such as a modem probe.
        if self._ask(self._framing.packet(MaestroCommand.GET_ERRORS), 1, halt) is None:
            raise DeviceError(
                "no Maestro answered: in Maestro Control Center, change its serial mode from "
                '"UART, detect baud rate" to "USB Dual Port"; use the first of its two ports; '
                "and check that `device` and `crc` match its settings"
            )
        if self._ask(self._position_request(self._wiring.channel_count - 1), 1, halt) is None:
            raise DeviceError(
                f"it has no channel {self._wiring.channel_count - 1}: "
                "set `channels` to those of the model, which are 6, 12, 18 or 24"
            )
        self._positions(halt)
        return "Pololu Maestro"

    def close(self) -> None:
        self._latched, self._synchronised = None, False
        self._link.close()

    def stage(self, outputs: Reals, halt: threading.Event) -> None:
        """A Maestro cannot stage targets, so this only checks its pulses and errors."""
        self._check(halt)

    def latch(self, outputs: Reals, halt: threading.Event) -> None:
        check_halt(halt)
        targets = np.rint(outputs * STEPS_PER_US).astype(np.int64)
        before, self._latched = self._latched, None
        for _ in range(2):  # a command that is lost whole raises no error on the board
            if commands := self._commands(targets, before):
                self._link.write(commands)
            positions = before = self._await_positions(targets, halt)
            if (positions == targets).all():
                self._latched = targets
                return
        raise DeviceError(self._limit_message(targets, positions))

    def stop(self, *, release: bool) -> None:
        if release:
            self._latched = None
            self.latch(np.zeros(len(self._wiring.channels)), threading.Event())

    def poll(self) -> None:
        self._check(threading.Event())

    def _check(self, halt: threading.Event) -> None:
        for _ in range(2):  # replies carry no CRC, so a difference is read again
            positions = self._positions(halt)
            if self._latched is None or (positions == self._latched).all():
                return
        raise DeviceError(
            "its pulses are not those last sent: it has restarted, so check its supply, "
            "or a script or another program is moving it"
        )

    def _commands(self, targets: Integers, before: Integers | None) -> bytes:
        """Set the changed channels: a Mini takes each run of neighbours in one command."""
        changed = slice(None) if before is None else targets != before
        pairs = zip(self._wiring.channels[changed].tolist(), targets[changed].tolist(), strict=True)
        is_mini = self._wiring.channel_count > MICRO_CHANNELS
        runs: list[tuple[int, list[int]]] = []
        for channel, target in sorted(pairs):
            if not (is_mini and runs and channel == runs[-1][0] + len(runs[-1][1]) // 2):
                runs.append((channel, []))
            runs[-1][1].extend([target & 0x7F, target >> 7])
        return b"".join(
            self._framing.packet(MaestroCommand.SET_TARGET, first, *data)
            if len(data) == 2
            else self._framing.packet(MaestroCommand.SET_TARGETS, len(data) // 2, first, *data)
            for first, data in runs
        )

    def _await_positions(self, targets: Integers, halt: threading.Event) -> Integers:
        """Read until the pulses arrive or stall. Speed limits stored on the board ramp them."""
        positions, nearest, stalled_s = self._positions(halt), np.inf, 0.0
        while (gap := float(np.abs(positions - targets).sum())) and stalled_s < _STALL_S:
            stalled_s = 0.0 if gap < nearest else stalled_s + _READ_SLICE_S
            nearest = min(nearest, gap)
            halt.wait(_READ_SLICE_S)
            positions = self._positions(halt)
        return positions

    def _limit_message(self, targets: Integers, positions: Integers) -> str:
        at = int(np.argmax(positions != targets))
        sent_us, held_us = targets[at] / STEPS_PER_US, positions[at] / STEPS_PER_US
        return (
            f"channel {self._wiring.channels[at]} (element {self._wiring.elements[at] + 1}) gives "
            f"{held_us:g} µs when sent {sent_us:g} µs: in Maestro Control Center, set its mode to "
            "Servo and widen its Min and Max, which are 992 and 2000 µs from the factory and are "
            f"rounded down to a multiple of {LIMIT_STEP_US} µs"
        )

    def _position_request(self, channel: int) -> bytes:
        return self._framing.packet(MaestroCommand.GET_POSITION, channel)

    def _positions(self, halt: threading.Event) -> Integers:
        """The pulses now being sent, unless the board reports an error."""
        channels = self._wiring.channels.tolist()
        request = b"".join(map(self._position_request, channels))
        request += self._framing.packet(MaestroCommand.GET_ERRORS)
        words = self._ask(request, len(channels) + 1, halt)
        if words is None:
            raise DeviceError(f"no whole answer in {_ATTEMPTS} tries: check its cable and supply")
        if errors := int(words[-1]):
            causes = dict.fromkeys(text for bit, text in enumerate(_ERRORS) if errors >> bit & 1)
            raise DeviceError(
                f"it reports error 0x{errors:04X}, which sends its channels home; "
                + ("; ".join(causes) or _LINE_FAULT)
            )
        return words[:-1]

    def _ask(self, request: bytes, words: int, halt: threading.Event) -> Integers | None:
        """Replies have no framing, so one of the wrong length is dropped and asked for again."""
        for attempt in range(_ATTEMPTS):
            count_retry(self._link, attempt)
            check_halt(halt)
            if not self._synchronised:
                self._discard_input()
            self._synchronised = False
            self._link.write(request)
            reply, deadline = b"", time.monotonic() + self._reply_s
            while len(reply) < 2 * words:
                check_halt(halt)
                left_s = deadline - time.monotonic()
                reply += self._link.read(min(max(left_s, 0), _READ_SLICE_S))
                if left_s <= 0:
                    break
            if len(reply) == 2 * words:
                self._synchronised = True
                return np.frombuffer(reply, "<u2").astype(np.int64)
        return None

    def _discard_input(self) -> None:
        deadline = time.monotonic() + self._reply_s
        while self._link.read(_READ_SLICE_S) and time.monotonic() < deadline:
            pass


class MaestroSpec(BoardSpec):
    emulator = "reflectra_controller.emulator.boards.maestro:emulate"
    drives = frozenset({"servo"})

    channels: Literal[6, 12, 18, 24] = 24
    device: int | None = Field(default=None, ge=0, le=127)
    crc: bool = False
    baud: int = Field(default=115_200, ge=1200, le=200_000)
    reply_timeout_s: float = Field(default=0.1, ge=0.01, le=5)

    def capacity(self, bits: int | None) -> int:
        return self.channels

    def link(self) -> Transport:
        return SerialPort(self.port, self.baud)

    def board(self, link: Transport, wiring: Wiring) -> Maestro:
        reply_s = self.reply_timeout_s + 10 * _MAX_REQUEST_BYTES / self.baud
        return Maestro(link, wiring, Framing(self.device, self.crc), reply_s)


SPEC = MaestroSpec
