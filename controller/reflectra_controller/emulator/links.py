"""Two ways to reach an emulated device: within the process, and on a pseudo-terminal."""

import os
import select
import sys
import threading
import time
from contextlib import suppress

from reflectra_controller.emulator.device import Device
from reflectra_controller.errors import DeviceError

_POLL_S = 0.001


class InProcessLink:
    """A `Transport` straight to a device."""

    def __init__(self, device: Device, name: str) -> None:
        self._device = device
        self._name = name
        self._open = False
        self._plugged = True

    @property
    def name(self) -> str:
        return self._name

    def unplug(self) -> None:
        self._plugged = self._open = False

    def plug(self) -> None:
        self._plugged = True

    def open(self) -> None:
        if not self._plugged:
            raise DeviceError(f"cannot open {self._name}: it is unplugged")
        self._open = True
        self._device.opened()

    def close(self) -> None:
        self._open = False

    def write(self, data: bytes) -> None:
        self._require_open()
        self._device.receive(data)

    def read(self, timeout_s: float) -> bytes:
        deadline = time.monotonic() + timeout_s
        while True:
            self._require_open()
            data = self._device.transmit()
            if data or time.monotonic() >= deadline:
                return data
            time.sleep(_POLL_S)

    def _require_open(self) -> None:
        if not self._open:
            raise DeviceError(f"lost {self._name}: check its cable")


class PseudoTerminal:
    """Serves a device at `path`, which opens as a serial port. Closing it unplugs the device."""

    def __init__(self, device: Device) -> None:
        if sys.platform == "win32":
            raise DeviceError("Windows has no pseudo-terminals: run the emulator in process")
        import fcntl
        import struct
        import termios
        import tty

        self._device = device
        # Holding the host's end open keeps ours readable between one host and the next.
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.path = os.ttyname(self._slave)
        os.set_blocking(self._master, False)
        # A pty has no DTR line. Packet mode shows the flush with which a host opens a port.
        fcntl.ioctl(self._master, termios.TIOCPKT, struct.pack("i", 1))
        self._flushed: int = termios.TIOCPKT_FLUSHREAD
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name=self.path, daemon=True)
        self._thread.start()

    def close(self) -> None:
        if self._closing.is_set():
            return
        self._closing.set()
        self._thread.join()
        os.close(self._master)
        os.close(self._slave)

    def _serve(self) -> None:
        outgoing = b""
        while not self._closing.is_set():
            if select.select([self._master], [], [], 5 * _POLL_S)[0]:
                with suppress(BlockingIOError):
                    packet = os.read(self._master, 4096)
                    if packet[0] & self._flushed:
                        outgoing = b""
                        self._device.opened()
                    elif packet[0] == 0:
                        self._device.receive(packet[1:])
            if outgoing := outgoing + self._device.transmit():
                with suppress(BlockingIOError):
                    outgoing = outgoing[os.write(self._master, outgoing) :]
