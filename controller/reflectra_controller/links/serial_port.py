"""A serial port as a `Transport`, with every failure explained."""

import errno
import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import serial

from reflectra_controller.errors import DeviceError
from reflectra_controller.links.usb_ports import SEE_PORTS, UsbIdentity, locate, present_ports

# pyserial lets these through unwrapped when a device is unplugged or a setting is refused.
_FAILURES: tuple[type[Exception], ...] = (OSError, ValueError)
if sys.platform != "win32":
    import termios

    _FAILURES += (termios.error,)

_WRITE_TIMEOUT_S = 2.0
_READ_SLICE_S = 0.01
# On Windows pyserial gives no errno, only the name of the exception that it caught.
_WINDOWS_CAUSES = {"FileNotFoundError": errno.ENOENT, "PermissionError": errno.EBUSY}

logger = logging.getLogger(__name__)


class SerialPort:
    """A serial port as a `Transport`: 8 data bits, no parity, 1 stop bit, and exclusive use.

    Once a USB device has answered, only that device is opened again, even under another name.

    Args:
        name: A path such as `/dev/ttyACM0` or `COM3`, a symbolic link to one, or `usb:SERIAL`.
        baud: The rate in bits per second.
    """

    def __init__(self, name: str, baud: int) -> None:
        self._configured_name = self._name = name
        self._baud = baud
        self._port: serial.Serial | None = None
        self._opened: UsbIdentity | None = None
        self._known: UsbIdentity | None = None

    @property
    def name(self) -> str:
        """The name as given, or the new path if the device has moved to another port."""
        return self._name

    def open(self) -> None:
        """Open the port. Raises `DeviceError` if it is missing, in use or not permitted."""
        self.close()
        path = self._find()
        try:
            # The time-out is set once: changing it makes pyserial reprogram the port.
            self._port = serial.Serial(
                path,
                self._baud,
                timeout=_READ_SLICE_S,
                write_timeout=_WRITE_TIMEOUT_S,
                exclusive=True,
            )
        except _FAILURES as error:
            raise DeviceError(f"cannot open {self._name}: {_open_failure(path, error)}") from error

    def close(self) -> None:
        """Close the port. It never fails."""
        port, self._port = self._port, None
        if port is not None:
            with suppress(*_FAILURES):
                port.close()

    def write(self, data: bytes) -> None:
        """Send bytes to the device.

        Args:
            data: The bytes, all of which are sent.

        Raises:
            DeviceError: The port is closed or lost.
        """
        with self._using() as port:
            port.write(data)

    def read(self, timeout_s: float) -> bytes:
        """Wait for the first byte, and return all the bytes that have arrived.

        Args:
            timeout_s: The longest wait, in seconds. It may be exceeded by 10 ms.

        Returns:
            The bytes. Empty if none came in time.

        Raises:
            DeviceError: The port is closed or lost.
        """
        deadline = time.monotonic() + timeout_s
        with self._using() as port:
            while not (first := port.read(1)):
                if time.monotonic() >= deadline:
                    return b""
            # Only a device that answers is remembered, so the board can replace a wrong one.
            self._known = self._known or self._opened
            return first + port.read(port.in_waiting)

    def _find(self) -> str:
        ports = present_ports()
        if self._known is None:
            path = locate(self._configured_name, ports)
            self._opened = UsbIdentity.of(path, ports)
            return path
        port = self._known.find(ports)
        if port is None:
            raise DeviceError(f"cannot open {self._name}: {self._known.missing_message()}")
        name = port.path
        with suppress(DeviceError):
            named = UsbIdentity.of(locate(self._configured_name, ports), ports)
            if named and named.seen == port:
                name = self._configured_name
        if name != self._name:
            logger.warning("the device that was %s is now %s", self._name, name)
            self._name = name
        return port.path

    @contextmanager
    def _using(self) -> Iterator[serial.Serial]:
        if self._port is None:
            raise DeviceError(f"{self._name} is not open")
        port = self._port
        try:
            yield port
        except _FAILURES as error:
            with suppress(*_FAILURES):
                port.reset_output_buffer()  # or Linux waits up to 30 s to send it on closing
            self.close()  # at once, or the device comes back under another name
            raise DeviceError(
                f"lost {self._name}: check its cable, and that no other program reads it"
            ) from error


def _open_failure(path: str, error: Exception) -> str:
    number = getattr(error, "errno", None) or next(
        (number for name, number in _WINDOWS_CAUSES.items() if name in str(error)), None
    )
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"there is no such port: check the cable and the port's name; {SEE_PORTS}"
    if number in (errno.EACCES, errno.EPERM):
        return (
            f"permission is denied: run `sudo usermod -aG {_group_of(path)} $USER`, "
            "then log in again"
        )
    if number in (errno.EBUSY, errno.EAGAIN):
        return (
            f"another program is using it{_holder_of(path)}: "
            "end any running `reflectra serve`, and close any serial monitor"
        )
    return f"{error}: check that it is a serial port and takes this baud rate; {SEE_PORTS}"


def _group_of(path: str) -> str:
    """The group that the user must join. For a port of root's group, that is `dialout`."""
    with suppress(OSError, KeyError, NotImplementedError):
        if Path(path).stat().st_gid != 0:
            return Path(path).group()
    return "dialout"


def _holder_of(path: str) -> str:
    """The process that has locked the port, if the system reports it."""
    if sys.platform == "linux":
        with suppress(OSError):
            node = Path(path).stat()
            file = f"{os.major(node.st_dev):02x}:{os.minor(node.st_dev):02x}:{node.st_ino}"
            for lock in map(str.split, Path("/proc/locks").read_text().splitlines()):
                if lock[5:6] == [file]:  # 1: FLOCK ADVISORY WRITE pid major:minor:inode 0 EOF
                    program = Path(f"/proc/{lock[4]}/comm").read_text(errors="replace").strip()
                    return f" ({program}, process {lock[4]})"
    return ""
