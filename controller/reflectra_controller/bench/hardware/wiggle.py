"""Moves one cell at a time, so that someone watching can see which wire leads where."""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from reflectra_controller.boards.panel import Panel
from reflectra_controller.boards.servos import HALF_TURN_DEG
from reflectra_controller.boards.spec import Wiring
from reflectra_controller.clock import Clock
from reflectra_controller.errors import DeviceError, Halted
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.groups import Groups

SWING_DEG = 30.0
DWELL_S = 0.2  # for a turning cell to be seen
STILL_DWELL_S = 0.5  # for a lamp or a meter to be read


@dataclass(frozen=True)
class Wire:
    element: int  # from 1
    board: str
    channel: int


class Wiggle:
    """A servo swings both ways about mid-range. A word or a bias goes from least to most."""

    def __init__(self, panel: Panel, wirings: Sequence[Wiring], clock: Clock) -> None:
        self._panel = panel
        self._clock = clock
        self._dwell_s = STILL_DWELL_S if wirings[0].servos is None else DWELL_S
        self._wires = {
            int(index) + 1: Wire(int(index) + 1, wiring.name, int(channel))
            for wiring in wirings
            for index, channel in zip(wiring.elements, wiring.channels, strict=True)
        }
        order = np.argsort(np.concatenate([wiring.elements for wiring in wirings]))
        self._groups = panel.groups or Groups(np.arange(len(order)))
        poses = np.hstack([_poses(wiring) for wiring in wirings])[:, order]
        self.rest, *self._swings = poses[:, self._groups.first[self._groups.index]]

    def wires(self, elements: Sequence[int] | None = None) -> list[Wire]:
        """The wires of these elements, or of all in their order."""
        for element in elements or ():
            if element not in self._wires:
                raise InputError(
                    f"there is no element {element}: they run from 1 to {len(self._wires)}"
                )
        return [self._wires[element] for element in elements or sorted(self._wires)]

    def run(
        self, wires: Sequence[Wire], halt: threading.Event, announce: Callable[[Wire], None]
    ) -> None:
        """Bring every cell to rest, then announce and wiggle each of these in turn.

        The panel must be connected. A halt or a fault stops it, and is raised.
        """
        self.check()
        try:
            self._panel.move(self.rest, halt)
            for wire in wires:
                announce(wire)
                for settings in self.poses(wire, self.rest):
                    self._panel.move(settings, halt)
                    self.dwell(halt)
        except (Halted, DeviceError):
            with suppress(DeviceError):
                self._panel.stop()
            raise

    def check(self) -> None:
        for settings in (self.rest, *self._swings):
            self._panel.check(settings)

    def poses(self, wire: Wire, others: Reals) -> list[Reals]:
        """The settings (N,) that swing one cell, with any group that it is in, and then rest it."""
        own = self._groups.index == self._groups.index[wire.element - 1]
        return [np.where(own, pose, others) for pose in (*self._swings, self.rest)]

    def dwell(self, halt: threading.Event) -> None:
        self._clock.wait(self._dwell_s, halt)


def _poses(wiring: Wiring) -> Reals:
    """(poses, n) settings of one board's cells: at rest, then at the end of each swing."""
    servos = wiring.servos
    if servos is None:
        ends = wiring.bias_v or (0, (1 << (wiring.bits or 0)) - 1)
        return np.outer(ends, np.ones(len(wiring.elements)))
    middle = (servos.min_deg + servos.max_deg) / 2
    swing = np.minimum(SWING_DEG, (servos.max_deg - servos.min_deg) / 3)  # clear of the limits
    # The rotation rises first, so a cell that starts clockwise has the wrong `direction`.
    rotation_deg: Reals = servos.rotation_at(middle) + np.outer([0, 1, -1], swing)
    return rotation_deg % HALF_TURN_DEG
