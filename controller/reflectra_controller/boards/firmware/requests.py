"""The host's side of the serial protocol: one request at a time, repeated until answered."""

import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from reflectra_controller.boards.firmware.frames import DELIMITER, MAX_REPLY, FrameReader, frame
from reflectra_controller.boards.firmware.protocol import NONCE_BYTES, REPLY, Command, Result
from reflectra_controller.errors import DeviceError, check_halt
from reflectra_controller.links.counting import count_retry
from reflectra_controller.links.transport import Transport

# Invalidates a frame that an earlier host left unfinished, which our first zero would complete.
_FRAME_BREAK = b"\xff\xff\xff" + DELIMITER
_HALT_CHECK_S = 0.02

_FAILURES: dict[int, str] = {
    Result.NOT_CONFIGURED: "it has restarted and its outputs are off: check its supply and cable",
    Result.WRONG_DIGEST: "it holds other values than were sent: is another program using it?",
    Result.CHIP_SILENT: "chip {chip} did not answer: check its address jumpers and supply",
    Result.CHIP_RESET: "chip {chip} has reset: check that its supply holds up when servos start",
    Result.BUS_STUCK: "the I2C bus is stuck at chip {chip}: check SDA, SCL and their pull-ups",
}


@dataclass(frozen=True)
class Timeouts:
    reply_s: float = 0.1  # With the heartbeat, all the tries find a silent board within a second.
    attempts: int = 6
    handshake_s: float = 5.0  # bootloaders hold the port for up to 3 s


class RequestChannel:
    """Sends requests to the firmware, and matches each reply by its sequence number."""

    def __init__(
        self,
        link: Transport,
        timeouts: Timeouts,
        random_bytes: Callable[[int], bytes] = secrets.token_bytes,
    ) -> None:
        self._link = link
        self._timeouts = timeouts
        self._random_bytes = random_bytes
        self._reader = FrameReader(MAX_REPLY)
        self._sequence = 0

    def handshake(self, halt: threading.Event) -> bytes:
        """Send HELLO until the board answers. Returns its description.

        Replies come in order, so none meant for an earlier host can follow our own nonce.
        """
        nonce = self._random_bytes(NONCE_BYTES)
        self._sequence = 0
        expected = bytes([Command.HELLO | REPLY, 0, Result.OK]) + nonce
        request = _FRAME_BREAK + frame(bytes([Command.HELLO, 0]) + nonce)
        deadline = time.monotonic() + self._timeouts.handshake_s
        while time.monotonic() < deadline:
            if (description := self._attempt(request, expected, halt)) is not None:
                return description
        raise DeviceError(
            f"no Reflectra firmware answered within {self._timeouts.handshake_s:g} s: "
            "check the port, the baud rate, and that the board has been flashed"
        )

    def ask(self, command: Command, body: bytes, halt: threading.Event | None = None) -> bytes:
        """The body of the reply. Every request is safe to repeat, so a timeout causes a retry."""
        self._sequence = (self._sequence + 1) % 256
        request = frame(bytes([command, self._sequence]) + body)
        expected = bytes([command | REPLY, self._sequence])
        for attempt in range(self._timeouts.attempts):
            count_retry(self._link, attempt)
            if reply := self._attempt(request, expected, halt):
                if reply[0] != Result.OK:
                    raise DeviceError(_explain(command, reply))
                return reply[1:]
        raise DeviceError(
            f"no answer to {command.name} in {self._timeouts.attempts} tries: "
            "check its cable and supply"
        )

    def _attempt(
        self, request: bytes, expected: bytes, halt: threading.Event | None
    ) -> bytes | None:
        """Send once. Returns what follows `expected` in the first reply that starts with it."""
        check_halt(halt)
        self._link.write(request)
        deadline = time.monotonic() + self._timeouts.reply_s
        while True:
            left_s = deadline - time.monotonic()
            # Read once more after the deadline, in case it was this thread that was late.
            for packet in self._reader.feed(self._link.read(min(max(left_s, 0), _HALT_CHECK_S))):
                if packet and packet.startswith(expected):
                    return packet[len(expected) :]
            if left_s <= 0:
                return None
            check_halt(halt)


def _explain(command: Command, reply: bytes) -> str:
    if reply[0] in _FAILURES:
        return _FAILURES[reply[0]].format(chip=f"0x{reply[1:2].hex().upper()}")
    return f"it refused {command.name} with error {reply[0]}: flash the matching firmware"
