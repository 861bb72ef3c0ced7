"""The byte link under every driver, which tests and the emulator can stand in for."""

from typing import Protocol


class Transport(Protocol):
    """A two-way stream of bytes. Every failure of the link is a `DeviceError`."""

    @property
    def name(self) -> str:
        """The port or address, for messages."""

    def open(self) -> None:
        """Open the link. A closed link can be opened again."""

    def close(self) -> None:
        """Release the link. Never fails, even when it is closed or broken."""

    def write(self, data: bytes) -> None: ...

    def read(self, timeout_s: float) -> bytes:
        """Return the bytes that have arrived, waiting for the first. Empty means time ran out."""
