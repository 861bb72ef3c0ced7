"""Digital phase shifters: a b-bit word w gives ±360°·w/2^b."""

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.cells.cell import Cell


class ShifterCell(Cell):
    setting = "word"

    def __init__(self, bits: int, sign: int) -> None:
        self.bits = bits
        self.words: int = 2**bits
        self.step_rad = 2 * np.pi / self.words
        self._sign = sign

    def nearest(self, phase_rad: Reals) -> Reals:
        steps = np.rint(phase_rad * (self._sign / self.step_rad))
        # Exact, and quicker than %.
        return np.asarray(steps - self.words * np.floor(steps / self.words))

    def phase(self, settings: Reals) -> Reals:
        return self._sign * settings % self.words * self.step_rad

    def _admit(self, values: Reals) -> Reals:
        wrong = (values != np.round(values)) | (values < 0) | (values >= self.words)
        self._refuse(values, wrong, f"is not a whole number from 0 to {self.words - 1}")
        return values
