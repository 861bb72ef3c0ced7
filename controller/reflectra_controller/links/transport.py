"""The byte link under every driver, which tests and the emulator can replace."""

from typing import Protocol


class Transport(Protocol):
    """A two-way stream of bytes to a device. Every failure of the link is a `DeviceError`."""

    @property
    def name(self) -> str:
        """The port or address, for messages."""

    def open(self) -> None:
        """Open the link. A closed link can be opened again.

        Raises:
            DeviceError: The device cannot be reached.
        """

    def close(self) -> None:
        """Close the link. It never fails, even when the link is closed or broken."""

    def write(self, data: bytes) -> None:
        """Send bytes to the device.

        Args:
            data: The bytes, all of which are sent.

        Raises:
            DeviceError: The link is closed or broken.
        """

    def read(self, timeout_s: float) -> bytes:
        """Wait for the first byte, and return all the bytes that have arrived.

        Args:
            timeout_s: The longest wait, in seconds.

        Returns:
            The bytes, which may be only part of a reply. Empty if none came in time.

        Raises:
            DeviceError: The link is closed or broken.
        """
