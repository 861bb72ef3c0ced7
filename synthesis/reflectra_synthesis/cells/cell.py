"""What every kind of cell offers: its settings, and the response of each."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.errors import InputError


class Cell(ABC):
    """Maps phases to settings and back. Settings are floats, with elements on the last axis."""

    setting: str  # the name of a setting, with its unit
    step_rad: float  # the widest gap between neighbouring phases; zero if any phase can be had
    hand = 0

    @abstractmethod
    def nearest(self, phase_rad: Reals) -> Reals:
        """The settings that come closest to these phases."""

    @abstractmethod
    def phase(self, settings: Reals) -> Reals:
        """The phase that each setting gives, in [0, 2π)."""

    @abstractmethod
    def _admit(self, values: Reals) -> Reals:
        """Finite values from a user, as settings."""

    def response(self, settings: Reals) -> Complexes:
        """The state that settings (..., N) give: (..., 1, N), or (..., F, N) if dispersive."""
        return np.asarray(np.exp(1j * self.phase(settings)))[..., None, :]

    def choose(self, phase_rad: Reals) -> Reals:
        """The settings that do most for these phases: the nearest, unless loss says otherwise."""
        return self.nearest(phase_rad)

    def realise(self, phase_rad: Reals) -> Complexes:
        """The state for a user's phases (1 or F, N), exactly as written if the cell has no loss."""
        return np.asarray(np.exp(1j * phase_rad))

    @property
    def curve(self) -> Complexes | None:
        """(1 or F, K): a smooth response at K even steps of wanted phase, if it is not exp(jφ)."""
        return None

    def alternatives(self, settings: Reals) -> Reals:
        """(K, N): other settings that a search should try for each cell."""
        phase = self.phase(settings)
        steps = [1] if self.step_rad >= np.pi else [1, -1]
        return np.array([self.nearest(phase + step * self.step_rad) for step in steps])

    def accept(self, values: ArrayLike) -> Reals:
        """A user's values as settings. An impossible one is refused, naming its element."""
        numbers = np.asarray(values, dtype=float)
        self._refuse(numbers, ~np.isfinite(numbers), "is not a finite number")
        return self._admit(numbers)

    def plain(self, settings: Reals) -> list[float]:
        """Settings as Python numbers, with words as integers."""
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
