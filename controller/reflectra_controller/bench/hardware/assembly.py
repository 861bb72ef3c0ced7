"""Builds a bench's hardware from its description: all real, or all emulated."""

import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property

from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.boards.i2c_board import I2cSpec
from reflectra_controller.boards.panel import Panel
from reflectra_controller.boards.spec import Wiring
from reflectra_controller.clock import Clock
from reflectra_controller.emulator.array import EmulatedArray
from reflectra_controller.emulator.links import InProcessLink, PseudoTerminal
from reflectra_controller.emulator.range import EmulatedRange
from reflectra_controller.errors import Refused
from reflectra_controller.instruments.interface import Receiver, Turntable
from reflectra_controller.instruments.power_meter import PowerMeter
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.receivers.pna import PnaSpec
from reflectra_controller.instruments.spec import ReceiverSpec, TurntableSpec
from reflectra_controller.instruments.turntables.rotctld import RotctldSpec
from reflectra_controller.links.serial_port import SerialPort
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.plan import PRINTED, why_not_calibrated
from reflectra_synthesis.description.design import DesignSpec

# What an emulated bench gets when its file names no instruments.
_RECEIVER = PnaSpec(driver="pna", address="emulated")
_TURNTABLE = RotctldSpec(driver="rotctld", address="emulated", tolerance_deg=0.01, settle_s=0)
_PTY_BAUD = 115_200

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Emulation:
    """The hidden side of an emulated bench, where tests cause faults and look up the truth."""

    array: EmulatedArray
    range: EmulatedRange
    terminals: Sequence[PseudoTerminal]


@dataclass(frozen=True)
class Hardware:
    design: DesignSpec
    antenna: Antenna
    clock: Clock
    panel: Panel
    receiver: Receiver | None
    turntable: Turntable | None
    emulation: Emulation | None
    prompts: Prompts
    cut_phi_deg: float = 0.0  # the turntable's

    @property
    def emulated(self) -> bool:
        return self.emulation is not None

    @property
    def frequencies_hz(self) -> Reals:
        """Each once, however many polarisations the antenna has."""
        return self.antenna.scalar.frequencies_hz

    @cached_property
    def untabulated(self) -> Antenna:
        """The antenna, with ideal elements if its own need a table: enough to check a beam."""
        return self.antenna.without_cell_table()

    def check_switchable(self, action: str) -> None:
        if not self.antenna.switchable:
            raise Refused(f"this bench cannot {action}: {PRINTED}")

    def check_calibratable(self, action: str) -> None:
        if reason := why_not_calibrated(self.antenna):
            raise Refused(f"this bench cannot {action}: {reason}")

    def warn_of_unlimited_current(self) -> None:
        motion, count = self.panel.motion, self.antenna.count
        if self.panel.planner and not self.emulated and motion.current_budget_a is None:
            logger.warning(
                "all %d servos may start at once and draw %g A: "
                "set motion.current_budget_a to what their supply can give",
                *(count, count * motion.servo_current_a),
            )

    def close(self) -> None:
        terminals = self.emulation.terminals if self.emulation else ()
        for part in (self.panel, self.receiver, self.turntable, *terminals):
            if part is not None:
                part.close()


def assemble(spec: BenchSpec, *, emulate: bool = False) -> Hardware:
    """No port is opened and no address is contacted. With no boards, all of it is emulated."""
    design = spec.design()
    build = _emulated if emulate or not spec.boards else _real
    hardware = build(spec, design, build_antenna(design))
    return replace(hardware, cut_phi_deg=spec.turntable.cut_phi_deg if spec.turntable else 0.0)


def _real(spec: BenchSpec, design: DesignSpec, antenna: Antenna) -> Hardware:
    clock, wirings = Clock(), spec.wirings()
    panel = Panel(wirings, [wiring.spec.link() for wiring in wirings], spec.motion, clock)
    prompts = Prompts()
    receiver = _receiver(spec.receiver) if spec.receiver else None
    table = spec.turntable
    turntable = table.in_room(design).turntable(clock, prompts) if table else None
    return Hardware(design, antenna, clock, panel, receiver, turntable, None, prompts)


def _emulated(spec: BenchSpec, design: DesignSpec, antenna: Antenna) -> Hardware:
    truth, wirings = spec.emulator, spec.wirings()
    clock, prompts = Clock(truth.speed), Prompts()
    array = EmulatedArray(wirings, antenna.cell, truth, clock)
    analyser, mount = (
        (spec.receiver or _RECEIVER).emulated(),
        _emulated_turntable(spec.turntable or _TURNTABLE).in_room(design),
    )
    range_ = EmulatedRange(design, antenna, array.cells.responses, (analyser, mount), truth, clock)
    receiver = _receiver(analyser, InProcessLink(range_.analyser, "emulator"))
    turntable = range_.turntable(prompts)
    with ExitStack() as undo:
        terminals = []
        for device in array.devices if truth.link == "pty" else ():
            terminals.append(PseudoTerminal(device))
            undo.callback(terminals[-1].close)
        links = _serial_links(wirings, terminals) if terminals else array.links
        panel = Panel(wirings, links, spec.motion, clock, on_moved=range_.spend)
        undo.pop_all()
    emulation = Emulation(array, range_, terminals)
    return Hardware(design, antenna, clock, panel, receiver, turntable, emulation, prompts)


def _receiver(spec: ReceiverSpec, link: Transport | None = None) -> Receiver:
    receiver = spec.receiver(link)
    return receiver if spec.phase else PowerMeter(receiver)


def _emulated_turntable(spec: TurntableSpec) -> TurntableSpec:
    """The emulated turntable, which is quick unless the file gives its speed."""
    speed = {} if "speed_deg_per_s" in spec.model_fields_set else {"speed_deg_per_s": 90.0}
    return spec.emulated().model_copy(update=speed)


def _serial_links(wirings: list[Wiring], terminals: list[PseudoTerminal]) -> Sequence[Transport]:
    """Each board's own kind of link, with a pseudo-terminal in place of its port."""
    return [
        SerialPort(terminal.path, _PTY_BAUD)  # a pty takes no I2C ioctl, so transfers go as bytes
        if isinstance(wiring.spec, I2cSpec)
        else wiring.spec.model_copy(update={"port": terminal.path}).link()
        for wiring, terminal in zip(wirings, terminals, strict=True)
    ]
