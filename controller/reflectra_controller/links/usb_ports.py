"""The computer's serial ports, and which USB device is behind each. Nothing is opened."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from serial.tools import list_ports

from reflectra_controller.errors import DeviceError

BY_SERIAL_NUMBER = "usb:"
SEE_PORTS = "`reflectra ports` lists those that are there"


@dataclass(frozen=True)
class Port:
    """All but `path` are None for a port that is not on USB."""

    path: str
    vid: int | None
    pid: int | None
    serial_number: str | None
    location: str | None  # the socket, then the interface if the device has several: 1-2.3:1.0
    manufacturer: str | None
    product: str | None

    @property
    def socket(self) -> str:
        return (self.location or "").partition(":")[0]

    @property
    def interface(self) -> str:
        return (self.location or "").partition(":")[2]

    def resembles(self, other: "Port") -> bool:
        """Whether only their sockets could tell the two apart."""
        mine, theirs = ((p.vid, p.pid, p.serial_number, p.interface) for p in (self, other))
        return mine == theirs


@dataclass(frozen=True)
class UsbIdentity:
    """A USB device as it was seen once, by which it is found under any later name."""

    seen: Port
    by_socket: bool  # many cheap adapters have no serial number, or all have the same one

    @classmethod
    def of(cls, path: str, ports: Sequence[Port]) -> "UsbIdentity | None":
        """Of the device at `path`, which may be a symbolic link. None if it is not on USB."""
        for port in ports:
            if port.vid is not None and _same_file(port.path, path):
                twins = sum(map(port.resembles, ports)) > 1
                return cls(port, twins or not port.serial_number)
        return None

    def find(self, ports: Sequence[Port]) -> Port | None:
        """The same device, or None rather than a guess."""
        found = [port for port in ports if port.resembles(self.seen)]
        if self.by_socket or len(found) > 1:
            found = [port for port in found if port.location == self.seen.location]
            if len(found) > 1 or not self.seen.location:
                found = [port for port in found if port.path == self.seen.path]
        return found[0] if found else None

    def missing_message(self) -> str:
        """The error message for a device that cannot be found."""
        seen = self.seen
        device = f"USB device {seen.vid:04x}:{seen.pid or 0:04x}"
        if self.by_socket:
            socket = f"the same socket, {seen.socket}" if seen.socket else "the same socket"
            remedy = f"{device} is gone: plug it back into {socket}"
        else:
            remedy = f"{device} with serial number {seen.serial_number} is gone: plug it back in"
        return f"{remedy}, or restart the service to use another board"


def present_ports() -> list[Port]:
    """Every serial port, in the natural order of their names."""
    for _ in range(3):
        # pyserial fails if a device is unplugged while it reads the details.
        with suppress(OSError, TypeError, ValueError):
            return [
                Port(
                    each.device,
                    each.vid,
                    each.pid,
                    each.serial_number or None,
                    each.location,
                    each.manufacturer,
                    each.product,
                )
                for each in sorted(list_ports.comports())
            ]
    return []


def locate(name: str, ports: Sequence[Port]) -> str:
    """The path that a port's name stands for. `usb:SERIAL` is that device's first port."""
    if not name.startswith(BY_SERIAL_NUMBER):
        return name
    # Windows reports serial numbers in capitals.
    wanted = name.removeprefix(BY_SERIAL_NUMBER).strip().casefold()
    found = [p for p in ports if p.serial_number and p.serial_number.casefold() == wanted]
    if not found:
        raise DeviceError(
            f"cannot open {name}: no USB device has that serial number: "
            f"check the cable and the number; {SEE_PORTS}"
        )
    if len({port.socket or port.path for port in found}) > 1:
        raise DeviceError(
            f"cannot open {name}: {' and '.join(port.path for port in found)} share that serial "
            "number: name the port by its socket, as under /dev/serial/by-path/"
        )
    return min(found, key=lambda port: port.interface).path


def stable_name(port: Port, ports: Sequence[Port]) -> str:
    """The name for a bench file that best survives replugging and rebooting."""
    with suppress(DeviceError):
        name = f"{BY_SERIAL_NUMBER}{port.serial_number}"
        if port.serial_number and locate(name, ports) == port.path:
            return name
    links = sorted(map(str, Path("/dev/serial/by-path").glob("*")))
    return next((link for link in links if _same_file(link, port.path)), port.path)


def _same_file(one: str, other: str) -> bool:
    if os.name == "nt":  # COM3 is no file, and asking for its real path would open it
        return one.casefold() == other.casefold()
    return os.path.realpath(one) == os.path.realpath(other)
