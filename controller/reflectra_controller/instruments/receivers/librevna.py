"""`driver = "librevna"`: a LibreVNA, through the SCPI server of its GUI program."""

import threading
import time

import numpy as np

from reflectra_controller.errors import STOPPED, DeviceError, Halted
from reflectra_controller.instruments.addresses import HostOrResource, network_link
from reflectra_controller.instruments.analyser import Analyser, Span
from reflectra_controller.instruments.interface import Receiver
from reflectra_controller.instruments.spec import (
    AnalyserSpec,
)
from reflectra_controller.instruments.text_link import TextLink
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Complexes

PORT = 19542

_POLL_S = 0.002
_MIN_SPAN_HZ = 1000.0
_ERROR_BITS = 0x3C  # of the event status register
_ABSENT = "Not connected"


class LibreVna(Analyser):
    """`*OPC?` does not wait for the sweep in every version, so its end is found by polling."""

    _overhead_s = 0.15

    def __init__(self, spec: AnalyserSpec, transport: Transport) -> None:
        super().__init__(spec, TextLink(transport, "analyser"))

    def _prepare(self, halt: threading.Event) -> None:
        identity = self._identify(halt)
        if not identity.startswith("LibreVNA"):
            raise DeviceError(
                f"{self._link.title} is {identity[:80]}, not LibreVNA-GUI: "
                "check receiver.driver and receiver.address"
            )
        self.identity = identity
        self._number("*ESR?", halt)  # reading it clears it
        if self._ask(":DEV:CONN?", halt) == _ABSENT:
            self._link.send(":DEV:CONN")
            if self._ask(":DEV:CONN?", halt) == _ABSENT:
                raise DeviceError(f"{self._link.title} finds no LibreVNA: check its USB cable")
        for command in (
            ":DEV:MODE VNA",
            ":VNA:SWEEP FREQUENCY",
            ":VNA:SWEEPTYPE LIN",
            f":VNA:ACQ:IFBW {self._spec.bandwidth_hz:.0f}",
            ":VNA:ACQ:AVG 1",
        ):
            self._link.send(command)
        self._check_errors(halt)

    def _sweep(self, span: Span, halt: threading.Event) -> Complexes:
        # With no span a trace runs over time, and no longer shows which frequency was taken.
        wide = span if span.points > 1 else Span(span.start_hz, span.start_hz + _MIN_SPAN_HZ, 2)
        # SINGLE leaves a running sweep alone, but each of these settings starts it afresh.
        self._link.send(f":VNA:ACQ:POINTS {wide.points}")
        self._link.send(f":VNA:FREQ:START {wide.start_hz:.0f}")
        self._link.send(f":VNA:FREQ:STOP {wide.stop_hz:.0f}")
        self._link.send(":VNA:ACQ:SINGLE TRUE")
        self._await_sweep(self._spec.timeout_s + 2 * self.sweep_s(wide.points), halt)
        self._require_live_traces(halt)
        traces = [self._trace(parameter, wide, halt) for parameter in self._spec.parameters]
        self._check_errors(halt)
        return np.array(traces)[:, : span.points]

    def _await_sweep(self, timeout_s: float, halt: threading.Event) -> None:
        deadline = time.monotonic() + timeout_s
        while True:
            late = time.monotonic() > deadline
            reply = self._ask(":VNA:ACQ:FIN?", halt)
            if reply == "TRUE":
                return
            if reply != "FALSE":
                raise self._link.bad_reply(reply)
            if late:
                raise DeviceError(
                    f"{self._link.title} did not end its sweep within {timeout_s:.3g} s: "
                    "check the LibreVNA's USB cable"
                )
            if halt.wait(_POLL_S):
                raise Halted(STOPPED)

    def _require_live_traces(self, halt: threading.Event) -> None:
        """A trace's name says nothing of its data, and the GUI can change a trace at any time."""
        if (mode := self._ask(":DEV:MODE?", halt)) != "VNA":
            raise DeviceError(f"{self._link.title} is in mode {mode[:20]!r}: leave it in VNA mode")
        names = self._ask(":VNA:TRACE:LIST?", halt)
        for name in self._spec.parameters:
            if name not in names.upper().split(","):
                raise DeviceError(
                    f"{self._link.title} has no trace named {name}, only {names[:60]!r}: "
                    "add it in LibreVNA-GUI"
                )
            paused, parameter, kind = (
                self._ask(f":VNA:TRACE:{key}? {name}", halt) for key in ("PAUSED", "PARAM", "TYPE")
            )
            if paused != "FALSE":
                fault = "is paused: resume it"
            elif parameter.upper() != name:
                fault = f"measures {parameter[:20]}: set it to {name}"
            elif kind.upper() != "OVERWRITE":
                fault = f"is on {kind[:20]}: set it to Overwrite"
            else:
                continue
            raise DeviceError(f"trace {name} of {self._link.title} {fault} in LibreVNA-GUI")

    def _trace(self, parameter: str, span: Span, halt: threading.Event) -> Complexes:
        reply = self._ask(f":VNA:TRACE:DATA? {parameter}", halt)
        fields = self._link.numbers(reply.replace("[", "").replace("]", ""), 3 * span.points)
        hertz, real, imaginary = np.reshape(fields, (-1, 3)).T
        self._require_span(span, Span(hertz[0], hertz[-1], len(hertz)), 1e-8)
        if not np.allclose(hertz, np.linspace(hertz[0], hertz[-1], len(hertz)), 1e-8, 2.0):
            raise DeviceError(f"{self._link.title} swept uneven steps: leave its sweep linear")
        return np.asarray(real + 1j * imaginary)

    def _check_errors(self, halt: threading.Event) -> None:
        if int(self._number("*ESR?", halt)) & _ERROR_BITS:
            raise DeviceError(
                f"{self._link.title} ({self.identity[:80]}) rejected a command: "
                "it needs LibreVNA-GUI 1.6.1 or later"
            )


class LibreVnaSpec(AnalyserSpec):
    emulator = "reflectra_controller.emulator.instruments.librevna:EmulatedLibreVna"
    measures = ("S11", "S12", "S21", "S22")

    address: HostOrResource

    def link(self) -> Transport:
        return network_link(self.address, PORT)

    def receiver(self, link: Transport | None = None) -> Receiver:
        return LibreVna(self, link or self.link())


SPEC = LibreVnaSpec
