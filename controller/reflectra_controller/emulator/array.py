"""The emulated boards and cells of a bench."""

import pkgutil
from collections.abc import Callable, Sequence
from typing import cast

from reflectra_controller.boards.spec import Wiring
from reflectra_controller.clock import Clock
from reflectra_controller.emulator.cells import ArrayTruthSpec, EmulatedCells
from reflectra_controller.emulator.device import Device
from reflectra_controller.emulator.links import InProcessLink
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.errors import InputError

_Emulator = Callable[[Wiring, EmulatedCells], Device]


class EmulatedArray:
    """Give `links` to a `Panel`, or serve each of `devices` on a `PseudoTerminal`."""

    def __init__(
        self, wirings: Sequence[Wiring], cell: Cell, truth: ArrayTruthSpec, clock: Clock
    ) -> None:
        self.cells = EmulatedCells(wirings, cell, truth, clock)
        self.devices: list[Device] = [_emulator(wiring)(wiring, self.cells) for wiring in wirings]
        self.links = [
            InProcessLink(device, f"emulated-{number}")
            for number, device in enumerate(self.devices, 1)
        ]

    def responses(self) -> Complexes:
        """(1 or F, N), from where the shafts are now."""
        return self.cells.responses()


def _emulator(wiring: Wiring) -> _Emulator:
    driver = f"board {wiring.name}: driver {wiring.spec.driver!r}"
    if wiring.spec.emulator is None:
        raise InputError(
            f"{driver} has no emulator: to emulate this antenna on Reflectra's own boards, "
            "leave the [[boards]] tables out of the bench file"
        )
    try:
        return cast(_Emulator, pkgutil.resolve_name(wiring.spec.emulator))
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"{driver} names an emulator that cannot be loaded ({error}): reinstall its package"
        ) from error
