"""Reflectarrays of real cells: turned by servos, printed, or as finally built."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.aperture import Aperture
from reflectra_synthesis.antenna.polarimetric import Harmonics, PolarimetricAntenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.printed.axes import in_units
from reflectra_synthesis.cells.printed.cell import SCALE, Approximation, PrintedCell, Progress
from reflectra_synthesis.geometry.distortion import Distortion

_HARMONICS = 6
_NEGLIGIBLE = 3e-4
_BATCH = 128  # cells solved between two checks for a cancellation
APPROXIMATE = "approximation"


class FullWaveAntenna(PolarimetricAntenna):
    """Cells whose matrices come from the cell solver, or from a user's full-wave sweep."""

    printed_cell: PrintedCell

    def __init__(self, scalar: Antenna, aperture: Aperture, printed_cell: PrintedCell) -> None:
        super().__init__(scalar, aperture)
        self.printed_cell = printed_cell
        self._approximation: Approximation | None = None

    def approximation(self, progress: Progress = lambda fraction: None) -> Approximation:
        """The cell's table or surrogate, which can take minutes the first time."""
        if self._approximation is None:
            self._approximation = self.printed_cell.approximation(self._most_theta(), progress)
        return self._approximation

    def load_cell_table(self) -> None:
        self.approximation()

    def with_geometry(
        self, geometry: Reals, positions_m: Reals | None = None
    ) -> tuple[Antenna, Complexes]:
        built = self.built(geometry, positions_m)
        return built, built.state

    def _most_theta(self) -> float:
        return float(self.aperture.incidence[0].max())

    def built(
        self,
        geometry: Reals,
        positions_m: Reals | None = None,
        *,
        before: "BuiltAntenna | None" = None,
        abandoned: Callable[[float], bool] = lambda fraction: False,
    ) -> "BuiltAntenna":
        """With this geometry (D, N), and each cell solved for itself unless it is as `before`.

        Once `abandoned`, which is given the share done, the other cells are approximated.
        """
        aperture = self.aperture
        if positions_m is not None:
            aperture = aperture.moved_to(
                positions_m, geometry[self.printed_cell.names.index(SCALE)]
            )
        theta, phi = aperture.incidence
        matrices = np.zeros((len(aperture.wavenumbers), self.count, 2, 2), dtype=complex)
        pending = np.arange(self.count)
        if before is not None and before.source != APPROXIMATE:
            moved = np.vstack(
                [geometry - before.geometry, (aperture.positions_m - before.positions_m).T]
            )
            matrices, pending = before.exact.copy(), np.flatnonzero(moved.any(axis=0))
        for first in range(0, len(pending), _BATCH):
            if abandoned(first / len(pending)) and self._approximation is not None:
                rest = pending[first:]
                response = self._approximation.at(*self.aperture.incidence)
                matrices[:, rest] = response(geometry)[0][:, rest]
                return BuiltAntenna(self, aperture, geometry, matrices, APPROXIMATE)
            n = pending[first : first + _BATCH]
            matrices[:, n] = self.printed_cell.matrices(geometry[:, n], theta[n], phi[n])
        return BuiltAntenna(self, aperture, geometry, matrices, self.printed_cell.source)


class TurnedAntenna(FullWaveAntenna):
    """Identical elements, each turned by ψ. Their matrices are a series in the state exp(±2jψ)."""

    needs_cell_table = True

    def load_cell_table(self) -> None:
        _ = self.harmonics

    def without_cell_table(self) -> Antenna:
        return PolarimetricAntenna(self.scalar, self.aperture)

    def _series(self) -> dict[int, Complexes]:
        return self._fourier

    @cached_property
    def _fourier(self) -> dict[int, Complexes]:
        response = self.approximation().at(*self.aperture.incidence)
        count, hand = 2 * _HARMONICS + 1, 1 if self.polarizations[0] == "rhcp" else -1
        turns = (hand * np.arange(count) / count % 1) * np.pi
        terms = (
            np.fft.fft([response(np.full((1, self.count), t))[0] for t in turns], axis=0) / count
        )
        orders = range(-_HARMONICS, _HARMONICS + 1)
        return {h: terms[h] for h in orders if h == 1 or np.abs(terms[h]).max() > _NEGLIGIBLE}

    def figures(self, state: Complexes) -> dict[str, object]:
        return super().figures(state) | {"cells_from": APPROXIMATE}

    def as_set(self, settings: Reals) -> Antenna:
        return self.set_to(settings)

    def set_to(
        self,
        settings: Reals,
        before: "BuiltAntenna | None" = None,
        abandoned: Callable[[float], bool] = lambda fraction: False,
    ) -> "BuiltAntenna":
        built = self.built(np.radians(settings)[None], before=before, abandoned=abandoned)
        return built.referred_to(self.cell.response(settings))

    def made_exact(self, built: "BuiltAntenna") -> "TurnedAntenna":
        """The same series, with what it misses at that antenna's state added to its main term."""
        missed = (built.exact - self.matrices(built.state)) / built.state[..., None, None]
        exact = copy(self)
        exact._fourier = self._fourier | {1: self._fourier[1] + missed}
        vars(exact).pop("harmonics", None)
        return exact


class PrintedAntenna(FullWaveAntenna):
    """Its own models have ideal cells. A beam chooses the geometry, and gives a built antenna."""

    switchable = False

    def __init__(
        self,
        scalar: Antenna,
        aperture: Aperture,
        printed_cell: PrintedCell,
        distortion: Distortion | None,
    ) -> None:
        super().__init__(scalar, aperture, printed_cell)
        self.distortion = distortion


class BuiltAntenna(PolarimetricAntenna):
    """Cells of fixed geometry (D, N), whose pattern is that of the `state` alone.

    That state is the phase that each cell adds, as an ideal cell would have it.
    """

    printed_cell: PrintedCell
    geometry: Reals

    def __init__(
        self,
        design: FullWaveAntenna,
        aperture: Aperture,
        geometry: Reals,
        matrices: Complexes,
        source: str,
    ) -> None:
        super().__init__(design.scalar, aperture)
        self.printed_cell, self.geometry, self.exact = design.printed_cell, geometry, matrices
        self.switchable, self.source = design.switchable, source
        if aperture is not design.aperture:
            self.layout = replace(self.layout, positions_m=aperture.positions_m)
        added = np.einsum("pi,fnij,pj->fpn", aperture.jones[:, 0].conj(), matrices, aperture.sent)
        self.state: Complexes = np.exp(1j * np.angle(added)).reshape(-1, self.count)

    def referred_to(self, state: Complexes) -> "BuiltAntenna":
        self.state = state
        return self

    @cached_property
    def harmonics(self) -> Harmonics:
        return {1: self.aperture.sources(self.exact) / self.state[:, None, None]}

    def matrices(self, state: Complexes) -> Complexes:
        return self.exact

    def figures(self, state: Complexes) -> dict[str, object]:
        return super().figures(state) | {"cells_from": self.source}

    def cell_warnings(self) -> list[str]:
        return list(self.printed_cell.warnings(self.geometry, *self.aperture.incidence))

    @property
    def dimensions(self) -> dict[str, Reals]:
        pairs = zip(self.printed_cell.names, self.geometry, strict=True)
        return {name: np.round(in_units(name, values), 9) for name, values in pairs}
