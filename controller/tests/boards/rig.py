"""A panel on emulated boards, with bench time that passes only when it is waited for."""

import threading

import numpy as np

from reflectra_controller.boards.motion.spec import MotionSpec
from reflectra_controller.boards.panel import Panel
from reflectra_controller.boards.spec import BoardSpec
from reflectra_controller.boards.wiring import wire_boards
from reflectra_controller.clock import Clock
from reflectra_controller.emulator.array import EmulatedArray
from reflectra_controller.emulator.cells import ArrayTruthSpec
from reflectra_synthesis.cells.cell import RotationCell, ShifterCell
from reflectra_synthesis.description.schema import parse

GO = threading.Event()
PERFECT = {"offset_rms_deg": 0, "dead_band_us": 0}


class SteppedClock(Clock):
    def __init__(self):
        super().__init__()
        self.time_s = 0.0
        self.midway = lambda: None

    def now_s(self):
        return self.time_s

    def wait(self, duration_s, halt):
        if duration_s:
            self.time_s += duration_s / 2
            self.midway()
        super().wait(0, halt)
        self.time_s += duration_s / 2


class Rig:
    def __init__(self, count, boards=({},), bits=None, truth=PERFECT, motion=None):
        specs = [parse(BoardSpec, {"port": f"p{n}"} | board) for n, board in enumerate(boards)]
        self.wirings = wire_boards(specs, count, bits)
        self.clock = SteppedClock()
        cell = ShifterCell(bits, 1) if bits else RotationCell(1.0, 1)
        self.array = EmulatedArray(self.wirings, cell, parse(ArrayTruthSpec, truth), self.clock)
        self.motion = parse(MotionSpec, motion or {})
        self.panel = self.panel_on(self.array.links)
        self.device = self.array.devices[0]

    def panel_on(self, links):
        return Panel(self.wirings, links, self.motion, self.clock)

    def move(self, settings):
        self.panel.connect(GO)
        self.panel.move(np.array(settings, float), GO)
        return self.array.cells.settings()

    def pulses_us(self, address=0x40):
        return self.device.bus.chips[address].pulses_us()


def angles(count, seed=0):
    return np.random.default_rng(seed).integers(0, 180, count).astype(float)
