"""What every antenna offers, however its model is built."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.constants import SPEED_OF_LIGHT_M_S
from reflectra_synthesis.description.coverage import SatelliteSpec
from reflectra_synthesis.description.quantities import middle_of
from reflectra_synthesis.directions import angles_deg
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.layout import Layout
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.models.model import Model


class Antenna(ABC):
    """N cells at F frequencies, from which a model is planned for any directions."""

    channels = 1  # 2 if its models also give the cross-polar field
    point_cells = True  # each cell's far field spreads from the cell's own place
    measured_directions: Complexes | None = None  # where it is known from readings
    direct = False  # whether a network feeds its elements, so that amplitudes can be chosen
    switchable = True  # whether boards can set its cells, which they cannot if it is printed
    polarizations: Sequence[str] = ()  # of each row, if rows are not just frequencies
    pattern_key = "antenna.patterns"  # what limits where it is known
    satellite: SatelliteSpec | None = None  # from which it sees the Earth

    def __init__(self, layout: Layout, frequencies_hz: Reals, cell: Cell) -> None:
        self.layout = layout
        self.frequencies_hz = frequencies_hz
        self.cell = cell

    @property
    def count(self) -> int:
        return len(self.layout.positions_m)

    @property
    def positions_m(self) -> Reals:
        return self.layout.positions_m

    @property
    def frequencies_ghz(self) -> list[float]:
        return [round(float(value) / 1e9, 12) for value in self.frequencies_hz]

    @property
    def wavenumbers(self) -> Reals:
        return 2 * np.pi * self.frequencies_hz / SPEED_OF_LIGHT_M_S

    @property
    def incident(self) -> Complexes:
        """(F, N): the field that feeds each cell, to within a common factor."""
        return np.ones((len(self.frequencies_hz), self.count), dtype=complex)

    @property
    def middle(self) -> int:
        return middle_of(self.frequencies_hz.tolist())

    @property
    def lobe_uv(self) -> Reals:
        """λ/D along u and along v at the highest frequency: the width of the finest lobe."""
        wavelength = SPEED_OF_LIGHT_M_S / self.frequencies_hz.max()
        extent = np.ptp(self.positions_m, axis=0)
        return np.asarray(wavelength / (extent[:2] + extent[2] + wavelength / 2))

    @property
    def lattice_m(self) -> Reals | None:
        """(1 or 2, 2): the steps of the lattice whose grating lobes it has, if any."""
        return self.layout.lattice_m

    @property
    def view_uv(self) -> float:
        """The beam and the lobes that matter lie within this of u = 0 and of v = 0."""
        return 1.0

    @property
    def aperture_m(self) -> Reals:
        """(N, 2): where each cell's ray leaves the antenna, in the reference state."""
        return self.positions_m[:, :2]

    @property
    def calibration_directions(self) -> Complexes:
        """Where to read a calibration, unless the user chooses."""
        return np.zeros(1, dtype=complex)

    def known(self, directions: Complexes) -> Flags:
        """Where its pattern is known. Elsewhere `model` refuses, and `radiate` gives nothing."""
        return np.ones(directions.shape, dtype=bool)

    def model(self, u: ArrayLike, v: ArrayLike) -> Model:
        """Plan the model for these direction cosines, which broadcast against each other."""
        try:
            u, v = np.broadcast_arrays(np.asarray(u, dtype=float), np.asarray(v, dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError(f"u and v must be numbers of matching shapes: {error}") from None
        if not (u.size and np.isfinite(u).all() and np.isfinite(v).all()):
            raise InputError("u and v must be finite, with at least one direction")
        return self.plan(Points(u + 1j * v))

    def plan(self, points: Points) -> Model:
        """Prepare a model of the field at these points. Reuse it for many states.

        Args:
            points: Where the field is wanted.

        Raises:
            InputError: The pattern is not known in one of the directions, or this antenna cannot
                model a finite distance or a feed that is fixed in the room.
        """
        if (unknown := points.uv[~self.known(points.uv)]).size:
            theta, phi = angles_deg(unknown[0].real, unknown[0].imag)
            raise InputError(
                f"{self.pattern_key} does not reach theta {theta:.4g}°, phi {phi:.4g}°, "
                "and is not extrapolated"
            )
        return self._checked_plan(points)

    def radiate(self, state: Complexes, points: Points) -> Complexes:
        """The field (F, C, M) at these points, for a single use."""
        return self._checked_plan(points).radiate(state)

    def uncoupled(self, points: Points) -> Model:
        """A linear model of ideal cells at these points, with no fixed term."""
        return self._checked_plan(points)

    def _checked_plan(self, points: Points) -> Model:
        self._require_far(points)
        return self._plan(points)

    def _require_far(self, points: Points) -> None:
        if points.feed_fixed_in_room:
            raise InputError("this antenna has no model of a feed that is fixed in the room")
        if not points.is_far:
            raise InputError("this antenna has no model of its field at a finite distance")

    @abstractmethod
    def _plan(self, points: Points) -> Model:
        """The model for far-field points, with a feed that turns with the surface."""

    def paths(self, toward: Reals, nearness_per_m: float = 0.0, pivot_m: float = 0.0) -> Complexes:
        """(F, C, M, N): each cell's field for unit `incident`, at a probe along unit vectors.

        The probe is 1/`nearness_per_m` from a pivot, which is `pivot_m` in front of the antenna.
        An antenna that is not known from geometry gives its own pattern at any distance.
        """
        columns = self.uncoupled(Points(toward[:, 0] + 1j * toward[:, 1])).columns()
        return np.asarray(columns / np.where(self.incident == 0, 1, self.incident)[:, None, None])

    def with_feed_moved(self, shift_m: Reals) -> Self:
        """The same antenna with its horn elsewhere, if it has one."""
        return self

    def contributions(self, u: float, v: float) -> Complexes:
        """(F, N): the co-polar field that each cell adds in one direction, at zero phase."""
        probe = np.ones((len(self.frequencies_hz), 1, 1), dtype=complex)
        model = self._plan(Points(np.array([complex(u, v)])))
        return model.adjoint(np.ones((1, self.count), dtype=complex), probe).conj()

    def in_phase_gain(self, u: float, v: float) -> Reals:
        """(F,): the gain in one direction with every element in phase there."""
        return np.asarray(np.abs(self.contributions(u, v)).sum(axis=1) ** 2)

    def reference_phase(self, u: float, v: float) -> Reals:
        """(F, N): the smooth state that shaping starts from, a pencil beam towards (u, v)."""
        return np.asarray(-np.angle(self.contributions(u, v)))

    def steering_terms(self, row: int) -> Reals | None:
        """(4, N): a row's `reference_phase` is [u, v, w, 1] times these, if it is that simple."""
        return None

    def figures(self, state: Complexes) -> dict[str, Any]:
        """What else a report should say of a state (1 or F, N), such as a dish's spillover."""
        return {}

    def efficiency(self, state: Complexes) -> Reals | None:
        """(F,): the share of the feed's power that the cells do not absorb, if that is modelled."""
        return None

    def lacks_cross_term(self, state: Complexes) -> bool:
        """Whether it has a cross-polar field, to which cells in this state (1 or F, N) add none."""
        return self.channels > 1

    def as_set(self, settings: Reals) -> "Antenna":
        """An antenna for these settings (N,) alone, if it knows their pattern more exactly."""
        return self

    def drive(self, amplitude: Reals) -> Reals:
        """The factor on each cell's state that gives these amplitudes in place of the nominal."""
        nominal = self.layout.amplitude
        return np.asarray(amplitude / np.where(nominal > 0, nominal, np.inf))
