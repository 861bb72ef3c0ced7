"""What a search knows before it reads anything: the settings on offer, and the paths to a place."""

from collections.abc import Callable

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.directions import unit_vectors
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.groups import Groups
from reflectra_synthesis.geometry.probe import probe_waves

MAX_OPTIONS = 32  # even steps of phase; so many lose 0.014 dB against any phase
MAX_FITTED_FREQUENCIES = 5
_DIFFERENCE = 1e-3  # lobes


class Surface:
    """G groups of cells, each of which takes one of L options.

    A choice is (G,) indices of options. A place is u, v and one over the distance in metres.

    Args:
        antenna: The antenna as described, with its groups. It needs no calibration.
        limit: Moves settings (..., N) to the nearest that the cells can reach.
        start: (N,) settings that must be on offer, however fine the cells' steps are.

    Attributes:
        count: The number of groups, G. With no `antenna.groups`, each cell is a group.
        options: (L, G) the setting that each option gives each group.
        rows: (F,) which of the antenna's frequencies are fitted.
        responses: (F, L, G) the complex response to each option.
        spread: (F, G) the rms field that an echo gets from each group. Its norm is 1.
        planar: Whether a path's phase follows from x and y alone.

    Raises:
        InputError: The cells of a group reach no common setting.
    """

    def __init__(
        self,
        antenna: Antenna,
        limit: Callable[[Reals], Reals] = lambda settings: settings,
        start: Reals | None = None,
    ) -> None:
        self.groups = antenna.groups or Groups(np.arange(antenna.count))
        self.antenna = antenna = antenna.scalar
        self.count = self.groups.count
        self.options = self._options(limit)
        if start is not None:
            self.options[self.choice(start), np.arange(self.count)] = start[self.groups.first]

        ranked = np.argsort(antenna.frequencies_hz)
        fitted = min(len(ranked), MAX_FITTED_FREQUENCIES)
        self.rows = ranked[np.linspace(0, len(ranked) - 1, fitted).round().astype(int)]
        responses = np.moveaxis(antenna.cell.response(self.options), 1, 0)
        self.responses = responses[self.rows % len(responses)]
        self.incident = antenna.incident[self.rows]
        spread = np.sqrt(self._grouped(np.abs(self.incident) ** 2).real)
        # A wrong description may put no field on a cell that has some.
        spread = np.maximum(spread, 0.2 * spread.max(axis=1, keepdims=True) + 1e-300)
        self.spread = spread / np.linalg.norm(spread, axis=1, keepdims=True)
        self.wavenumbers = antenna.wavenumbers[self.rows]
        flat = not np.ptp(antenna.positions_m[:, 2])
        self.planar = bool(flat and antenna.point_cells and antenna.models_near_field)
        self.size_m = float(np.ptp(antenna.aperture_m, axis=0).max() + np.pi / self.wavenumbers[0])
        # The change of place that turns the phase at the edge by about half a turn.
        bend = 8 * np.pi / (self.wavenumbers.max() * self.size_m**2)
        self.lobe = np.array([*antenna.lobe_uv, bend])

    def settings(self, choice: Integers) -> Reals:
        """The settings (N,) of a `choice` (G,)."""
        return np.asarray(self.options[choice, np.arange(self.count)][self.groups.index])

    def choice(self, settings: Reals) -> Integers:
        """The choice (G,) that is nearest to `settings` (N,), by each group's first element."""
        return np.asarray(np.abs(self.options - settings[self.groups.first]).argmin(axis=0))

    def random(self, rng: np.random.Generator, count: int) -> Integers:
        """(count, G): choices in which each group takes any option with equal chance."""
        return rng.integers(len(self.options), size=(count, self.count))

    def states(self, row: int, choices: Integers) -> Complexes:
        """(..., G): the responses to `choices` (..., G) at fitted frequency `row`."""
        return np.asarray(self.responses[row][choices, np.arange(self.count)])

    def paths(self, row: int, places: Reals) -> Complexes:
        """(P, G): each group's field at `places` (P, 3), scaled so that each place's norm is 1."""
        fields = self._grouped(self._element_fields(row, places))
        return np.asarray(fields / (np.linalg.norm(fields, axis=1, keepdims=True) + 1e-300))

    def paths_and_slopes(self, row: int, places: Reals) -> Complexes:
        """(P, 4, G): `paths`, then about its change for a move of one `lobe` along each axis."""
        if not self.planar:
            moved = places[:, None] + np.eye(4, 3, -1) * _DIFFERENCE * self.lobe
            paths = self.paths(row, moved.reshape(-1, 3)).reshape(-1, 4, self.count)
            paths[:, 1:] = (paths[:, 1:] - paths[:, :1]) / _DIFFERENCE
            return paths
        xy = self.antenna.positions_m[:, :2]
        lengths = np.empty((len(places), 3, len(xy)))  # the slopes of each path's length
        lengths[:, :2] = xy.T
        lengths[:, 2] = ((places[:, :2] @ xy.T) ** 2 - (xy**2).sum(axis=1)) / 2
        fields = self._element_fields(row, places)[:, None]
        slopes = fields * (lengths * (1j * self.wavenumbers[row] * self.lobe[:, None]))
        paths = self._grouped(np.concatenate([fields, slopes], axis=1))
        return np.asarray(paths / (np.linalg.norm(paths[:, :1], axis=2, keepdims=True) + 1e-300))

    def _element_fields(self, row: int, places: Reals) -> Complexes:
        antenna = self.antenna
        if not len(places):
            return np.empty((0, antenna.count), dtype=complex)
        if self.planar:
            # A wrongly described feed moves the place, even beyond the horizon or past infinity.
            toward, k = places * [1, 1, 0], self.wavenumbers[row : row + 1]
            fields = probe_waves(antenna.positions_m * [1, 1, 0], toward, places[:, 2], k)[0]
        else:
            nearness = places[:, 2] if antenna.models_near_field else 0.0
            rays = unit_vectors(places[:, 0], places[:, 1])
            fields = antenna.paths(rays, nearness)[self.rows[row], 0]
        return np.asarray(fields * self.incident[row])

    def _grouped(self, values: Complexes) -> Complexes:
        return values if self.count == self.antenna.count else self.groups.sum(values)

    def _options(self, limit: Callable[[Reals], Reals]) -> Reals:
        cell = self.antenna.cell
        levels = np.unique(cell.nearest(np.linspace(0, 2 * np.pi, 4096, endpoint=False)))
        if len(levels) > MAX_OPTIONS:
            levels = np.unique(cell.choose(np.arange(MAX_OPTIONS) * 2 * np.pi / MAX_OPTIONS))
        levels = levels[np.argsort(cell.phase(levels), kind="stable")]
        reached = limit(np.repeat(levels[:, None], self.antenna.count, axis=1))
        options = reached[:, self.groups.first]
        agreed = ~self.groups.maximum(
            (reached != options[:, self.groups.index]) | (limit(reached) != reached)
        )
        for group in np.flatnonzero(~agreed.all(axis=0)):
            if not (usable := np.flatnonzero(agreed[:, group])).size:
                raise InputError(
                    f"the cells in the group of element {self.groups.first[group] + 1} reach no "
                    "common setting: check their servos' limits"
                )
            nearest = np.abs(np.arange(len(levels))[:, None] - usable).argmin(axis=1)
            options[:, group] = options[usable[nearest], group]
        return options
