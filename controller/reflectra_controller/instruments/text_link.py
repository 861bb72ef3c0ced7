"""Commands and replies as lines of text, with a deadline, over any transport."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from reflectra_controller.errors import STOPPED, DeviceError, Halted
from reflectra_controller.links.transport import Transport

T = TypeVar("T")

MOST_STALE_LINES = 8

_LONGEST_LINE = 1 << 20
_QUOTED = 60  # characters of a reply that a message shows
_HALT_CHECK_S = 0.02


class BadReply(DeviceError):
    """A reply was late or unsound, over a link that still works."""


class NoReply(BadReply):
    """Nothing at all came back."""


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
        self.identity = ""  # what the instrument has called itself on this link, for messages
        self.heard = b""  # the start of what has come since the last command

    def open(self) -> None:
        self.close()
        self.heard = b""
        self._transport.open()
        self.is_open = True

    def close(self) -> None:
        self.is_open = False
        self.identity = ""
        self._buffer = b""
        self._transport.close()

    @contextmanager
    def exchange(self) -> Iterator[None]:
        """Close the link if the block is cut short: a late reply would answer the next query."""
        try:
            yield
        except (DeviceError, Halted):
            self.close()
            raise

    def send(self, command: str) -> None:
        self.write(command.encode("ascii") + self._ending)

    def write(self, data: bytes) -> None:
        self._command = data.decode("ascii", "backslashreplace").strip()
        self.heard = b""
        self._transport.write(data)

    def receive(self, timeout_s: float, halt: threading.Event) -> str:
        """The next reply that is not blank. The deadline is for all of it, however it trickles."""
        deadline = time.monotonic() + timeout_s
        late = False
        while not (reply := self._take()):
            if len(self._buffer) > _LONGEST_LINE:
                flood, self._buffer = self._buffer, b""
                raise self.nonsense(flood.decode("ascii", "replace"))
            if late:
                raise self._overdue(timeout_s)
            late = time.monotonic() > deadline
            data = self._transport.read(_HALT_CHECK_S)
            self._buffer += data
            self.heard = (self.heard + data).lstrip()[:_QUOTED]
            if halt.is_set() and self._reply_end not in self._buffer:
                raise Halted(STOPPED)
        return reply

    def _overdue(self, timeout_s: float) -> BadReply:
        missed = f"{self.title} did not answer {self._command} within {timeout_s:.3g} s"
        if heard := self.heard.decode("ascii", "replace").strip():
            return BadReply(f"{missed}, but sent {heard!r}: {self._check_driver()}")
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
        """Exactly `count` numbers from a reply. With no `separator`, spaces part them."""
        try:
            values = [float(field) for field in reply.split(separator)]
        except ValueError:
            raise self.nonsense(reply) from None
        # SCPI writes infinity as 9.9e37 and NaN as 9.91e37.
        if len(values) != count or not all(abs(value) < 9e37 for value in values):
            raise self.nonsense(reply)
        return values

    def nonsense(self, reply: str) -> BadReply:
        return BadReply(
            f"{self.title} answered {self._command} with {reply[:_QUOTED]!r}: "
            f"{self._check_driver()}"
        )


def retry_once(attempt: Callable[[], T]) -> T:
    """Try something that is safe to repeat once more, so one lost reply does not end a run."""
    try:
        return attempt()
    except DeviceError:
        return attempt()
