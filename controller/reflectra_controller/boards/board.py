"""What the panel asks of any board's driver."""

import threading
from typing import Protocol, runtime_checkable

from reflectra_synthesis.arrays import Reals


class Board(Protocol):
    """One board, used by one thread at a time. Every failure is a `DeviceError`.

    `outputs` holds one value per wired element, in the order of the board's `Wiring`: a pulse
    in microseconds for a servo, or a word for a shifter.
    """

    def connect(self, halt: threading.Event) -> str:
        """Open the link and make the board ready, moving nothing. Returns its firmware's name."""

    def close(self) -> None:
        """Release the link and leave the outputs as they are. Never fails."""

    def stage(self, outputs: Reals, halt: threading.Event) -> None:
        """Do all that can be done ahead of `latch` without changing an output.

        Each `latch` follows a `stage` of the same outputs, however many boards the bench has.
        """

    def latch(self, outputs: Reals, halt: threading.Event) -> None:
        """Drive the outputs, and return once the board has acknowledged them."""

    def stop(self, *, release: bool) -> None:
        """Drop what is staged. With `release`, switch the outputs off too."""

    def poll(self) -> None:
        """Check that the board is there and still drives what was last latched."""


class SelfStaging:
    """Marks a built-in driver whose `latch` needs no `stage`.

    The panel saves those round trips, unless other boards must wait for this board's check.
    """


@runtime_checkable
class Encoder(Protocol):
    """A board that can work out its bytes ahead of time. Drivers need not offer this."""

    def encode(self, outputs: Reals) -> bytes:
        """Touches no link, and any thread may call it."""
