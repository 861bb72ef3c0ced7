"""`driver = "nanovna"`: the text shell of the NanoVNA, NanoVNA-H and NanoVNA-H4."""

import re
import threading

import numpy as np

from reflectra_controller.errors import DeviceError
from reflectra_controller.instruments.addresses import PortName
from reflectra_controller.instruments.analyser import Analyser, Span
from reflectra_controller.instruments.interface import Receiver
from reflectra_controller.instruments.spec import (
    AnalyserSpec,
)
from reflectra_controller.instruments.text_link import MAX_STALE_LINES, BadReply, TextLink
from reflectra_controller.links.serial_port import SerialPort
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Complexes

BAUD = 115_200

_FREQUENCY_BIT = 1
_BITS = {"S11": 2, "S21": 4}  # of a scan's mask, in the order in which they are printed


class NanoVna(Analyser):
    """Only `scan` is used: `data` would return a sweep that began before the call."""

    _overhead_s = 0.05

    def __init__(self, spec: AnalyserSpec, transport: Transport) -> None:
        super().__init__(spec, TextLink(transport, "analyser", ending=b"\r", reply_end=b"ch> "))

    def _prepare(self, halt: threading.Event) -> None:
        self._link.send("")  # ends whatever was left half typed
        try:
            version = " ".join(self._run("version", self._spec.timeout_s, halt))[:80]
        except BadReply:
            if re.fullmatch(rb"2+", self._link.received):  # the binary protocol's answer to each CR
                raise DeviceError(
                    f"{self._link.title} answers as a NanoVNA V2 or a LiteVNA does. This driver "
                    'does not speak their binary protocol: use driver = "python" or "command"'
                ) from None
            raise
        if "tinysa" in version.lower():  # it has the same shell, and its `scan` prints levels
            raise DeviceError(
                f"{self._link.title} is a tinySA spectrum analyser ({version}), not a NanoVNA: "
                "check receiver.address"
            )
        if version == "version?":  # some other device's shell
            raise self._link.bad_reply(version)
        self.identity = self._link.identity = f"NanoVNA {version}"

    def _sweep(self, span: Span, halt: threading.Event) -> Complexes:
        points = max(span.points, 2)  # the firmware divides the span by points − 1
        printed = [parameter for parameter in _BITS if parameter in self._spec.parameters]
        mask = _FREQUENCY_BIT + sum(_BITS[parameter] for parameter in printed)
        scan = f"scan {span.start_hz:.0f} {span.stop_hz:.0f} {points} {mask}"
        lines = self._run(scan, self._spec.timeout_s + 4 * self.sweep_s(points), halt)
        if not lines:
            raise DeviceError(
                f"{self._link.title}, {self.identity}, printed no data for {scan}: "
                "it needs firmware 0.7.1 or later"
            )
        rows = [self._link.numbers(line, 1 + 2 * self.channels, None) for line in lines]
        if len(rows) != points:
            raise self._link.bad_reply(" ".join(lines))
        self._require_span(span, Span(rows[0][0], rows[-1][0], span.points), 1e-8)
        values = np.array([row[1:] for row in rows[: span.points]]).view(np.complex128)
        return values.T[[printed.index(parameter) for parameter in self._spec.parameters]]

    def _run(self, command: str, timeout_s: float, halt: threading.Event) -> list[str]:
        """The lines between the command's echo and the prompt. Earlier replies are skipped."""
        self._link.send(command)
        for _ in range(MAX_STALE_LINES):
            reply = self._link.receive(timeout_s, halt)
            echo, *lines = reply.splitlines()
            if echo.strip() == command:
                return lines
        raise self._link.bad_reply(reply)


class NanoVnaSpec(AnalyserSpec):
    emulator = "reflectra_controller.emulator.instruments.nanovna:EmulatedNanoVna"
    measures = ("S11", "S21")

    address: PortName

    def link(self) -> Transport:
        return SerialPort(self.address, BAUD)

    def receiver(self, link: Transport | None = None) -> Receiver:
        return NanoVna(self, link or self.link())


SPEC = NanoVnaSpec
