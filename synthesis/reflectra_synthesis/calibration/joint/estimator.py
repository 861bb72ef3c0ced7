"""Joint fits of a grid of readings, at every frequency, with their outliers and drift."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.coupling import Coupling, couplings_of
from reflectra_synthesis.calibration.drift import drift_in_misses
from reflectra_synthesis.calibration.joint.model import Observations
from reflectra_synthesis.calibration.joint.solver import JointSolver
from reflectra_synthesis.calibration.joint.stages import extend, finish, outlying, solve
from reflectra_synthesis.calibration.joint.terms import GeometryTerms, geometry_terms
from reflectra_synthesis.calibration.joint.words import word_terms
from reflectra_synthesis.calibration.readings import ReadingGrid
from reflectra_synthesis.calibration.setup import Setup, reading_points

# The shared parameters are fitted in one part of the directions, which has at most this many
# columns (directions times elements times frequencies) and this many readings.
_MOST_COLUMNS, _MOST_READINGS = 500_000, 120_000
_LEAST_DIRECTIONS = 8
_DRIFT_ROUNDS = 6


@dataclass(frozen=True)
class JointFit:
    """A fit at one frequency, in M directions. Its fields are in the readings' scale.

    Attributes:
        solver: The fit of the shared parameters.
        columns: (M, N) each element's field for a response of 1, with its factor.
        fixed: (M,) the fixed path.
        floor: (M,) the power that a power meter adds.
        radiated: (S, M) the cells' field in the states that were fitted.
    """

    solver: JointSolver
    columns: Complexes
    fixed: Complexes
    floor: Reals
    radiated: Complexes


class JointEstimator:
    """Fits a grid's readings, or those of some of its states.

    Args:
        antenna: The nominal antenna.
        stated: The bench file's set-up.
        z: (S, F, N) the nominal responses in each of the grid's states.
        grid: The readings.
        has_phase: Whether they have a phase.

    Attributes:
        values: (F, C, S, M) the readings. `fit_all` takes the drift out of them.
        known: (F, S, M) which of them count. `fit_all` takes the outliers out.
        drift: (F, S) the log of the gain that was taken out.
    """

    def __init__(
        self, antenna: Antenna, stated: Setup, z: Complexes, grid: ReadingGrid, has_phase: bool
    ) -> None:
        self.antenna, self.stated, self.z, self.has_phase = antenna, stated, z, has_phase
        self.directions = grid.directions
        self.values = grid.values.copy() if has_phase else np.abs(grid.values) + 0j
        self.known: Flags = ~grid.missing & ~_impossible(self.values[:, 0], ~grid.missing, antenna)
        self.drift = np.zeros(self.known.shape[:2], dtype=complex)
        self._groups = groups = antenna.groups
        if groups is not None and np.abs(z - z[..., groups.first[groups.index]]).max() > 1e-6:
            self._groups = groups = None
        own = z if groups is None else z[..., groups.first]
        self.words = word_terms(antenna.cell, own, antenna.middle)
        sizes = [np.abs(v[known]) for v, known in zip(self.values[:, 0], self.known, strict=True)]
        self._units = [float(np.median(each[each > 0])) for each in sizes]
        most = min(_MOST_COLUMNS // z[0].size, _MOST_READINGS // len(z))
        count = -(-len(self.directions) // max(most, _LEAST_DIRECTIONS))
        fullest = np.argsort(-self.known.sum(axis=(0, 1)), kind="stable")
        self._parts = [np.sort(fullest[k::count]) for k in range(count)]

    @cached_property
    def couplings(self) -> list[Coupling] | None:
        """The terms of single scattering at each frequency, if there are enough cells."""
        return couplings_of(self.antenna, 0, True) if self.antenna.count >= 4 else None

    def fit_all(self, times: Reals) -> list[JointFit]:
        """Fit every state, and find the outliers and the drift.

        Args:
            times: (S,) when each state was read, in any unit.
        """
        rows, part = np.arange(len(self.z)), self._parts[0]
        solvers = self._solve(rows)
        for f, solver in enumerate(solvers):
            self._remove_drift(f, solver, times)
            self.known[f][:, part] &= ~outlying(solver)
            solver.model = replace(solver.model, data=self._data(f, rows, part, self._terms))
        return self._finish(solvers, rows, screen=True)

    def fit(self, rows: Integers) -> list[JointFit]:
        """Fit the states with the numbers `rows`, with nothing carried over from another fit."""
        return self._finish(self._solve(rows), rows, screen=False)

    @cached_property
    def _terms(self) -> list[GeometryTerms]:
        return self._terms_of(self._parts[0])

    def _terms_of(self, part: Integers) -> list[GeometryTerms]:
        centre = complex(self.directions.mean())
        return geometry_terms(
            self.antenna, self.stated, self.directions[part], centre, self._groups
        )

    def _data(
        self, f: int, rows: Integers, part: Integers, terms: list[GeometryTerms]
    ) -> Observations:
        at, words = np.ix_(rows, part), self.words
        known, leakage = self.known[f][at], None
        if model := self.antenna.leakage(reading_points(self.antenna, self.directions[part])):
            leakage = model.radiate(self.z[rows])[:, f, 0]
        values = self.values[f, 0][at] * known / self._units[f]
        return Observations(
            values,
            known,
            self.has_phase,
            terms[f],
            words.index[rows],
            words.nominal[f],
            words.basis[f],
            leakage,
        )

    def _solve(self, rows: Integers) -> list[JointSolver]:
        """The middle frequency searches for the geometry, and the others start from it."""
        data = [self._data(f, rows, self._parts[0], self._terms) for f in range(len(self.values))]
        middle = solve(data[self.antenna.middle])
        hint = middle.model.shared[middle.model.data.geometry]
        return [middle if each is data[self.antenna.middle] else solve(each, hint) for each in data]

    def _remove_drift(self, f: int, solver: JointSolver, times: Reals) -> None:
        """The model takes up a part of any drift, so that the two are fitted in turn."""
        for done in range(_DRIFT_ROUNDS):
            data = solver.model.data
            known = data.known & ~outlying(solver)
            change, shown = drift_in_misses(data.values, solver.model.readings, known, times)
            if not (shown or done) or np.abs(change).max() < 1e-4:
                return
            self.drift[f] += change
            self.values[f] *= np.exp(-change)[:, None]
            data = replace(data, values=data.values * np.exp(-change)[:, None])
            solver.model = replace(solver.model, data=data)
            solver.run(2, learn=True)

    def _finish(
        self, solvers: list[JointSolver], rows: Integers, *, screen: bool
    ) -> list[JointFit]:
        fits = []
        for f, solver in enumerate(solvers):
            columns = np.empty((len(self.directions), self.antenna.count), dtype=complex)
            fixed, radiated = 0 * columns[:, 0], np.empty((len(rows), len(columns)), dtype=complex)
            best = finish(solver, self.couplings[f] if self.couplings else None)
            fits.append(JointFit(best, columns, fixed, np.empty(len(columns)), radiated))
        for part in self._parts:
            terms = None if part is self._parts[0] else self._terms_of(part)
            for f, (fit, unit) in enumerate(zip(fits, self._units, strict=True)):
                solver = (
                    extend(fit.solver, self._data(f, rows, part, terms)) if terms else fit.solver
                )
                if terms and screen:
                    self.known[f][:, part] &= ~outlying(solver)
                model = solver.model
                fit.columns[part] = unit * model.gains[:, None] * model.element_fields
                fit.fixed[part], fit.floor[part] = unit * model.fixed, unit**2 * model.floor_power
                fit.radiated[:, part] = unit * model.radiated
        return fits


def _impossible(values: Complexes, known: Flags, antenna: Antenna) -> Flags:
    """(F, S, M): the readings that are far stronger than all the cells in phase could make them."""
    sizes = np.abs(values)
    usual = [np.quantile(each[kept], 0.75) for each, kept in zip(sizes, known, strict=True)]
    most = 100 * np.sqrt(antenna.count) * np.array(usual)[:, None, None]
    return np.asarray((sizes > most) & (most > 0))
