"""The interface of every antenna: its geometry, its cells, and models of its field."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.cells.printed.cell import PrintedCell
from reflectra_synthesis.constants import SPEED_OF_LIGHT_M_S
from reflectra_synthesis.description.coverage import SatelliteSpec
from reflectra_synthesis.description.quantities import middle_of
from reflectra_synthesis.directions import angles_deg
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.distortion import Distortion
from reflectra_synthesis.geometry.groups import Groups
from reflectra_synthesis.geometry.layout import Layout
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.geometry.pose import Probe
from reflectra_synthesis.geometry.probe import Nearness, nearness_of, probe_taper
from reflectra_synthesis.models.model import MatrixModel, Model


class Antenna(ABC):
    """N cells at F frequencies, with a model of their field at any M points.

    A state is each cell's complex response, as (F, N) or (1, N). A field is (F, C, M), for C
    channels, and its squared magnitude is gain. With several polarisations, F counts each
    frequency once for each polarisation, and is then called the number of rows.

    Attributes:
        layout: Where the elements are.
        frequencies_hz: (F,) the frequency of each row.
        cell: The settings that a cell takes, and the response to each.
        channels: 1 for the co-polar field alone, or 2 with the cross-polar field.
        polarizations: The polarisation of each row. It is empty if rows are only frequencies.
        polarimetric: Whether each cell is a 2 × 2 matrix, and not one complex number.
        point_cells: Whether each cell's far field spreads from the cell's own position.
        direct: Whether a network feeds the elements, so that amplitudes can be chosen.
        switchable: Whether boards can set the cells. Cells of fixed geometry cannot be set.
        models_near_field: Whether `paths` is known from the geometry at every near point.
        probe: The receiving horn, as the bench file describes it.
        satellite: The satellite from which the antenna sees the Earth, if any.
        pattern_key: The bench-file key that limits the directions in which the pattern is known.
        printed_cell: The full-wave description of one cell, if there is one.
        needs_cell_table: Whether `plan` needs that cell's table. See `load_cell_table`.
        geometry: (D, N) each cell's parameters in metres and radians, once they are chosen.
        distortion: How the grid of printed cells may be stretched, if at all.
        calibrated: Whether the fields come from a calibration.
        measured_directions: The directions u + jv of that calibration's readings.
    """

    channels = 1
    polarizations: Sequence[str] = ()
    polarimetric = False
    point_cells = True
    direct = False
    switchable = True
    models_near_field = False
    probe = Probe()
    satellite: SatelliteSpec | None = None
    pattern_key = "antenna.patterns"
    printed_cell: PrintedCell | None = None
    needs_cell_table = False
    geometry: Reals | None = None
    distortion: Distortion | None = None
    calibrated = False
    measured_directions: Complexes | None = None

    def __init__(self, layout: Layout, frequencies_hz: Reals, cell: Cell) -> None:
        self.layout = layout
        self.frequencies_hz = frequencies_hz
        self.cell = cell

    # Geometry and frequencies

    @property
    def count(self) -> int:
        """The number of elements, N."""
        return len(self.layout.positions_m)

    @property
    def positions_m(self) -> Reals:
        """(N, 3): x, y and z of each element in metres, in the order that numbers the elements."""
        return self.layout.positions_m

    @property
    def groups(self) -> Groups | None:
        """Which elements share one setting, or None if each has its own."""
        return self.layout.groups

    @property
    def frequencies_ghz(self) -> list[float]:
        """The frequency of each row of a field, in GHz. It repeats for each polarisation."""
        return [round(float(value) / 1e9, 12) for value in self.frequencies_hz]

    @property
    def wavenumbers(self) -> Reals:
        """(F,): 2π/λ in rad/m."""
        return 2 * np.pi * self.frequencies_hz / SPEED_OF_LIGHT_M_S

    @property
    def middle(self) -> int:
        """The row of the middle frequency."""
        return middle_of(self.frequencies_hz.tolist())

    @property
    def incident(self) -> Complexes:
        """(F, N): the field that feeds each cell, to within a common factor."""
        return np.ones((len(self.frequencies_hz), self.count), dtype=complex)

    @property
    def feed_place_m(self) -> Reals | None:
        """(3,): where a horn that lights the cells is, with the turntable at zero, if known."""
        return None

    @property
    def lobe_uv(self) -> Reals:
        """λ/D along u and along v at the highest frequency: the width of the narrowest lobe."""
        wavelength = SPEED_OF_LIGHT_M_S / self.frequencies_hz.max()
        extent = np.ptp(self.positions_m, axis=0)
        return np.asarray(wavelength / (extent[:2] + extent[2] + wavelength / 2))

    @property
    def lattice_m(self) -> Reals | None:
        """(1 or 2, 2): the vectors of the lattice that causes grating lobes, if there is one."""
        return self.layout.lattice_m

    @property
    def view_uv(self) -> float:
        """The beam and its significant lobes lie within this distance of u = 0 and of v = 0."""
        return 1.0

    @property
    def aperture_m(self) -> Reals:
        """(N, 2): where each cell's ray leaves the antenna, in the reference state."""
        return self.positions_m[:, :2]

    # Models and fields

    def model(self, u: ArrayLike, v: ArrayLike) -> Model:
        """Prepare a model of the far field in these directions. Reuse it for many sets of phases.

        Args:
            u: sin θ · cos φ, of any shape.
            v: sin θ · sin φ. It must broadcast with `u`.

        Returns:
            A model whose `field(phase_deg)` gives the complex field in these directions.

        Raises:
            InputError: A value is not finite, the shapes differ, or a pattern file does not reach
                one of the directions.
        """
        try:
            u, v = np.broadcast_arrays(np.asarray(u, dtype=float), np.asarray(v, dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError(f"u and v must be numbers of matching shapes: {error}") from None
        if not (u.size and np.isfinite(u).all() and np.isfinite(v).all()):
            raise InputError("u and v must be finite, with at least one direction")
        return self.plan(Points(u + 1j * v))

    def plan(self, points: Points) -> Model:
        """Prepare a model of the field at `points`. Reuse it for many states.

        A field at a finite distance R is divided by exp(−jkR)/R, so it tends to the far field.

        Raises:
            InputError: The pattern is not known in one of the directions, or a feed that is fixed
                in the room is not in front of the surface there.
        """
        for uv in points.uv[~self.reaches(points)][:1]:
            theta, phi = angles_deg(uv.real, uv.imag)
            where = f"theta {theta:.4g}°, phi {phi:.4g}°"
            if points.feed_fixed_in_room and self.known(np.array([uv]))[0]:
                raise InputError(
                    f"antenna.feed.fixed_in: no pose puts the probe at {where} "
                    "with the feed in front of the surface"
                )
            raise InputError(f"{self.pattern_key} does not reach {where}, and is not extrapolated")
        return self._plan(points)

    def reaches(self, points: Points) -> Flags:
        """(M,): whether the field is known at each of the `points`, so that `plan` takes it."""
        return self.known(points.uv)

    def probe_points(self, uv: Complexes | None = None, cut_phi_deg: float = 0.0) -> Points:
        """The points at which `at_probe()` gives what the probe reads. See `Probe.points`."""
        return self.probe.points(uv, cut_phi_deg)

    def known(self, directions: Complexes) -> Flags:
        """Whether the pattern is known in each of the `directions` u + jv."""
        return np.ones(directions.shape, dtype=bool)

    def radiate(self, state: Complexes, points: Points) -> Complexes:
        """The field (F, C, M) of one `state` at `points`. It is zero where it is not `known`."""
        return self._plan(points).radiate(state)

    def uncoupled(self, points: Points) -> Model:
        """A linear model of ideal cells at `points`, with no coupling and no fixed term."""
        return self._plan(points)

    def leakage(self, points: Points) -> Model | None:
        """What a polarimetric antenna radiates at `points` besides the linear co-polar field."""
        return None

    def _plan(self, points: Points) -> Model:
        if points.is_far and not points.feed_fixed_in_room:
            return self._plan_far(points)
        return self._plan_near(points)

    def _plan_near(self, points: Points) -> Model:
        """The model for points at any distance, with a feed that may be fixed in the room."""
        turns = self.probe.turns(points) if points.feed_fixed_in_room else None
        model = self.probe_model(
            points.unit_vectors, points.nearness_per_m, turns=turns, probe_q=points.probe_q
        )
        model.shape = points.shape
        return model

    @abstractmethod
    def _plan_far(self, points: Points) -> Model:
        """The model for far-field points, with a feed that turns with the surface."""

    def contributions(self, u: float, v: float) -> Complexes:
        """(F, N): the co-polar far field that each cell adds towards (u, v), at zero phase."""
        probe = np.ones((len(self.frequencies_hz), 1, 1), dtype=complex)
        model = self._plan_far(Points(np.array([complex(u, v)])))
        return model.adjoint(np.ones((1, self.count), dtype=complex), probe).conj()

    def in_phase_gain(self, u: float, v: float) -> Reals:
        """(F,): the gain towards (u, v), as a ratio, with every element in phase there."""
        return np.asarray(np.abs(self.contributions(u, v)).sum(axis=1) ** 2)

    def reference_phase(self, u: float, v: float) -> Reals:
        """(F, N) in radians: the smooth state that shaping starts from, a pencil beam at (u, v)."""
        return np.asarray(-np.angle(self.contributions(u, v)))

    def contributions_at(self, point: Points) -> Complexes:
        """(F, N): `contributions` at one `point`, which may be at a finite distance."""
        (uv,) = point.uv
        own = self.contributions(uv.real, uv.imag)
        if point.is_far:
            return own
        near, far = self._ideal_contributions(point), self._ideal_contributions(Points(point.uv))
        return np.asarray(near * np.where(far == 0, 1, own / np.where(far == 0, 1, far)))

    def in_phase_gain_at(self, point: Points) -> Reals:
        """(F,): `in_phase_gain` at one `point`, which may be at a finite distance."""
        return np.asarray(np.abs(self.contributions_at(point)).sum(axis=1) ** 2)

    def reference_phase_at(self, point: Points) -> Reals:
        """(F, N) in radians: `reference_phase`, focused on one `point` if that is near."""
        (uv,) = point.uv
        phase = self.reference_phase(uv.real, uv.imag)
        if point.is_far:
            return phase
        near, far = self._ideal_contributions(point), self._ideal_contributions(Points(point.uv))
        return np.asarray(phase - np.angle(near * far.conj()))

    def _ideal_contributions(self, point: Points) -> Complexes:
        probe = np.ones((len(self.frequencies_hz), 1, 1), dtype=complex)
        return self.uncoupled(point).adjoint(np.ones((1, self.count), dtype=complex), probe).conj()

    def shared_phase(self, phase_rad: Reals) -> Reals:
        """Phases (..., N) in radians, with each group at the phase that suits its cells best."""
        if (groups := self.groups) is None:
            return phase_rad
        return groups.best_phase(phase_rad, np.abs(self.incident[self.middle]))[..., groups.index]

    def steering_terms(self, row: int) -> Reals | None:
        """(4, N): a `row` of `reference_phase` is [u, v, w, 1] times these, if it has that form."""
        return None

    def drive(self, amplitude: Reals) -> Reals:
        """The factor on each cell's state that gives `amplitude` (N,) in place of the nominal."""
        nominal = self.layout.amplitude
        return np.asarray(amplitude / np.where(nominal > 0, nominal, np.inf))

    # The sum over cells at a probe, near or far

    def paths(
        self, toward: Reals, nearness_per_m: Nearness = 0.0, pivot_m: float = 0.0
    ) -> Complexes:
        """(F, C, M, N): each cell's field at a probe, for an `incident` field of 1.

        Args:
            toward: (M, 3) unit vectors from the pivot to the probe.
            nearness_per_m: One over the probe's distance from the pivot, for all or each of the M.
            pivot_m: How far the pivot is in front of the antenna.

        Raises:
            InputError: The probe is near, and the antenna is not known from its geometry.
        """
        if np.any(nearness_per_m):
            raise InputError("this antenna has no model of its field at a finite distance")
        columns = self.uncoupled(Points(toward[:, 0] + 1j * toward[:, 1])).columns()
        return np.asarray(columns / np.where(self.incident == 0, 1, self.incident)[:, None, None])

    @property
    def orders(self) -> Sequence[int]:
        """Each h for which a cell radiates a term that turns as exp(jh·phase). 1 is the main."""
        return (1,)

    def cell_fields(
        self,
        toward: Reals,
        nearness_per_m: Nearness,
        pivot_m: float,
        scalar: "Antenna",
        orders: Sequence[int] = (1,),
    ) -> Complexes:
        """(H, F, C, M, N): each cell's field at a probe that is placed as for `paths`.

        `scalar` is this antenna's `scalar`, with the feed where it really is. `orders` selects H
        of the antenna's `orders`.
        """
        paths = scalar.paths(toward, nearness_per_m, pivot_m)
        return np.asarray(paths * scalar.incident[:, None, None])[None]

    def probe_model(
        self,
        toward: Reals,
        nearness_per_m: Nearness,
        pivot_m: float = 0.0,
        feed_shift_m: ArrayLike = (0.0, 0.0, 0.0),
        *,
        turns: Reals | None = None,
        probe_q: float = 0.0,
    ) -> Model:
        """A linear model at a probe.

        Args:
            toward: (M, 3) unit vectors from the pivot to the probe.
            nearness_per_m: One over the probe's distance from the pivot, for all or each of the M.
            pivot_m: How far the pivot is in front of the antenna.
            feed_shift_m: How far the feed is moved along x, y and z, with the turntable at zero.
            turns: (M, 3, 3) from `Probe.turns`, if the feed is fixed in the room.
            probe_q: The exponent of the probe's cos^q field. With a dish it is not used.
        """
        scalar = self.scalar.with_feed_moved(np.asarray(feed_shift_m))
        places_m = self.positions_m - [0, 0, pivot_m]

        def columns(part: slice) -> Complexes:
            rays, nearness = toward[part], nearness_of(nearness_per_m, part)
            if turns is None:
                fields = self.cell_fields(rays, nearness, pivot_m, scalar)[0]
            else:
                fields = scalar.incident_at(turns[part])[:, None]
                fields = fields * scalar.paths(rays, nearness, pivot_m)
            if probe_q and self.point_cells:
                fields = fields * probe_taper(places_m, rays, nearness, probe_q)
            return np.asarray(fields)

        return MatrixModel(columns, self.count, toward.shape[:1])

    def incident_at(self, turns: Reals) -> Complexes:
        """(F, M, N): `incident` from a feed that is fixed in the room, for `turns` (M, 3, 3).

        Raises:
            InputError: The antenna is not a reflectarray of scalar cells.
        """
        raise InputError("this antenna has no model of a feed that is fixed in the room")

    def with_feed_moved(self, shift_m: Reals) -> Self:
        """The antenna with its horn, if it has one, moved by `shift_m` (3,). Call on `scalar`."""
        return self

    # Cells that are known from a full-wave analysis

    @property
    def scalar(self) -> "Antenna":
        """The same geometry with ideal scalar cells, and so with one row for each frequency."""
        return self

    @property
    def dimensions(self) -> dict[str, Reals]:
        """`geometry` by the name of each parameter, in the unit that the name gives."""
        return {}

    def load_cell_table(self) -> None:  # noqa: B027 (most antennas have no table)
        """Read the `printed_cell`'s table from the cache, or make it, which can take minutes."""

    def without_cell_table(self) -> "Antenna":
        """The antenna with ideal cells if it `needs_cell_table`: enough to check a goal."""
        return self

    def as_set(self, settings: Reals) -> "Antenna":
        """An antenna for these `settings` (N,) alone, if their pattern can be had more exactly."""
        return self

    def with_geometry(
        self, geometry: Reals, positions_m: Reals | None = None
    ) -> tuple["Antenna", Complexes]:
        """Solve each printed cell for its own geometry.

        Args:
            geometry: (D, N) the `printed_cell`'s parameters, in metres and radians.
            positions_m: (N, 3) where the cells are, on a distorted grid.

        Returns:
            The antenna as built, and the one state that it has.

        Raises:
            InputError: The cells have no geometry to choose.
        """
        raise InputError("this antenna's cells have no geometry to choose")

    # Calibration

    @property
    def calibration_directions(self) -> Complexes:
        """The directions u + jv in which to read a calibration, unless the user chooses others."""
        return np.array([self.probe.uv])

    @property
    def calibration_report(self) -> Mapping[str, Any]:
        """The report of the fit, which is empty if nothing was measured."""
        return {}

    def calibration_warnings(self) -> list[str]:
        """Why a beam made under this calibration may not be what was asked for."""
        return []

    def reading_scale(self, points: Points) -> Complexes:
        """(F, M): the factor from a field at `points` to the receiver's reading."""
        return np.ones((len(self.frequencies_hz), len(points)), dtype=complex)

    def readings(self, state: Complexes, points: Points) -> Complexes:
        """(..., F, C, M): what the receiver would read for `state`, in its own scale and phase."""
        return self.radiate(state, points)

    def at_probe(self) -> "Antenna":
        """The antenna as its calibration's probe sees it."""
        return self

    def in_far_field(self) -> "Antenna":
        """The antenna as seen from far away: itself, unless it models a probe within 2D²/λ."""
        return self

    # Figures for a report, each of a state (1 or F, N)

    def figures(self, state: Complexes) -> dict[str, Any]:
        """Further keys for the report, such as a dish's spillover."""
        return {}

    def efficiency(self, state: Complexes) -> Reals | None:
        """(F,): the share of the feed's power that the cells do not absorb, if that is modelled."""
        return None

    def cell_warnings(self) -> list[str]:
        """What a report should say about the accuracy of the cells' model."""
        return []

    def lacks_cross_term(self, state: Complexes) -> bool:
        """Whether the antenna has a cross-polar field, to which the cells themselves add none."""
        return self.channels > 1
