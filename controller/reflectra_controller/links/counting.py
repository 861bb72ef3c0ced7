"""A link that counts its bytes, and reports each write."""

from collections.abc import Callable

from reflectra_controller.links.transport import Transport

_BITS_PER_BYTE = 10  # with the start and stop bits


class CountingLink:
    """A `Transport` around another. `sent` is called after each write."""

    def __init__(self, link: Transport, baud: int | None, sent: Callable[[], None]) -> None:
        self._link = link
        self._baud = baud
        self._sent = sent
        self.retries = 0
        self.bytes = 0  # both ways, since the host waits for each reply

    @property
    def name(self) -> str:
        return self._link.name

    @property
    def busy_s(self) -> float:
        """How long all the bytes so far take on the wire; 0 on a link with no baud rate."""
        return self.bytes * _BITS_PER_BYTE / self._baud if self._baud else 0.0

    def open(self) -> None:
        self._link.open()

    def close(self) -> None:
        self._link.close()

    def write(self, data: bytes) -> None:
        self._link.write(data)
        self.bytes += len(data)
        self._sent()

    def read(self, timeout_s: float) -> bytes:
        data = self._link.read(timeout_s)
        self.bytes += len(data)
        return data


def count_retry(link: Transport, attempt: int) -> None:
    """Count a retry on the link, unless `attempt` is 0, which is the first try."""
    if attempt and isinstance(link, CountingLink):
        link.retries += 1
