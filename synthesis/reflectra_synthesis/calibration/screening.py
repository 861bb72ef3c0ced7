"""Screening a calibration's readings: which to leave out, and what stands in for them."""

from dataclasses import replace

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration import outliers
from reflectra_synthesis.calibration.drift import drift_of
from reflectra_synthesis.calibration.plan import StateRoles
from reflectra_synthesis.calibration.readings import Readings, arrange, overflowed
from reflectra_synthesis.calibration.regression import DesignMatrix
from reflectra_synthesis.calibration.structure import factorise

_SUSPECT = 3.5  # times the upper quartile, which a Rayleigh magnitude passes once in 20 million
_TINY = 1e-300


class OutlierScreen:
    """A grid of readings, in which `outlying` (F, S, M) marks the values that are left out.

    Args:
        readings: The raw readings.
        frequencies_ghz: The antenna's frequencies.
        z: The state (S, F, N) of each of the grid's rows.
        roles: What each of those states is for.
        nominal: Each cell's nominal co-polar field (F, M, N), in the grid's directions.
    """

    def __init__(
        self,
        readings: Readings,
        frequencies_ghz: list[float],
        z: Complexes,
        roles: StateRoles,
        nominal: Complexes,
    ) -> None:
        self._readings, self._frequencies_ghz = readings, frequencies_ghz
        self._z, self._roles, self._nominal = z.swapaxes(0, 1), roles, nominal
        # A reference that recurs is judged by its other visits, and not by a model.
        self._recurring = roles.reference & (roles.reference.sum() >= 3)
        self._skipped: Flags = np.asarray(overflowed(readings.values).any(axis=1))
        self.outlying: Flags
        self.grid = arrange(readings, frequencies_ghz, self._skipped)
        self._typical = self._typical_sizes()
        self._skip(self._impossible())
        self._skip(self._unlike_repeats())
        self._screen()

    def corrected(self) -> tuple[Complexes, Complexes]:
        """Take out the drift, and put the others' estimate in the place of each outlying value.

        Least squares on such values gives what it would give without those readings. Magnitudes
        get no estimate here, since phase retrieval makes its own.

        Returns:
            The values (F, C, S, M), and the log of their drift (F, 1, S, M).
        """
        values, drift = self._without_drift()
        for f in np.flatnonzero(self.outlying.any(axis=(1, 2))).tolist():
            for channel in values[f]:
                if self._roles.by_flips:
                    self._fill_flips(f, channel)
                elif self._readings.has_phase:
                    self._fill_by_regression(f, channel)
        return values, drift

    def revise(self, predicted: Complexes) -> bool:
        """Test every reading again, against a fit that knows of coupling, wiring and phase.

        Args:
            predicted: The fit's complex readings (F, C, S, M).

        Returns:
            Whether what is left out has changed, so that the fit must be made again.
        """
        if self._roles.by_flips:
            return False
        before, self.outlying = self.outlying, self._certain | self._unexplained(predicted)
        if self._keep_good_repeats(predicted):
            self.outlying = self._certain | self._unexplained(predicted)
            return True
        return not np.array_equal(before, self.outlying)

    def rows(self) -> Integers:
        """The rows of the raw readings that are left out as outliers."""
        places = self.grid.places
        return np.flatnonzero((self._skipped | self.outlying.ravel()[places]) & (places >= 0))

    def unread_cells(self, f: int) -> Flags:
        """(N,): the cells that were changed in no reading that is kept, at frequency number `f`."""
        kept = ~self.outlying[f].all(axis=1) & ~self._roles.held_out
        if not self._roles.by_flips:
            return np.zeros(self._z.shape[2], dtype=bool)
        rows, cells, _ = self._flips(f)
        return ~np.isin(np.arange(self._z.shape[2]), cells[kept[rows]])

    def _skip(self, rows: Flags) -> None:
        if (rows & ~self._skipped).any():
            self._skipped = self._skipped | rows
            self.grid = arrange(self._readings, self._frequencies_ghz, self._skipped)

    def _of_rows(self, values: Complexes | Reals) -> Reals:
        """(R, C): the magnitude of values (F, C, S or 1, M) at each raw reading's place."""
        whole = np.broadcast_to(np.abs(values), self.grid.values.shape)
        return np.asarray(np.moveaxis(whole, 1, -1).reshape(-1, whole.shape[1])[self.grid.places])

    def _typical_sizes(self) -> Reals:
        """(F, C, M): the upper quartile. Cross-polar noise is judged on the co-polar scale."""
        sizes = np.quantile(np.abs(self.grid.values[:, :, ~self._recurring]), 0.75, axis=2)
        return np.asarray(np.maximum(sizes, sizes[:, :1]))

    def _impossible(self) -> Flags:
        """The rows that are far stronger than all the cells in phase could make them."""
        # In a plan of orthogonal or steered beams, most states put a null on the probe.
        expected = np.quantile(np.abs(self._z @ self._nominal.swapaxes(1, 2)), 0.75, axis=1)
        depth = np.maximum(np.linalg.norm(self._nominal, axis=2) / (expected + 1e-30), 1)
        most = 10 * np.sqrt(self._z.shape[2]) * self._typical * depth[:, None]
        most = self._of_rows(most[:, :, None])
        over = ((np.abs(self._readings.values) > most) & (most > 0)).any(axis=1)
        return np.asarray(over & (self.grid.places >= 0))

    def _unlike_repeats(self) -> Flags:
        """The rows whose magnitude is far from the median of three or more repeats."""
        outlying = np.zeros_like(self._skipped)
        rows = np.flatnonzero(~self._skipped & (self.grid.places >= 0))
        _, group, counts = np.unique(
            self.grid.places[rows], return_inverse=True, return_counts=True
        )
        if not (repeated := counts[group] >= 3).any():
            return outlying
        first, typical = np.cumsum(counts) - counts, self._of_rows(self._typical[:, :, None])[rows]
        for sizes, usual in zip(np.abs(self._readings.values[rows]).T, typical.T, strict=True):
            ranked = sizes[np.lexsort((sizes, group))]
            low, high = (ranked[first + (counts - odd) // 2][group] for odd in (1, 0))
            # Of two middle values that disagree, neither can vouch against the other.
            miss = np.maximum(np.maximum(low - sizes, sizes - high), 0)
            share = miss / (np.maximum(usual, high) + _TINY)
            scatter = np.quantile(share[repeated], 0.8)
            outlying[rows] |= repeated & (share > max(outliers.CLEAR * scatter, 0.2))
        return outlying

    def _screen(self) -> None:
        """Apply the tests that need no fit."""
        self._certain = self.grid.missing.copy()
        if self._recurring.any():
            visits = np.flatnonzero(self._recurring)
            for f, c in np.ndindex(self.grid.values.shape[:2]):
                self._certain[f, visits] |= outliers.reference_outliers(
                    self.grid.values[f, c, visits], self.grid.states[visits], self._typical[f, c]
                )
        self.outlying = self._certain.copy()
        if self._roles.by_flips:
            self._screen_flips()
            self.outlying = self._certain | (self.outlying & self._could_be_outlying())
        elif self._readings.has_phase:
            self.outlying |= self._unexplained(None)
        else:  # only suspects, which `revise` takes back if the fit explains them
            high = np.abs(self.grid.values) > _SUSPECT * self._typical[:, :, None]
            spare = self._z.shape[1] >= 4 * self._z.shape[2]
            self.outlying |= high.any(axis=1) & ~self._recurring[:, None] & spare
            return
        if self.outlying.any():
            values, drift = self.corrected()
            if self._keep_good_repeats(values * np.exp(drift), drifted=True):
                self._screen()

    def _keep_good_repeats(self, expected: Complexes, *, drifted: bool = False) -> bool:
        """Where an outlier is a mean of repeats, skip only those far from what is expected."""
        places = self.grid.places
        rows = np.flatnonzero(self.outlying.ravel()[places] & (places >= 0) & ~self._skipped)
        if len(np.unique(places[rows])) == len(rows):
            return False
        expected = expected if drifted else expected * np.exp(self._without_drift()[1])
        miss = np.abs(np.abs(self._readings.values) - self._of_rows(expected))[rows].max(axis=1)
        least = np.full(self.outlying.size, np.inf)
        np.minimum.at(least, places[rows], miss)
        worse = np.zeros_like(self._skipped)
        worse[rows] = miss > 3 * least[places[rows]]
        self._skip(worse)
        self._certain.flat[places[worse]] = False
        return bool(worse.any())

    def _without_drift(self) -> tuple[Complexes, Complexes]:
        values, visits = self.grid.values.copy(), np.flatnonzero(self._roles.reference)
        for f, m in np.argwhere(self.outlying[:, visits].any(axis=1)):
            outlying = self.outlying[f, visits, m]
            for channel in values[f, :, :, m]:
                channel[visits[outlying]] = _continued(
                    self.grid.states[visits], channel[visits], outlying, self._typical[f, 0, m]
                )
        drift = drift_of(replace(self.grid, values=values), self._roles.reference)
        return values * np.exp(-drift), drift

    def _unexplained(self, predicted: Complexes | None) -> Flags:
        """(F, S, M): the outliers of a regression, on the residuals of any fuller model."""
        # Two visits cannot tell drift from an outlier, until the other states have judged them.
        trusted = predicted is not None or self._recurring.any()
        values = self._without_drift()[0] if trusted else self.grid.values
        outlying = np.zeros_like(self.outlying)
        for f, c in np.ndindex(values.shape[:2]):
            usable = ~self._certain[f] & ~self._recurring[:, None]
            floor: Reals = np.zeros(values.shape[3])
            if predicted is not None:
                floor = self._error_of_fit(values[f, c], predicted[f, c])
            for kept, columns in _same_rows(usable):
                z, at = self._z[f, kept], np.ix_(kept, columns)
                read, typical = values[f, c][at], self._typical[f, c, columns]
                model = 0 * read if predicted is None else predicted[f, c][at]
                if self._readings.has_phase:
                    outlying[f][at] |= outliers.regression_outliers(
                        z, read - model, np.abs(read), typical, floor[columns]
                    )
                    continue
                for k, m in enumerate(columns):
                    outlying[f, kept, m] |= outliers.magnitude_outliers(
                        z, np.abs(read[:, k]), model[:, k], typical[k], floor[m]
                    )
        return outlying & self._could_be_outlying()

    def _error_of_fit(self, values: Complexes, predicted: Complexes) -> Reals:
        """(M,): the largest error to expect of a state that the fit never saw."""
        held = self._roles.held_out
        if held.sum() < 4:
            return np.zeros(values.shape[1])
        if not self._readings.has_phase:
            values, predicted = np.abs(values) + 0j, np.abs(predicted) + 0j
        miss = np.median(np.abs(values - predicted)[held], axis=0)
        return np.asarray(4 * miss)

    def _could_be_outlying(self) -> Flags:
        """(F, S, M): every value, or only spikes and dropouts if a few cells have two phases each.

        Such cells have so few states that coupling shows in some alone, and looks like outliers.
        """
        z = self._z[0]
        if z.shape[1] >= 8 or any(len(np.unique(np.round(cell, 6))) > 2 for cell in z.T):
            return np.ones_like(self.outlying)
        share = np.abs(self.grid.values) / (self._typical[:, :, None] + _TINY)
        return np.asarray((share > _SUSPECT).any(axis=1) | (share[:, 0] < 0.01))

    def _fill_by_regression(self, f: int, values: Complexes) -> None:
        fitted = ~self._roles.held_out & ~self._recurring
        fitted[0] = True  # the reference counts once, as in the fit
        lost = (self.outlying[f] & ~self._recurring[:, None])[fitted]
        design, rows = DesignMatrix(self._z[f, fitted]), np.flatnonzero(fitted)
        for m in np.flatnonzero(lost.any(axis=0)):
            values[rows, m] = design.completed(values[rows, m], np.flatnonzero(lost[:, m]))

    def _flips(self, f: int) -> tuple[Integers, Integers, Complexes]:
        """The states (K,) that flip one cell, that cell, and the change in its state."""
        steps = self._z[f] - self._z[f, 0]
        rows = np.flatnonzero(np.count_nonzero(np.abs(steps) > 1e-6, axis=1) == 1)
        cells = np.abs(steps[rows]).argmax(axis=1)
        return rows, cells, steps[rows, cells]

    def _flip_columns(self, f: int, values: Complexes) -> tuple[Complexes, Complexes]:
        """The reference's reading (M,), and each flip's cell's field (M, K)."""
        rows, _, steps = self._flips(f)
        reference = values[self._roles.reference].mean(axis=0)
        return reference, (values[rows] - reference).T / steps

    def _screen_flips(self) -> None:
        """No flip checks another, so each is judged by its size, and the rest by the flips."""
        values = self._without_drift()[0]
        for f, c in np.ndindex(values.shape[:2]):
            rows, cells, steps = self._flips(f)
            reference, columns = self._flip_columns(f, values[f, c])
            visits = values[f, c, self._roles.reference]
            noise = np.median(np.abs(visits - reference), axis=0) / np.abs(steps).min()
            if not c:  # a cross-polar field has no nominal size to judge it by
                outlying = outliers.flip_outliers(columns, self._nominal[f][:, cells], noise)
                self.outlying[f, rows] |= outlying.T
            self._fill_flips(f, filled := values[f, c].copy())
            self._screen_beside_flips(f, c, values[f, c], self._by_flips(f, filled))

    def _by_flips(self, f: int, values: Complexes) -> Complexes:
        """(S, M): every state's reading, as the reference and the flips predict it."""
        _, cells, _ = self._flips(f)
        reference, columns = self._flip_columns(f, values)
        steps = (self._z[f] - self._z[f, 0])[:, cells] / np.bincount(cells)[cells]
        return np.asarray(reference + steps @ columns.T)

    def _screen_beside_flips(self, f: int, c: int, values: Complexes, predicted: Complexes) -> None:
        """Judge the held-out states by each other, and the opposite state by the reference."""
        held, typical = self._roles.held_out, self._typical[f, c]
        if held.sum() >= 5:
            miss = (values - predicted)[held]
            miss = np.abs(miss - outliers.complex_median(miss))
            scatter = np.median(miss, axis=0)
            least = 1.5 * outliers.CLEAR * np.maximum(scatter, np.median(scatter))
            usual = np.median(np.abs(values[held]), axis=0)
            # Flips predict roughly, but a reading 30 dB under its prediction is seldom chance.
            dropped = np.abs(values[held]) < 0.03 * np.abs(predicted[held])
            least = np.where(dropped, least / 4, least)
            self.outlying[f, held] |= miss > np.maximum(least, 0.3 * usual)
            typical = np.maximum(typical, 2 * usual)
        others = self._beside_flips(f)
        sizes, reference = np.abs(values[others]), np.abs(values[0])
        self.outlying[f, others] |= outliers.level_outliers(
            sizes, np.abs(predicted[others]), 0.7 * typical
        ) & outliers.level_outliers(sizes, reference + 0 * sizes, 0.7 * typical)

    def _beside_flips(self, f: int) -> Flags:
        others = ~self._roles.held_out & ~self._roles.reference
        others[self._flips(f)[0]] = False
        return others

    def _fill_flips(self, f: int, values: Complexes) -> None:
        """A lost flip follows from the cell's other directions, or else is a typical cell's."""
        rows, cells, steps = self._flips(f)
        reference, columns = self._flip_columns(f, values)
        kept, nominal = ~self.outlying[f, rows].T, self._nominal[f][:, cells]
        factors = factorise(columns * kept, nominal * kept)
        factors = replace(factors, cells=np.where(kept.any(axis=0), factors.cells, 1))
        values[rows] = reference + (np.where(kept, columns, factors.times(nominal)) * steps).T
        lost = self.outlying[f] & self._beside_flips(f)[:, None]
        values[lost] = self._by_flips(f, values)[lost]


def _same_rows(usable: Flags) -> list[tuple[Integers, Integers]]:
    """Group the directions of (S, M) that can use the same states: those states, and them."""
    groups: dict[bytes, list[int]] = {}
    for m, column in enumerate(usable.T):
        groups.setdefault(column.tobytes(), []).append(m)
    return [(np.flatnonzero(usable[:, each[0]]), np.array(each)) for each in groups.values()]


def _continued(order: Integers, values: Complexes, outlying: Flags, typical: float) -> Complexes:
    """What the outlying visits would have read, on straight lines through the other visits."""
    from scipy.interpolate import make_interp_spline

    good = values[~outlying]
    if len(good) < 2 or np.abs(good).min() < 0.1 * typical:
        return np.full(outlying.sum(), good.mean() if len(good) else typical, dtype=complex)
    logs = np.log(np.abs(good) + _TINY) + 1j * np.unwrap(np.angle(good))
    return np.asarray(np.exp(make_interp_spline(order[~outlying], logs, k=1)(order[outlying])))
