"""The interface of every cell, and the ideal, rotating and phase-shifter cells."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.errors import InputError


class Cell(ABC):
    """Maps phases to the settings that a board takes, and settings to complex responses.

    Settings are floats in the unit that `setting` names, with elements on the last axis.

    Attributes:
        setting: The name of a setting, with its unit, such as `rotation_deg` or `word`.
        step_rad: The widest gap between neighbouring phases. It is zero if any phase is possible.
        hand: +1 for a rotating cell in RHCP, −1 for one in LHCP, and 0 for other cells.
    """

    setting: str
    step_rad: float
    hand = 0

    @abstractmethod
    def nearest(self, phase_rad: Reals) -> Reals:
        """The settings whose phases are closest to `phase_rad`, in the same shape."""

    @abstractmethod
    def phase(self, settings: Reals) -> Reals:
        """The phase that each of the `settings` gives, in radians from 0 up to 2π."""

    @abstractmethod
    def _admit(self, values: Reals) -> Reals:
        """Turn a user's finite `values` into settings, or refuse them."""

    def response(self, settings: Reals) -> Complexes:
        """The state that `settings` (..., N) give: (..., 1, N), or (..., F, N) if dispersive."""
        return np.asarray(np.exp(1j * self.phase(settings)))[..., None, :]

    def choose(self, phase_rad: Reals) -> Reals:
        """The settings with the most field along `phase_rad`: the nearest, if loss is equal."""
        return self.nearest(phase_rad)

    def realise(self, phase_rad: Reals) -> Complexes:
        """The state for a user's `phase_rad` (1 or F, N), unrounded if the cell has no loss."""
        return np.asarray(np.exp(1j * phase_rad))

    @property
    def levels(self) -> Reals | None:
        """(L,): every setting, ascending, if the cell takes words or a bias."""
        return None

    @property
    def curve(self) -> Complexes | None:
        """(1 or F, K): a smooth response at K even steps of wanted phase, if it is not exp(jφ)."""
        return None

    def alternatives(self, settings: Reals) -> Reals:
        """(K, N): what a search should try for each cell in place of its `settings` (N,)."""
        phase = self.phase(settings)
        steps = [1] if self.step_rad >= np.pi else [1, -1]
        return np.array([self.nearest(phase + step * self.step_rad) for step in steps])

    def accept(self, values: ArrayLike) -> Reals:
        """Turn a user's `values` (N,), in the unit of `setting`, into settings.

        Raises:
            InputError: The cell cannot take a value. The message names the element.
        """
        numbers = np.asarray(values, dtype=float)
        self._refuse(numbers, ~np.isfinite(numbers), "is not a finite number")
        return self._admit(numbers)

    def plain(self, settings: Reals) -> list[float]:
        """The `settings` as Python numbers, with words as integers."""
        whole = self.setting == "word"
        return list((settings.astype(int) if whole else np.round(settings, 9)).tolist())

    def _refuse(self, values: Reals, wrong: Flags, cause: str) -> None:
        if wrong.any():
            place = int(wrong.argmax())
            raise InputError(f"{self.setting} of element {place + 1}: {values[place]:g} {cause}")


class IdealCell(Cell):
    """Any phase, with no loss."""

    setting = "phase_deg"
    step_rad = 0.0

    def nearest(self, phase_rad: Reals) -> Reals:
        return self._admit(np.degrees(phase_rad))

    def phase(self, settings: Reals) -> Reals:
        return np.radians(settings)

    def _admit(self, values: Reals) -> Reals:
        return np.round(values % 360, 9) % 360


class RotationCell(Cell):
    """A Pancharatnam–Berry cell: turning it by ψ shifts a circular wave by ±2ψ.

    Angles are multiples of `step_deg` in [0°, 180°). `hand` is +1 for RHCP and −1 for LHCP.
    """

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


class ShifterCell(Cell):
    """A digital phase shifter: a word w of `bits` bits gives `sign` · 360° · w / 2^bits."""

    setting = "word"

    def __init__(self, bits: int, sign: int) -> None:
        self.bits = bits
        self.words: int = 2**bits
        self.step_rad = 2 * np.pi / self.words
        self._sign = sign

    @property
    def levels(self) -> Reals:
        return np.arange(float(self.words))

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
