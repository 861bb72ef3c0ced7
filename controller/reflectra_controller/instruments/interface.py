"""What a bench asks of its instruments, whatever their make."""

import threading
from collections.abc import Iterable, Sequence
from typing import Protocol

from reflectra_synthesis.arrays import Complexes, Reals

Direction = tuple[float, float]  # θ and φ in degrees


class Instrument(Protocol):
    """Fails with `DeviceError`. After a failure, the next call connects again by itself."""

    @property
    def identity(self) -> str:
        """What the instrument calls itself. Empty until it has been reached."""

    def connect(self) -> None:
        """Reach the instrument and make it ready. Nothing moves."""

    def close(self) -> None:
        """Release the link. Never fails."""


class Receiver(Instrument, Protocol):
    """Measures the field that the antenna sends to the probe."""

    @property
    def has_phase(self) -> bool:
        """False for a power meter, whose readings are magnitudes.

        A user's own instrument may turn out to be one, so ask again after a reading.
        """

    @property
    def channels(self) -> int:
        """1, or 2 when it also reads the cross-polar field."""

    def sweep_s(self, frequency_count: int) -> float:
        """About how long a reading takes, in bench time. Pure, and needs no connection."""

    def read(self, frequencies_hz: Reals, halt: threading.Event) -> Complexes:
        """(C, F), co-polar first, swept after this call began. `halt` raises `Halted`."""


class Turntable(Instrument, Protocol):
    """Turns the antenna, so that the probe lies in a chosen direction of the antenna's frame."""

    def check(self, theta_deg: float, phi_deg: float) -> None:
        """Raise `InputError` if that direction is out of reach. Pure: any thread may call it."""

    def check_path(self, directions: Iterable[Sequence[float]]) -> None:
        """Check a run's directions. It may ask the table for its model. Any thread may call it.

        Args:
            directions: Pairs of θ and φ in degrees.

        Raises:
            InputError: One is out of reach, or the table would go the long way between two.
        """

    def check_turn(self, theta_deg: float, phi_deg: float, halt: threading.Event) -> None:
        """Check the move from where the table stands now. Nothing moves.

        Args:
            theta_deg: θ of the direction to turn to.
            phi_deg: φ of that direction.
            halt: Ends the wait for the table's reply.

        Raises:
            Refused: The table would go the long way round.
        """

    def travel_s(self, start: Direction | None, end: Direction) -> float:
        """About how long `point` takes, in bench time. Pure. None is an unknown start."""

    def point(self, theta_deg: float, phi_deg: float, halt: threading.Event) -> None:
        """Return once the table is there and steady. `halt` stops it and raises `Halted`."""

    def stop(self) -> None:
        """End all motion."""
