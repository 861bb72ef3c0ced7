"""Telling a pattern's main lobes from its sidelobes, and the limit that holds those down."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.lobes import MAIN_LOBE_SHARE, gain_grid, refine_peaks, region
from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.geometry.points import Points, on_sphere
from reflectra_synthesis.goals.levels import decibels
from reflectra_synthesis.goals.limit import Limit

CEILING_NAME = "max_sidelobe_db"
_GRID_MISS = 0.7  # a lobe's highest grid point has at least this share of its peak power
_MOST_REFINED = 12
_RIDGE_SHARE = 0.8  # of a weak main lobe's top: maxima joined to it above this belong to it
_LINE_LOBE_UV = 1.99  # λ/D across a single line of elements is 2
_NEAR_ENTRIES = 1_000_000  # points times cells: a near field has no fast sum


@dataclass(frozen=True)
class MainLobes:
    """Where a beam is meant to radiate.

    Attributes:
        directions: As u + jv. The lobe that holds each of them is a main lobe.
        area: Directions that sample an area. A maximum within it is a ripple, and no sidelobe.
        distance_m: The radius of the sphere on which the lobes lie, or None for the far field.
    """

    directions: Complexes
    area: Complexes = field(default_factory=lambda: np.zeros(0, dtype=complex))
    distance_m: float | None = None


@dataclass(frozen=True)
class SidelobeCeiling:
    """The highest level of any sidelobe, in dB against the top of the main lobes."""

    level_db: float
    main: MainLobes


class LobeMap:
    """The lobes of one state's pattern. Methods take a `row` of the antenna's frequencies.

    A sidelobe is a local maximum outside the main lobes. A main lobe reaches as far as the pattern
    stays within 10 dB of the highest top, and a weaker one is its own top alone.

    Args:
        antenna: The antenna that `state` belongs to.
        state: (1 or F, N) each cell's complex response.
        main: Which lobes are the main ones.
    """

    def __init__(self, antenna: Antenna, state: Complexes, main: MainLobes) -> None:
        self._antenna, self._state, self._main = antenna, state, main
        self._grid = gain_grid(antenna, state, distance_m=main.distance_m)
        self._rows = range(len(self._grid.gain))
        self._uphill = [self._grid.uphill(row) for row in self._rows]
        self._area = self._widened(self._marked(self._grid.places(main.area)), np.full(2, 1.5))
        self._regions = [self._main_region(row) for row in self._rows]

    def tops(self, row: int) -> tuple[Complexes, Reals]:
        """The direction and the gain of the top of the lobe at each of the main directions."""
        return self._refined(row, self._grid.directions.ravel()[self._top_places(row)])

    @cached_property
    def peaks(self) -> tuple[Complexes, Reals]:
        """(F,) each: the direction and the gain of the highest top of the main lobes."""
        found = [self._highest(row, self._regions[row]) for row in self._rows]
        uv, gain = zip(*(each or (0j, 0.0) for each in found), strict=True)
        return np.array(uv), np.array(gain)

    @cached_property
    def highest_sidelobes(self) -> tuple[Complexes, Reals]:
        """(F,) each: the direction and the level in dB of the highest sidelobe, or −∞ for none."""
        uv, level_db = self.peaks[0].copy(), np.full(len(self._rows), -np.inf)
        for row in self._rows:
            if found := self._highest(row, ~self._regions[row]):
                uv[row], level_db[row] = found[0], decibels(found[1]) - decibels(self.peaks[1][row])
        return uv, level_db

    def outside_limit(self, ceiling_db: float, widening: float) -> Limit:
        """A ceiling on the grid outside this pattern's main lobes, for a search to work with.

        Args:
            ceiling_db: The ceiling. A main lobe ends where it falls to this level, or at its null.
            widening: How much further each main lobe may spread, in units of λ/D.
        """
        grid, step = self._grid, np.array([self._grid.step.real, self._grid.step.imag])
        lobe = np.where(self._antenna.lobe_uv < 1, self._antenna.lobe_uv, 0)
        relative = grid.gain[:, 0] / (self.peaks[1][:, None, None] + 1e-30)
        level_db = np.full(relative.shape, ceiling_db)
        for row, main in enumerate(self._regions):
            slopes = main.ravel()[self._uphill[row]].reshape(main.shape)
            inside = main | (slopes & (relative[row] > 10 ** (ceiling_db / 10)))
            free = self._widened(inside, widening * lobe / step)
            level_db[row][free | (relative[row] == 0)] = np.nan
        keep = ~np.isnan(level_db).all(axis=0)
        for axis, (values, along) in enumerate(((grid.u, np.real), (grid.v, np.imag))):
            if self._antenna.lobe_uv[axis] > _LINE_LOBE_UV:  # one cut across the ridges shows all
                keep &= along(grid.directions) == values[np.abs(values).argmin()]
        if self._main.distance_m is not None:  # the highest points, and the search adds any others
            height = keep * (relative * np.isfinite(level_db)).max(axis=0)
            most = min(max(_NEAR_ENTRIES // self._antenna.count, 200), height.size)
            keep &= height >= np.sort(height, axis=None)[-most]
        return self._limit(grid.directions[keep], level_db[:, keep])

    def peak_limit(self, ceiling_db: float, above_db: float) -> Limit:
        """A ceiling at the top of each sidelobe that may be higher than `above_db`."""
        uv, rows = [], []
        for row in self._rows:
            least = _GRID_MISS * self.peaks[1][row] * 10 ** (above_db / 10)
            high = self._grid.local_maxima(row) & (self._grid.gain[row, 0] > least)
            own = self._grid.interpolated_peaks(row, high & ~self._regions[row])[0]
            if self.highest_sidelobes[1][row] > above_db:
                own = np.append(own, self.highest_sidelobes[0][row])
            uv.append(own[self._antenna.known(own)])
            rows += [row] * len(uv[-1])
        level_db = np.where(np.array(self._rows)[:, None] == rows, ceiling_db, np.nan)
        return self._limit(np.concatenate(uv), level_db)

    def _limit(self, uv: Complexes, level_db: Reals) -> Limit:
        # With the peak's place fixed, a search gains nothing by moving the beam.
        points, peaks = (on_sphere(each, self._main.distance_m) for each in (uv, self.peaks[0]))
        return Limit(CEILING_NAME, "max", points, level_db, peaks, of_lobes=True)

    def _top_places(self, row: int) -> Integers:
        return self._uphill[row][self._grid.places(self._main.directions)]

    def _main_region(self, row: int) -> Flags:
        gain, tops = self._grid.gain[row, 0], np.unique(self._top_places(row))
        main = np.zeros(gain.shape, dtype=bool)
        edge = MAIN_LOBE_SHARE * gain.flat[tops].max()
        for top in tops[np.argsort(-gain.flat[tops], kind="stable")]:
            if not main.flat[top]:
                own_edge = min(edge, _RIDGE_SHARE * gain.flat[top])
                main |= region(gain >= own_edge, *divmod(int(top), gain.shape[1]))
        return np.asarray(main | self._area)

    def _highest(self, row: int, among: Flags) -> tuple[complex, float] | None:
        uv, gain = self._grid.interpolated_peaks(row, self._grid.local_maxima(row) & among)
        if not uv.size:
            return None
        # Along a ridge, as a line of elements makes, the points nearest the beam come first.
        distance = np.abs(uv - self._main.directions[0])
        order = np.lexsort([distance, -np.round(gain / gain.max(), 6)])[:_MOST_REFINED]
        uv, gain = self._refined(row, uv[order[gain[order] >= _GRID_MISS * gain.max()]])
        return complex(uv[(gain >= gain.max() * (1 - 1e-6)).argmax()]), float(gain.max())

    def _refined(self, row: int, starts: Complexes) -> tuple[Complexes, Reals]:
        step, distance_m = self._grid.step, self._main.distance_m
        return refine_peaks(self._antenna, self._state, row, starts, step, distance_m)

    def _marked(self, places: Integers) -> Flags:
        marked = np.zeros(self._grid.gain.shape[2:], dtype=bool)
        marked.flat[places] = True
        return marked

    @staticmethod
    def _widened(marked: Flags, steps: Reals) -> Flags:
        """The marked points and those within an ellipse of `steps` along u and v from them."""
        reach_u, reach_v = steps.astype(int)
        padded = np.pad(marked, ((reach_v, reach_v), (reach_u, reach_u)))
        widened, (height, width) = marked.copy(), marked.shape
        for down, across in np.ndindex(2 * reach_v + 1, 2 * reach_u + 1):
            if np.hypot(*(np.array([across - reach_u, down - reach_v]) / (steps + 1e-9))) <= 1:
                widened |= padded[down : down + height, across : across + width]
        return widened


def sidelobe_excess(ceiling: SidelobeCeiling | None, antenna: Antenna, state: Complexes) -> float:
    """By how many dB a state's highest sidelobe is over the ceiling: −∞ if there is neither."""
    if ceiling is None:
        return -np.inf
    level_db = LobeMap(antenna, state, ceiling.main).highest_sidelobes[1]
    return float(level_db.max() - ceiling.level_db)


def joined(first: Limit, second: Limit) -> Limit:
    """A sidelobe limit at the points of both, measured from the first's reference."""
    points = Points.concatenate([first.points, second.points])
    level_db = np.hstack([first.level_db, second.level_db])
    return Limit(CEILING_NAME, "max", points, level_db, first.reference, of_lobes=True)
