"""Pancharatnam–Berry cells: turning one by ψ shifts a circular wave by ±2ψ."""

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.cells.cell import Cell


class RotationCell(Cell):
    """Angles are whole steps in [0°, 180°). `hand` is +1 for RHCP and −1 for LHCP."""

    setting = "rotation_deg"

    def __init__(self, step_deg: float, hand: int) -> None:
        self.step_deg = step_deg
        self.step_rad = float(np.radians(2 * step_deg))
        self.hand = hand
        self._last_step = np.ceil(180 / step_deg - 1e-9) - 1

    def nearest(self, phase_rad: Reals) -> Reals:
        return self._snap(np.degrees(self.hand * phase_rad) / 2)

    def phase(self, settings: Reals) -> Reals:
        return np.radians(2 * self.hand * settings % 360)

    def _admit(self, values: Reals) -> Reals:
        self._refuse(values, (values < 0) | (values > 180), "is outside 0° to 180°")
        return self._snap(values)

    def _snap(self, angle_deg: Reals) -> Reals:
        angle_deg = angle_deg % 180
        snapped = np.minimum(np.round(angle_deg / self.step_deg), self._last_step) * self.step_deg
        # 180° is 0° again, and may be nearer than the last step.
        return np.where(180 - angle_deg < np.abs(angle_deg - snapped), 0.0, np.round(snapped, 9))
