"""Each instrument driver's own keys, and the tables that `driver` picks from."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializeAsAny,
    ValidationInfo,
    model_validator,
)

from reflectra_controller.clock import Clock
from reflectra_controller.instruments.calls import Call, FunctionCall, ProgramCall
from reflectra_controller.instruments.interface import Receiver, Turntable
from reflectra_controller.instruments.own import OwnReceiver, OwnTable
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.receivers import librevna, nanovna
from reflectra_controller.instruments.receivers.dialects import DIALECTS
from reflectra_controller.instruments.receivers.scpi import ScpiAnalyser
from reflectra_controller.instruments.spec import (
    AnalyserSpec,
    InstrumentSpec,
    MotorSpec,
    ReceiverSpec,
    Timeout,
    TurntableSpec,
)
from reflectra_controller.instruments.turntables import grbl, rotctld
from reflectra_controller.instruments.turntables.manual import ManualTable
from reflectra_controller.links.serial_port import SerialPort
from reflectra_controller.links.tcp import TcpLink, split_address
from reflectra_controller.links.transport import Transport
from reflectra_controller.links.visa import VisaLink, is_resource
from reflectra_synthesis.description.schema import Fault, Schema, suggest

_EMULATORS = "reflectra_controller.emulator"


def _host(address: str) -> str:
    split_address(address)
    return address


def _function_name(name: str) -> str:
    if not re.fullmatch(r"(.+\.py|\w+(\.\w+)*):\w+(\.\w+)*", name):
        raise ValueError('write "file.py:function" or "module:function"')
    return name


Host = Annotated[str, AfterValidator(_host)]
HostOrResource = Annotated[str, AfterValidator(lambda a: a if is_resource(a) else _host(a))]
Port = Annotated[str, Field(min_length=1)]
FunctionName = Annotated[str, AfterValidator(_function_name)]
Arguments = Annotated[list[str], Field(min_length=1)]


def _scpi_link(address: str, default_port: int) -> Transport:
    return VisaLink(address) if is_resource(address) else TcpLink(address, default_port)


class ScpiSpec(AnalyserSpec):
    emulator = f"{_EMULATORS}.scpi:EmulatedScpi"

    address: HostOrResource

    def link(self) -> Transport:
        return _scpi_link(self.address, DIALECTS[self.driver].port)

    def receiver(self, link: Transport | None = None) -> Receiver:
        return ScpiAnalyser(self, link or self.link())


class LibreVnaSpec(AnalyserSpec):
    emulator = f"{_EMULATORS}.librevna:EmulatedLibreVna"
    measures = ("S11", "S12", "S21", "S22")

    address: HostOrResource

    def link(self) -> Transport:
        return _scpi_link(self.address, librevna.PORT)

    def receiver(self, link: Transport | None = None) -> Receiver:
        return librevna.LibreVna(self, link or self.link())


class NanoVnaSpec(AnalyserSpec):
    emulator = f"{_EMULATORS}.nanovna:EmulatedNanoVna"
    measures = ("S11", "S21")

    address: Port

    def link(self) -> Transport:
        return SerialPort(self.address, nanovna.BAUD)

    def receiver(self, link: Transport | None = None) -> Receiver:
        return nanovna.NanoVna(self, link or self.link())


class RotctldSpec(MotorSpec):
    emulator = f"{_EMULATORS}.rotator:EmulatedRotator"

    address: Host

    def link(self) -> Transport:
        return TcpLink(self.address, rotctld.PORT)

    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        return rotctld.Rotctld(self, link or self.link(), clock)


class GrblSpec(MotorSpec):
    emulator = f"{_EMULATORS}.grbl:EmulatedGrbl"

    address: Port
    baud: int = Field(default=115_200, ge=1200, le=2_000_000)
    home: bool = False

    def link(self) -> Transport:
        return SerialPort(self.address, self.baud)

    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        return grbl.Grbl(self, link or self.link(), clock, home=self.home)


class ManualSpec(TurntableSpec):
    emulator = f"{_EMULATORS}.hand:EmulatedHand"

    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        return ManualTable(self, prompts, clock)


class _OwnCode(Schema):
    """Runs the user's code, so it is taken only from a file on this computer."""

    _folder: Path

    timeout_s: Timeout = 60.0

    @model_validator(mode="after")
    def _only_from_a_file(self, info: ValidationInfo) -> Self:
        if not hasattr(self, "_folder"):
            folder = (info.context or {}).get("folder")
            if folder is None:
                raise Fault("driver", "a function or a command can be named only in a bench file")
            self._folder = Path(folder).absolute()
        return self

    def _call(self, what: str | list[str]) -> Call:
        if isinstance(what, str):
            return FunctionCall(what, self._folder, self.timeout_s)
        return ProgramCall(what, self._folder, self.timeout_s)


