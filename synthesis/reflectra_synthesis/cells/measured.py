"""Cells known from a table, whose phases may be uneven, span under 360°, and have loss."""

from functools import cached_property

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.cells.cell import Cell

_TURN = 2 * np.pi
_CHOICES = 8192  # wanted phases, for each of which the best setting is precomputed


class MeasuredCell(Cell):
    """Settings (L,), ascending, with responses (1 or F, L). Phases are those of row `middle`."""

    def __init__(self, setting: str, levels: Reals, responses: Complexes, middle: int) -> None:
        self.setting = setting
        self._levels, self._responses = levels, responses
        self._middle = responses[min(middle, len(responses) - 1)]
        self._phases = np.angle(self._middle) % _TURN
        self._by_phase = np.argsort(self._phases, kind="stable")
        ordered = self._phases[self._by_phase]
        self._ring = np.concatenate([ordered[-1:] - _TURN, ordered, ordered[:1] + _TURN])
        self.step_rad = float(np.diff(self._ring).max())

    @property
    def levels(self) -> Reals:
        return self._levels

    def nearest(self, phase_rad: Reals) -> Reals:
        place = (_nearest_place(self._ring, phase_rad % _TURN) - 1) % len(self._levels)
        return np.asarray(self._levels[self._by_phase[place]])

    def choose(self, phase_rad: Reals) -> Reals:
        wanted = np.round(phase_rad / _TURN * _CHOICES).astype(int) % _CHOICES
        return np.asarray(self._levels[self._choices[wanted]])

    def phase(self, settings: Reals) -> Reals:
        return np.asarray(self._phases[_nearest_place(self._levels, settings)])

    def response(self, settings: Reals) -> Complexes:
        return np.moveaxis(self._responses[:, _nearest_place(self._levels, settings)], 0, -2)

    def realise(self, phase_rad: Reals) -> Complexes:
        return self.response(self.nearest(phase_rad[0]))

    def alternatives(self, settings: Reals) -> Reals:
        count = len(self._levels)
        rank = np.argsort(self._by_phase)[_nearest_place(self._levels, settings)]
        steps = {1, -1, 2, -2, count // 24, -(count // 24)}
        steps = {step % count for step in steps} - {0}
        return np.array(
            [self._levels[self._by_phase[(rank + step) % count]] for step in sorted(steps)]
        )

    @cached_property
    def curve(self) -> Complexes:
        from scipy.ndimage import gaussian_filter1d

        # Blur over about a third of a step, so that the staircase has a slope everywhere.
        used = len(np.unique(self._choices))
        width = _CHOICES * max(1 / (3 * used), 1 / 72)
        return np.asarray(gaussian_filter1d(self._responses[:, self._choices], width, mode="wrap"))[
            :, ::16
        ]

    @cached_property
    def _choices(self) -> Integers:
        """For each wanted phase, the setting whose response has the largest part along it."""
        wanted = np.exp(-1j * _TURN * np.arange(_CHOICES) / _CHOICES)
        blocks = np.array_split(wanted, 1 + len(self._levels) // 128)
        return np.concatenate(
            [np.outer(block, self._middle).real.argmax(axis=1) for block in blocks]
        )

    def _admit(self, values: Reals) -> Reals:
        low, high = self._levels[0], self._levels[-1]
        settings = self._levels[_nearest_place(self._levels, values)]
        if self.setting == "word":
            self._refuse(values, settings != values, "is not a word of the cell's table")
        self._refuse(values, (values < low) | (values > high), f"is outside {low:g} to {high:g}")
        return np.asarray(settings)


def _nearest_place(ascending: Reals, values: Reals) -> Integers:
    return np.searchsorted((ascending[1:] + ascending[:-1]) / 2, values)
