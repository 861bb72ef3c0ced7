"""The interfaces that every receiver and every turntable implements."""

import threading
from collections.abc import Iterable, Sequence
from typing import Protocol

from reflectra_synthesis.arrays import Complexes, Reals

Direction = tuple[float, float]  # θ and φ in degrees


class Instrument(Protocol):
    """A receiver or a turntable. After a `DeviceError`, its next call connects again."""

    @property
    def identity(self) -> str:
        """The name that the instrument reports. Empty until it has answered."""

    def connect(self) -> None:
        """Open the link and set the instrument up. Nothing moves.

        Raises:
            DeviceError: The instrument cannot be reached, or does not suit the driver.
        """

    def close(self) -> None:
        """Close the link. It must never fail."""


class Receiver(Instrument, Protocol):
    """Measures the field that the antenna sends to the probe."""

    @property
    def has_phase(self) -> bool:
        """False for a power meter, whose readings are magnitudes.

        For a user's function or command it can become False at the first reading.
        """

    @property
    def channels(self) -> int:
        """1, or 2 when it also reads the cross-polar field."""

    def sweep_s(self, frequency_count: int) -> float:
        """Estimate how long a reading takes. It needs no connection and changes nothing.

        Args:
            frequency_count: The number of frequencies in the reading.

        Returns:
            The duration, in seconds of bench time.
        """

    def read(self, frequencies_hz: Reals, halt: threading.Event) -> Complexes:
        """Take one reading, using only samples taken after this call began.

        Args:
            frequencies_hz: (F,) frequencies in hertz, in any order.
            halt: Ends the call when it is set.

        Returns:
            (channels, F) complex field ratios, co-polar first. 20·log10 of a magnitude is in dB.

        Raises:
            DeviceError: The instrument failed, or cannot measure at a frequency.
            Halted: `halt` was set.
        """


class Turntable(Instrument, Protocol):
    """Turns the antenna, so that the probe lies in a chosen direction of the antenna's frame."""

    def check(self, theta_deg: float, phi_deg: float) -> None:
        """Check that a direction is within reach. Nothing moves, and any thread may call it.

        Args:
            theta_deg: θ of the direction, in degrees.
            phi_deg: φ of the direction, in degrees.

        Raises:
            InputError: The direction is out of reach.
        """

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
            theta_deg: θ of the direction to turn to, in degrees.
            phi_deg: φ of that direction, in degrees.
            halt: Ends the wait for the table's reply.

        Raises:
            Refused: The table would go the long way round.
        """

    def travel_s(self, start: Direction | None, end: Direction) -> float:
        """Estimate how long `point` takes. It needs no connection and changes nothing.

        Args:
            start: θ and φ in degrees before the move, or None if they are unknown.
            end: θ and φ in degrees after the move.

        Returns:
            The duration, in seconds of bench time.
        """

    def point(self, theta_deg: float, phi_deg: float, halt: threading.Event) -> None:
        """Turn to a direction, and return once the table has arrived and settled.

        Args:
            theta_deg: θ of the direction, in degrees.
            phi_deg: φ of the direction, in degrees.
            halt: Stops the table when it is set.

        Raises:
            InputError: The direction is out of reach. Nothing moved.
            Refused: The table would go the long way round. Nothing moved.
            DeviceError: The table failed, or did not arrive.
            Halted: `halt` was set.
        """

    def stop(self) -> None:
        """Stop the table. It may be called while another thread is in `point`.

        Raises:
            DeviceError: The table did not confirm the stop.
        """
