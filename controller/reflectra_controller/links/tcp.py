"""A transport over a TCP socket, for instruments on the network."""

import socket
from urllib.parse import urlsplit

from reflectra_controller.errors import DeviceError

_DEADLINE_S = 3.0  # to connect, or to send bytes


def split_address(address: str) -> tuple[str, int | None]:
    """The host and port of `host`, `host:port` or `[ipv6]:port`. Raises `ValueError`."""
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
        bare = parts.netloc == address and "@" not in address and " " not in address
        if host and bare and port != 0 and host.encode("idna"):
            return host, port
    except ValueError:
        pass
    raise ValueError(f'{address!r} is not an address: write "host" or "host:port"')


class TcpLink:
    """A `Transport` to `address`, on `default_port` unless the address names another."""

    def __init__(self, address: str, default_port: int) -> None:
        self._host, port = split_address(address)
        self._port = port or default_port
        self._socket: socket.socket | None = None

    @property
    def name(self) -> str:
        host = f"[{self._host}]" if ":" in self._host else self._host
        return f"{host}:{self._port}"

    def open(self) -> None:
        self.close()
        try:
            self._socket = socket.create_connection((self._host, self._port), _DEADLINE_S)
            # A command and the query after it are small writes, which Nagle delays by 40 ms.
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            raise DeviceError(
                f"cannot reach {self.name} ({error.strerror or error}): "
                "check the address, and that the instrument is on"
            ) from error

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def write(self, data: bytes) -> None:
        try:
            self._within(_DEADLINE_S).sendall(data)
        except OSError as error:
            raise self._lost(error) from error

    def read(self, timeout_s: float) -> bytes:
        try:
            data = self._within(timeout_s).recv(65536)
        except (TimeoutError, BlockingIOError):
            return b""
        except OSError as error:
            raise self._lost(error) from error
        if not data:
            raise DeviceError(f"{self.name} closed the connection")
        return data

    def _within(self, timeout_s: float) -> socket.socket:
        if self._socket is None:
            raise DeviceError(f"the connection to {self.name} is not open")
        self._socket.settimeout(max(timeout_s, 0.0))
        return self._socket

    def _lost(self, error: OSError) -> DeviceError:
        return DeviceError(f"lost the connection to {self.name} ({error.strerror or error})")
