"""Tries a bench without a service: what answers, and then each cell in turn."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.bench.hardware.wiggle import Wiggle, Wire
from reflectra_controller.boards.panel import BoardStatus
from reflectra_controller.errors import DeviceError, Halted, unconfirmed

_EMULATED_SPEED = 1e6  # nobody can watch an emulated cell


@dataclass(frozen=True)
class InstrumentStatus:
    name: str
    connected: bool
    identity: str | None
    error: str | None


Finding = BoardStatus | InstrumentStatus | Wire


class BenchCheck:
    """Opens nothing until `run`. What was found stays in the attributes, however that ends."""

    def __init__(self, spec: BenchSpec, elements: Sequence[int] | None, *, emulate: bool) -> None:
        quick = spec.emulator.model_copy(update={"speed": _EMULATED_SPEED})
        self._hardware = assemble(spec.model_copy(update={"emulator": quick}), emulate=emulate)
        self._wiggle = Wiggle(self._hardware.panel, spec.wirings(), self._hardware.clock)
        groups = self._hardware.panel.groups  # a group moves as one, so it is wiggled once
        self._elements = elements or ((groups.first + 1).tolist() if groups else None)
        self.emulated = self._hardware.emulated
        self.instruments: list[InstrumentStatus] = []
        self.wiggled: list[Wire] = []
        self.faults: list[str] = []
        self.halted = False
        self._wiggling = False

    def boards(self) -> list[BoardStatus]:
        return self._hardware.panel.boards()

    def close(self) -> None:
        self._hardware.close()

    def run(self, halt: threading.Event, report: Callable[[Finding], None], *, move: bool) -> None:
        """Cells move only if every board answers. An instrument's fault does not prevent it."""
        wires = self._wiggle.wires(self._elements)
        try:
            self._connect_boards(halt, report)
            ready = not self.faults
            self._connect_instruments(halt, report)
            if move and ready:
                self._wiggle_all(wires, halt, report)
        except Halted:
            self.halted = True
            if self._wiggling and (missing := self._hardware.panel.absences()):
                self.faults.append(unconfirmed(missing))
        except DeviceError as error:
            self.faults.append(str(error))

    def _connect_boards(self, halt: threading.Event, report: Callable[[Finding], None]) -> None:
        with suppress(DeviceError):  # each board's own is in its status
            self._hardware.panel.connect(halt)
        for board in self.boards():
            report(board)
            if not board.connected:
                self.faults.append(board.error or f"board {board.name} is not connected")

    def _connect_instruments(
        self, halt: threading.Event, report: Callable[[Finding], None]
    ) -> None:
        hardware = self._hardware
        for name, instrument in ("receiver", hardware.receiver), ("turntable", hardware.turntable):
            if instrument is None:
                continue
            hardware.clock.wait(0.0, halt)
            try:
                instrument.connect()
                status = InstrumentStatus(name, True, instrument.identity, None)
            except DeviceError as error:
                status = InstrumentStatus(name, False, None, str(error))
                self.faults.append(str(error))
            self.instruments.append(status)
            report(status)

    def _wiggle_all(
        self, wires: list[Wire], halt: threading.Event, report: Callable[[Finding], None]
    ) -> None:
        begun: list[Wire] = []

        def announce(wire: Wire) -> None:
            self.wiggled += begun[-1:]  # a cell counts once it is back at rest
            begun.append(wire)
            report(wire)

        self._wiggling = True
        self._wiggle.run(wires, halt, announce)
        self.wiggled = begun
