"""The true field at any frequencies that an analyser sweeps, listed in the bench file or not."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from reflectra_controller.emulator.field import TrueField, true_antenna
from reflectra_controller.emulator.pose import Pose
from reflectra_controller.emulator.room import Room, needs_room
from reflectra_controller.emulator.spec import EmulatorSpec
from reflectra_controller.errors import DeviceError
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.retune import retune
from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.errors import InputError

Responses = Callable[[Cell], Complexes]  # each cell's true response now, (1 or F, N), by a model

_SAME_HZ = 1001.0  # a LibreVNA reads one frequency as a span of 1 kHz
_BAND_VALUES = 2**15  # cells times frequencies in one model, which bounds its memory
_KEPT_BANDS, _KEPT_DISHES = 32, 4  # a dish's model holds its currents


@dataclass(frozen=True)
class _Band:
    """The antenna at F frequencies, and the gain (F,) of its perfect broadside beam."""

    field: TrueField
    cell: Cell
    peak_gain: Reals


class Spectrum:
    """Models of the antenna at other frequencies are built on first use, and the latest kept.

    Attributes:
        room: The room around the antenna, or None if there is only a probe on the axis.
        field: The field at the listed frequencies.
    """

    def __init__(
        self, design: DesignSpec, antenna: Antenna, responses: Responses, truth: EmulatorSpec
    ) -> None:
        self._design, self._antenna, self._truth = design, antenna.scalar, truth
        self._responses = responses
        self.room = (
            Room(design, true_antenna(design, antenna, truth), truth)
            if needs_room(design, truth)
            else None
        )
        self._listed = self._band_of(antenna)
        self.field = self._listed.field
        kept = _KEPT_DISHES if design.antenna.dish else _KEPT_BANDS
        self._unlisted = lru_cache(maxsize=kept)(self._retuned)

    def at(self, pose: Pose, frequencies_hz: Reals) -> tuple[Complexes, Reals]:
        """Find the field at the probe, with the cells as they stand.

        Args:
            pose: Where the turntable stands.
            frequencies_hz: The frequencies of the sweep, (F,).

        Returns:
            The co- and cross-polar field (2, F), and the gain (F,) of a perfect broadside beam.

        Raises:
            DeviceError: The bench file has no data for one of the frequencies.
        """
        gaps_hz = np.abs(frequencies_hz[:, None] - self._antenna.frequencies_hz)
        listed = gaps_hz.min(axis=1) <= _SAME_HZ
        others_hz, places = np.unique(frequencies_hz[~listed], return_inverse=True)
        step = max(_BAND_VALUES // self._antenna.count, 1)
        field, gain = np.zeros((2, len(listed)), dtype=complex), np.zeros(len(listed))

        def fill(points: Integers, band: _Band, rows: Integers) -> None:
            field[:, points] = band.field.at(pose, self._responses(band.cell))[:, rows]
            gain[points] = band.peak_gain[rows]

        if listed.any():
            fill(np.flatnonzero(listed), self._listed, gaps_hz[listed].argmin(axis=1))
        for first in range(0, len(others_hz), step):
            band = self._unlisted(tuple(others_hz[first : first + step]))
            own = (places >= first) & (places < first + step)
            fill(np.flatnonzero(~listed)[own], band, places[own] - first)
        return field, gain

    def _retuned(self, frequencies_hz: tuple[float, ...]) -> _Band:
        try:
            wanted_ghz = [float(value) / 1e9 for value in frequencies_hz]
            return self._band_of(retune(self._design, self._antenna, wanted_ghz))
        except InputError as error:
            raise DeviceError(f"the emulator cannot read at this frequency: {error}") from None

    def _band_of(self, antenna: Antenna) -> _Band:
        field = TrueField(self._design, antenna, self._truth, self.room)
        return _Band(field, antenna.cell, antenna.scalar.in_phase_gain(0.0, 0.0))
