"""A case of the conformance suite, which collects `CASES` from each `cases_*.py` beside it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from controller.tests.boards.rig import SteppedClock
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.emulator.array import EmulatedArray
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.description.schema import parse

SERVO = {"kind": "rotation"}


def shifter(bits):
    return {"kind": "shifter", "bits": bits}


@dataclass(frozen=True)
class Case:
    name: str
    board: dict  # its [[boards]] table; the port may be left out
    cell: dict  # the [cell] table
    count: int
    reset: Callable = lambda device: device.reset()  # power-cycles the board or one chip
    tolerance: float = 0.0  # in microseconds, words or volts
    released: float = 0.0  # what is on a cell's wire when the outputs are off


def bench_table(count, cell, boards):
    lattice = {"kind": "rectangular", "pitch_mm": 20.0, "columns": count, "rows": 1}
    return {
        "format": 1,
        "name": "case",
        "antenna": {"frequency_ghz": 5.5, "lattice": lattice},
        "cell": cell,
        "boards": [{"port": f"p{number}"} | board for number, board in enumerate(boards)],
    }


class Wired:
    """One driver on its emulated board. `wires` is what last reached each cell."""

    def __init__(self, case):
        spec = parse(BenchSpec, bench_table(case.count, case.cell, [case.board]))
        (self.wiring,) = spec.wirings()
        cell = build_antenna(spec.design()).cell
        array = EmulatedArray([self.wiring], cell, spec.emulator, SteppedClock())
        self.case, self.device, self.link = case, array.devices[0], array.links[0]
        self.board = self.wiring.spec.board(self.link, self.wiring)
        self.wires = np.full(case.count, case.released)
        drive = array.cells.drive

        def watched(elements, inputs):
            self.wires[elements] = inputs
            drive(elements, inputs)

        array.cells.drive = watched

    def outputs(self, seed):
        random, count = np.random.default_rng(seed), self.case.count
        if self.wiring.servos is not None:
            return random.uniform(600, 2400, count)
        if self.wiring.bits is not None:
            return random.integers(0, 1 << self.wiring.bits, count).astype(float)
        return random.uniform(*self.wiring.bias_v, count)

    def shows(self, outputs):
        return np.abs(self.wires[self.wiring.elements] - outputs).max() <= self.case.tolerance
