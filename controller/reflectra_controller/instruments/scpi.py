"""What the drivers of SCPI network analysers share. Each driver adds its `Dialect`."""

import re
import threading
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from reflectra_controller.errors import DeviceError
from reflectra_controller.instruments.addresses import HostOrResource, network_link
from reflectra_controller.instruments.analyser import Analyser, Span
from reflectra_controller.instruments.interface import Receiver
from reflectra_controller.instruments.spec import (
    AnalyserSpec,
)
from reflectra_controller.instruments.text_link import TextLink
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Complexes

_NAMES = ("reflectra", "reflectra_cross")


@dataclass(frozen=True)
class Dialect:
    """The port and the commands in which makes of analyser differ."""

    port: int
    define: str  # takes `name` and `parameter`
    catalogue: str  # asks for the name and parameter of each measurement
    hold: tuple[str, ...]  # from now on, one sweep for each trigger
    trigger: str


class ScpiSpec(AnalyserSpec):
    emulator = "reflectra_controller.emulator.instruments.scpi:EmulatedScpi"
    dialect: ClassVar[Dialect]

    address: HostOrResource

    def link(self) -> Transport:
        return network_link(self.address, self.dialect.port)

    def receiver(self, link: Transport | None = None) -> Receiver:
        return ScpiAnalyser(self, link or self.link())


class ScpiAnalyser(Analyser):
    """Works on channel 1, with one measurement for each parameter."""

    def __init__(self, spec: ScpiSpec, transport: Transport) -> None:
        super().__init__(spec, TextLink(transport, "analyser"))
        self._dialect = spec.dialect
        self._measurements = dict(zip(_NAMES, spec.parameters, strict=False))
        # An average would mix in sweeps of the beam before.
        self._single_sweeps = ("SENS1:SWE:TYPE LIN", "SENS1:AVER OFF", *self._dialect.hold)

    def _prepare(self, halt: threading.Event) -> None:
        self.identity = self._identify(halt)
        dialect, measurements = self._dialect, self._measurements.items()
        for command in (
            *(f"CALC1:PAR:DEL '{name}'" for name in self._measurements),
            "*CLS",  # there may have been nothing to delete
            *(dialect.define.format(name=name, parameter=each) for name, each in measurements),
            f"SENS1:BAND {self._spec.bandwidth_hz:.0f}",
            *self._single_sweeps,
            "FORM ASC",  # so no reply is a binary block
        ):
            self._link.send(command)
        self._check_errors(halt)

    def _sweep(self, span: Span, halt: threading.Event) -> Complexes:
        self._tune(span, halt)
        sweep_s = self._number("SENS1:SWE:TIME?", halt)
        self._link.send(self._dialect.trigger)
        self._link.send("*OPC?")
        # A corrected reading sweeps from each of its ports, and the stated time is for one.
        reply = self._link.receive(self._spec.timeout_s + (1 + self.channels) * sweep_s, halt)
        if self._link.numbers(reply, 1) != [1]:
            raise self._link.bad_reply(reply)
        self._require_measurements(halt)
        traces = []
        for name in self._measurements:
            self._link.send(f"CALC1:PAR:SEL '{name}'")
            traces.append(self._link.numbers(self._ask("CALC1:DATA? SDATA", halt), 2 * span.points))
        self._check_errors(halt)
        return np.array(traces).view(np.complex128)

    def _tune(self, span: Span, halt: threading.Event) -> None:
        """Set up every sweep, since the front panel can change the settings in between."""
        for command in self._single_sweeps:
            self._link.send(command)
        self._link.send(f"SENS1:SWE:POIN {span.points}")
        self._link.send(f"SENS1:FREQ:STAR {span.start_hz:.0f}")
        self._link.send(f"SENS1:FREQ:STOP {span.stop_hz:.0f}")
        start_hz, stop_hz, points = (
            self._number(f"SENS1:{key}?", halt) for key in ("FREQ:STAR", "FREQ:STOP", "SWE:POIN")
        )
        self._require_span(span, Span(start_hz, stop_hz, round(points)), 1e-8)

    def _require_measurements(self, halt: threading.Event) -> None:
        """A measurement keeps its name when the front panel gives it another parameter."""
        fields = self._ask(self._dialect.catalogue, halt).strip("'\"").upper().split(",")
        listed = dict(zip(map(str.strip, fields[::2]), map(str.strip, fields[1::2]), strict=False))
        for name, parameter in self._measurements.items():
            found = listed.get(name.upper(), "nothing")
            # With many ports, S21 may be written S2_1 or S0201.
            if not re.fullmatch(f"S0?{parameter[1]}[_0]?{parameter[2]}", found):
                raise DeviceError(
                    f"{self._link.title} measures {found[:20]} as '{name}', not {parameter}: "
                    "leave that measurement alone"
                )

    def _check_errors(self, halt: threading.Event) -> None:
        reply = self._ask("SYST:ERR?", halt)
        code, comma, _ = reply.partition(",")
        if not comma:
            raise self._link.bad_reply(reply)
        if self._link.numbers(code, 1) != [0]:
            raise DeviceError(f"{self._link.title} ({self.identity[:80]}) reports {reply[:200]}")
