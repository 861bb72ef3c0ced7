"""The interface that every board's driver implements."""

import threading
from typing import Protocol, runtime_checkable

from reflectra_synthesis.arrays import Reals


class Board(Protocol):
    """The driver of one board, as `BoardSpec.board` returns it. One thread calls it at a time.

    Raise `DeviceError` for every failure, and say what to do. Reflectra adds the board's name and
    port to the message, calls `close`, and later tries `connect` again.
    """

    def connect(self, halt: threading.Event) -> str:
        """Open the link and make the board ready. No output may change.

        Args:
            halt: Ends the call when it is set.

        Returns:
            The name of the board's firmware, which is shown to the user.

        Raises:
            DeviceError: The board failed, or did not answer.
            Halted: `halt` was set.
        """

    def close(self) -> None:
        """Close the link and leave the outputs as they are. It must never fail."""

    def stage(self, outputs: Reals, halt: threading.Event) -> None:
        """Do all that can be done before `latch` without changing an output.

        Each `latch` follows a `stage` of the same outputs, however many boards the bench has.

        Args:
            outputs: (n,) values in the order of `Wiring.channels`: a pulse in microseconds (0 for
                none), a word, or volts.
            halt: Ends the call when it is set.

        Raises:
            DeviceError: The board failed, or did not answer.
            Halted: `halt` was set.
        """

    def latch(self, outputs: Reals, halt: threading.Event) -> None:
        """Drive the outputs, and return once the board has acknowledged them.

        A move of servos may take several pairs of `stage` and `latch`.

        Args:
            outputs: (n,) values in the order of `Wiring.channels`: a pulse in microseconds (0 for
                none), a word, or volts.
            halt: Ends the call when it is set.

        Raises:
            DeviceError: The board failed, or did not answer.
            Halted: `halt` was set.
        """

    def stop(self, *, release: bool) -> None:
        """Discard what is staged. A `poll` follows, and confirms the stop.

        Args:
            release: True to switch the outputs off too. False to hold them.

        Raises:
            DeviceError: The board failed, or did not answer.
        """

    def poll(self) -> None:
        """Check that the board answers and still drives what was last latched.

        Raises:
            DeviceError: The board did not answer, has restarted, or drives other outputs.
        """


class SelfStaging:
    """Marks a built-in driver whose `latch` needs no `stage`.

    The panel saves those round trips, unless other boards must wait for this board's check.
    """


@runtime_checkable
class Encoder(Protocol):
    """A board that can compute its bytes before a move. Drivers need not offer this."""

    def encode(self, outputs: Reals) -> bytes:
        """The bytes for these outputs. It uses no link, and any thread may call it."""
