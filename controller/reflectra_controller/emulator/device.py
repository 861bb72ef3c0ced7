"""The interface of every emulated device: bytes in and bytes out."""

from typing import Protocol


class Device(Protocol):
    """Takes a host's bytes and gives back its own. It never blocks, and starts no threads."""

    def opened(self) -> None:
        """A host has opened the link, which resets some devices."""

    def receive(self, data: bytes) -> None:
        """Take bytes from the host, cut anywhere."""

    def transmit(self) -> bytes:
        """Return the bytes that are ready to be sent."""
