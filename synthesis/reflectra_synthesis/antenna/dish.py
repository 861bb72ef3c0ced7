"""A dual reflector: the array lights an offset paraboloid, in whose frame directions are given."""

from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.dish_model import DishModel
from reflectra_synthesis.antenna.optics import Optics
from reflectra_synthesis.antenna.scalar import ArrayAntenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.description.antenna import DishSpec, Polarization
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.directions import unit, unit_vectors
from reflectra_synthesis.geometry.paraboloid import Paraboloid
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.geometry.probe import Nearness
from reflectra_synthesis.models.model import Model

MAX_WAVELENGTHS = 500
_LOBES_BEYOND_RAYS = 6
_KEYS = ("antenna", "dish")


class DishAntenna(Antenna):
    """Channel 0 is the cells' polarisation after one reflection, which reverses a hand."""

    channels = 2
    point_cells = False

    def __init__(
        self, spec: DishSpec, array: ArrayAntenna, polarization: Polarization, fineness: float = 1.0
    ) -> None:
        super().__init__(array.layout, array.frequencies_hz, array.cell)
        self._array, self._dish, self.direct = array, Paraboloid(spec), array.direct
        self.models_near_field = array.models_near_field
        self._wavelength_m = 2 * np.pi / float(self.wavenumbers.max())
        self._cells_m = self._dish.from_array(self.positions_m)
        self._centre_m = self._cells_m.mean(axis=0)
        self._check_geometry()
        self._optics = Optics(self._dish, array, polarization, fineness)

    @property
    def incident(self) -> Complexes:
        return self._array.incident

    @property
    def lobe_uv(self) -> Reals:
        return np.asarray(self._wavelength_m / (2 * self._dish.radii_m))

    @property
    def lattice_m(self) -> None:
        return None

    @property
    def view_uv(self) -> float:
        return min(self._optics.scatter + _LOBES_BEYOND_RAYS * float(self.lobe_uv.max()), 1.0)

    @cached_property
    def aperture_m(self) -> Reals:
        return self._dish.within_rim(self._through_focus(self._cells_m))[:, :2]

    @property
    def calibration_directions(self) -> Complexes:
        """A grid over the focused beam and its first sidelobes, where shaped beams lie."""
        width = np.maximum(np.ptp(self.aperture_m, axis=0), self._dish.radii_m / 2)
        step = np.minimum(0.6 * self._wavelength_m / width, 0.2)
        places = np.arange(-3, 4)
        grid = places[None, :] + 1j * places[:, None]
        grid = grid[np.abs(grid) < 3.5]
        return np.asarray(grid.real * step[0] + 1j * grid.imag * step[1])

    def _plan_far(self, points: Points) -> Model:
        return DishModel(self._optics, self._array, points)

    def paths(
        self, toward: Reals, nearness_per_m: Nearness = 0.0, pivot_m: float = 0.0
    ) -> Complexes:
        return self._optics.paths(toward, nearness_per_m, pivot_m)

    def with_feed_moved(self, shift_m: Reals) -> Self:
        moved = copy(self)  # the currents are for unit excitations, so they are shared
        moved._array = self._array.with_feed_moved(shift_m)
        return moved

    def drive(self, amplitude: Reals) -> Reals:
        return self._array.drive(amplitude)

    def reference_phase(self, u: float, v: float) -> Reals:
        """Focus on the dish's focus, or on the point beside it that turns the beam to (u, v)."""
        point = self._chief_point(unit(unit_vectors(np.array(u), np.array(v))))
        back = self._centre_m - point
        focal = np.linalg.norm(self._dish.focus_m - point)
        focus = point + focal * unit(back) if u or v else self._dish.focus_m
        # A focus behind the cells is virtual, as in a Cassegrain: the wave spreads from it.
        sign = 1 if np.linalg.norm(back) > focal else -1
        distance = sign * np.linalg.norm(self._cells_m - focus, axis=1)
        return np.asarray(self.wavenumbers[:, None] * distance - np.angle(self.incident))

    def figures(self, state: Complexes) -> dict[str, Any]:
        """The power lost past the cells and past the dish, at the middle frequency."""
        f, weights = self.middle, self.incident[self.middle]
        state = state[[min(f, len(state) - 1)]]
        on_cells = float((np.abs(weights) ** 2).sum())
        on_dish = self._optics.caught(weights * state[0], f) / self._array.radiated(state)[f]
        feed_db, dish_db = (-10 * np.log10(np.clip([on_cells, on_dish], 1e-30, 1))).tolist()
        return {
            "spillover_db": feed_db + dish_db + 0.0,
            "feed_spillover_db": feed_db + 0.0,
            "dish_spillover_db": dish_db + 0.0,
        }

    def _through_focus(self, places_m: Reals) -> Reals:
        """Where the line through each place and the focus meets the paraboloid, on its side."""
        rays = self._dish.focus_m - places_m
        facing = self._dish.axes[:, 2]  # the array's normal
        return self._dish.struck(np.where(rays @ facing < 0, -rays.T, rays.T).T)

    def _chief_point(self, toward: Reals) -> Reals:
        """The point of the dish that sends a ray from the cells' centre most nearly this way."""
        from scipy.optimize import least_squares

        def point(x: Reals) -> Reals:
            return self._dish.within_rim(x * self._dish.radii_m)

        def miss(x: Reals) -> Reals:
            # A small penalty picks the middle for cells at the focus, where all rays tie.
            return np.concatenate([self._dish.reflect(self._centre_m, point(x)) - toward, 1e-4 * x])

        return point(least_squares(miss, np.zeros(2)).x)

    def _check_geometry(self) -> None:
        dish, cells = self._dish, self._cells_m
        if (size := 2 * dish.radii_m.max() / self._wavelength_m) > MAX_WAVELENGTHS:
            raise Fault(
                (*_KEYS, "diameter_mm"),
                f"{size:,.0f} wavelengths is past the limit of {MAX_WAVELENGTHS}",
            )
        if dish.steepest > 5:
            raise Fault(
                (*_KEYS, "focal_mm"), "it is under a tenth of the rim's reach from the axis"
            )
        depth = (cells - dish.above(cells[:, :2]))[:, 2] / np.linalg.norm(
            dish.normals(cells), axis=1
        )
        if depth.min() < self._wavelength_m:
            raise Fault(
                _KEYS,
                f"element {depth.argmin() + 1} is behind the paraboloid, or within a wavelength "
                "of it: check focus_mm, focal_mm and axis",
            )
        if not self._array.faces(unit(-cells @ dish.axes)).any():
            raise Fault(
                _KEYS,
                "the dish is behind the array: axis is the direction of the beam, "
                "and offset_mm is along the dish's y",
            )
        apart = np.linalg.norm(self._centre_m - dish.focus_m) > np.ptp(cells, axis=0).max() / 2
        if apart and self.count > 1 and dish.outwardness(self._through_focus(self._centre_m)) > 1:
            raise Fault(
                _KEYS,
                "the ray from the array's centre through the focus misses the dish: "
                "check axis, and the sign of offset_mm",
            )
