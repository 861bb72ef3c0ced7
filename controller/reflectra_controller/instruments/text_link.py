"""Commands and replies as lines of text, with a deadline, over any transport."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from reflectra_controller.errors import STOPPED, DeviceError, Halted
from reflectra_controller.links.transport import Transport

T = TypeVar("T")

MAX_STALE_LINES = 8

_MAX_LINE_BYTES = 1 << 20
_QUOTED_CHARACTERS = 60  # characters of a reply that a message shows
_HALT_CHECK_S = 0.02


class BadReply(DeviceError):
    """A reply was late or malformed, over a link that still works."""


class NoReply(BadReply):
    """No byte arrived before the deadline."""


class TextLink:
    """The link to one text instrument. `role` names it in messages."""

    def __init__(
        self, transport: Transport, role: str, *, ending: bytes = b"\n", reply_end: bytes = b"\n"
    ) -> None:
        self._ending, self._reply_end = ending, reply_end
        self._transport = transport
        self._buffer = b""
        self._command = ""
        self.title = f"the {role} at {transport.name}"
        self.is_open = False
        self.identity = ""  # the name that the instrument reported on this link, for messages
        self.received = b""  # the start of what has come since the last command

    def open(self) -> None:
        self.close()
        self.received = b""
        self._transport.open()
        self.is_open = True

    def close(self) -> None:
        self.is_open = False
        self.identity = ""
        self._buffer = b""
        self._transport.close()

    @contextmanager
    def closed_on_error(self) -> Iterator[None]:
        """Close the link after a failure or a halt: a late reply would answer the next query."""
        try:
            yield
        except (DeviceError, Halted):
            self.close()
            raise

    def send(self, command: str) -> None:
        self.write(command.encode("ascii") + self._ending)

    def write(self, data: bytes) -> None:
        self._command = data.decode("ascii", "backslashreplace").strip()
        self.received = b""
        self._transport.write(data)

    def receive(self, timeout_s: float, halt: threading.Event) -> str:
        """The next reply that is not blank. The timeout applies to the whole reply."""
        deadline = time.monotonic() + timeout_s
        late = False
        while not (reply := self._take()):
            if len(self._buffer) > _MAX_LINE_BYTES:
                excess, self._buffer = self._buffer, b""
                raise self.bad_reply(excess.decode("ascii", "replace"))
            if late:
                raise self._timeout_error(timeout_s)
            late = time.monotonic() > deadline
            data = self._transport.read(_HALT_CHECK_S)
            self._buffer += data
            self.received = (self.received + data).lstrip()[:_QUOTED_CHARACTERS]
            if halt.is_set() and self._reply_end not in self._buffer:
                raise Halted(STOPPED)
        return reply

    def _timeout_error(self, timeout_s: float) -> BadReply:
        missed = f"{self.title} did not answer {self._command} within {timeout_s:.3g} s"
        if received := self.received.decode("ascii", "replace").strip():
            return BadReply(f"{missed}, but sent {received!r}: {self._check_driver()}")
        if self.identity:
            return NoReply(f"{missed}: {self._check_driver()}, and that it is still connected")
        return NoReply(f"{missed}: check its cable, and that no other program holds it")

    def _check_driver(self) -> str:
        return f"check that the driver suits {self.identity[:80] or 'the instrument'}"

    def _take(self) -> str:
        while self._reply_end in self._buffer:
            line, _, self._buffer = self._buffer.partition(self._reply_end)
            if reply := line.decode("ascii", "replace").strip():
                return reply
        return ""

    def numbers(self, reply: str, count: int, separator: str | None = ",") -> list[float]:
        """Exactly `count` numbers from a reply. With no `separator`, spaces separate them."""
        try:
            values = [float(field) for field in reply.split(separator)]
        except ValueError:
            raise self.bad_reply(reply) from None
        # SCPI writes infinity as 9.9e37 and NaN as 9.91e37.
        if len(values) != count or not all(abs(value) < 9e37 for value in values):
            raise self.bad_reply(reply)
        return values

    def bad_reply(self, reply: str) -> BadReply:
        return BadReply(
            f"{self.title} answered {self._command} with {reply[:_QUOTED_CHARACTERS]!r}: "
            f"{self._check_driver()}"
        )


def retry_once(attempt: Callable[[], T]) -> T:
    """Repeat `attempt` once after a `DeviceError`, so that one lost reply does not end a run."""
    try:
        return attempt()
    except DeviceError:
        return attempt()