class _OwnReceiverSpec(_OwnCode, ReceiverSpec):
    cross_polar: bool = False

    def emulated(self) -> AnalyserSpec:
        cross = "S31" if self.cross_polar else None
        return ScpiSpec(driver="pna", address="emulated", phase=self.phase, cross_parameter=cross)


class FunctionReceiverSpec(_OwnReceiverSpec):
    function: FunctionName

    def receiver(self, link: Transport | None = None) -> Receiver:
        return OwnReceiver(self._call(self.function), 1 + self.cross_polar)


class CommandReceiverSpec(_OwnReceiverSpec):
    command: Arguments

    def receiver(self, link: Transport | None = None) -> Receiver:
        return OwnReceiver(self._call(self.command), 1 + self.cross_polar)


class _StandInSpec(RotctldSpec):
    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        return rotctld.StandIn(self, link or self.link(), clock)


class _OwnTableSpec(_OwnCode, TurntableSpec):
    def emulated(self) -> TurntableSpec:
        keys = {key: getattr(self, key) for key in TurntableSpec.model_fields if key != "driver"}
        return _StandInSpec(driver="rotctld", address="emulated", tolerance_deg=0.01, **keys)


class FunctionTableSpec(_OwnTableSpec):
    function: FunctionName
    stop: FunctionName | None = None

    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        stop = self._call(self.stop) if self.stop else None
        return OwnTable(self, self._call(self.function), stop, clock)


class CommandTableSpec(_OwnTableSpec):
    command: Arguments
    stop: Arguments | None = None

    def turntable(self, clock: Clock, prompts: Prompts, link: Transport | None = None) -> Turntable:
        stop = self._call(self.stop) if self.stop else None
        return OwnTable(self, self._call(self.command), stop, clock)


RECEIVERS: dict[str, type[ReceiverSpec]] = {
    **dict.fromkeys(DIALECTS, ScpiSpec),
    "librevna": LibreVnaSpec,
    "nanovna": NanoVnaSpec,
    "python": FunctionReceiverSpec,
    "command": CommandReceiverSpec,
}
TURNTABLES: dict[str, type[TurntableSpec]] = {
    "rotctld": RotctldSpec,
    "grbl": GrblSpec,
    "manual": ManualSpec,
    "python": FunctionTableSpec,
    "command": CommandTableSpec,
}


def _as_one_of(drivers: Mapping[str, type[InstrumentSpec]]) -> BeforeValidator:
    def choose(table: object, info: ValidationInfo) -> object:
        if not isinstance(table, dict):
            return table
        if "driver" not in table:
            raise Fault("driver", f"this key is required; choose from {', '.join(drivers)}")
        name = table["driver"]
        if not isinstance(name, str) or name not in drivers:
            raise Fault("driver", f"unknown driver {name!r:.40}; {suggest(str(name), drivers)}")
        return drivers[name].model_validate(table, context=info.context)

    return BeforeValidator(choose)


AnyReceiver = Annotated[SerializeAsAny[ReceiverSpec], _as_one_of(RECEIVERS)]
AnyTurntable = Annotated[SerializeAsAny[TurntableSpec], _as_one_of(TURNTABLES)]
