"""A transport through pyvisa, for analysers on VXI-11, HiSLIP, USB or GPIB."""

import re
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any

from reflectra_controller.errors import DeviceError
from reflectra_controller.links.background import in_background

_DEADLINE_MS = 3000  # to connect, or to send a command
_LONGEST_READ_MS = 1_000_000  # the caller has the real deadline, and closes the link at it
_CLOSE_S = 0.2


def is_resource(address: str) -> bool:
    return bool(re.match(r"(?i)(TCPIP|GPIB|USB|ASRL|VXI|PXI|VICP|PRLGX)[^:]*::", address))


class VisaLink:
    """A `Transport`. A VISA read that times out loses what it had, so it runs on a thread."""

    def __init__(self, resource: str) -> None:
        self.name = resource
        self._session: Any = None
        self._reading: Future[bytes] | None = None

    def open(self) -> None:
        self.close()
        try:
            import pyvisa

            library = pyvisa.ResourceManager()
        except (ImportError, ValueError, OSError):  # the last two: it found no VISA library
            raise DeviceError(
                f"{self.name} needs pyvisa and pyvisa-py: pip install 'reflectra[visa]'"
            ) from None
        with self._using():
            self._session = library.open_resource(self.name, open_timeout=_DEADLINE_MS)
            self._session.read_termination = "\n"
            if not self.name.upper().endswith("::SOCKET"):
                self._session.clear()  # ends a pending *OPC?, and drops replies that are owed

    def close(self) -> None:
        session, self._session, self._reading = self._session, None, None
        if session is not None:
            wait([in_background(session.close)], _CLOSE_S)  # it may queue behind the read

    def write(self, data: bytes) -> None:
        session = self._opened()
        with self._using():
            session.timeout = _DEADLINE_MS
            session.write_raw(data)

    def read(self, timeout_s: float) -> bytes:
        session = self._opened()
        with self._using():
            if self._reading is None:
                session.timeout = _LONGEST_READ_MS
                self._reading = in_background(session.read_raw)
            if not wait([self._reading], timeout_s).done:
                return b""
            reading, self._reading = self._reading, None
            return reading.result().removesuffix(b"\n") + b"\n"  # a bus can end one with no LF

    def _opened(self) -> Any:
        if self._session is None:
            raise DeviceError(f"the connection to {self.name} is not open")
        return self._session

    @contextmanager
    def _using(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # backends raise every kind, even a bare Exception
            self.close()
            raise DeviceError(
                f"cannot reach {self.name} ({error}): "
                "check the address, and that the instrument is on"
            ) from error
