"""Training a cell's surrogate by support-vector regression, until held-out cells agree with it."""

from dataclasses import replace
from importlib.util import find_spec
from itertools import product

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.printed.cache import cached
from reflectra_synthesis.cells.printed.cell import Progress
from reflectra_synthesis.cells.printed.solved import SolvedCell
from reflectra_synthesis.cells.printed.surrogate import FeatureMap, Surrogate
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.threads import on_all_cores, one_thread

FORMAT = 1
MOST_ERROR_DB = -33.0
SAMPLES = (256, 512, 1024, 2048, 4096, 8192)
_HELD_OUT = 256
_BATCH = 128  # of cells, solved between reports of progress
_MARGIN_DB = 3.0  # the held-out cells are only a sample
_THETA_STEP = np.radians(5.0)
_TUBE, _PENALTY, _RIDGE = 0.003, 3.0, 1e-3
_TUNED_ON = 1024


class SurrogateCell(SolvedCell):
    """A solved cell whose approximation is trained, or read from disk if it has been before."""

    _trained: Surrogate | None = None

    def approximation(self, most_theta: float, progress: Progress) -> Surrogate:
        steps = max(np.ceil(most_theta / _THETA_STEP), 1)
        with one_thread():
            feature_map = FeatureMap(self, float(min(steps * _THETA_STEP, max(most_theta, 1.5))))
            ranges = np.array([(each.low, each.high) for each in self.ranges])
            key = ["surrogate", FORMAT, SAMPLES, self.spec.table(), np.array(self.wavenumbers)]
            key += [self.pitch_m, ranges, feature_map.most_theta]
            self._trained = _unpack(
                feature_map, cached(key, lambda: _pack(_train(feature_map, progress)))
            )
        return self._trained

    def warnings(self, geometry: Reals, theta: Reals, phi: Reals) -> list[str]:
        found = super().warnings(geometry, theta, phi)
        if (trained := self._trained) and trained.error_db > MOST_ERROR_DB:
            found.append(
                f"the surrogate's error is {trained.error_db:.1f} dB at the limit of "
                f"{trained.samples:,} samples, above {MOST_ERROR_DB:g} dB, so the geometry may be "
                "short of the best: narrow the ranges or lower the angles of incidence"
            )
        return found


def error_db(found: Complexes, exact: Complexes) -> float:
    """Error power over signal power, at the worst frequency, of matrices (F, N, 2, 2)."""
    error, signal = ((np.abs(each) ** 2).sum(axis=(1, 2, 3)) for each in (found - exact, exact))
    return float(10 * np.log10((error / signal).max()))


def _train(feature_map: FeatureMap, progress: Progress) -> Surrogate:
    if find_spec("sklearn") is None:
        raise InputError("the surrogate needs scikit-learn: pip install 'reflectra[surrogate]'")
    from scipy.stats.qmc import Sobol

    cell, dimensions = feature_map.cell, len(feature_map.cell.ranges) + 2
    held = feature_map.spread(np.random.default_rng(0).random((dimensions, _HELD_OUT)))
    exact = cell.matrices(*held)
    geometry, theta, phi = feature_map.spread(Sobol(dimensions, seed=0).random(SAMPLES[-1]).T)
    whole = cell.whole(geometry)
    x, _, way = feature_map.features(whole, theta, phi)
    matrices, rates = exact[:, :0], np.array([2.0, 0.7, 0.35, 0.35])
    for done, count in enumerate(SAMPLES):
        for first in range(matrices.shape[1], count, _BATCH):
            progress((done + first / count / 2) / len(SAMPLES))
            new = slice(first, min(first + _BATCH, count))
            solved = cell.matrices(geometry[:, new], theta[new], phi[new])
            matrices = np.concatenate([matrices, solved], axis=1)
        targets = feature_map.targets(whole[:, :count], matrices)
        if count <= _TUNED_ON:
            rates = _tune(feature_map, rates, x[:count], targets[..., :3].reshape(count, -1))
        else:
            rates = rates * 2 ** (1 / dimensions)  # closer samples resolve narrower kernels
        surrogate = _fit(feature_map, rates[feature_map.groups], x[:count], way[:count], targets)
        error = error_db(surrogate.at(*held[1:])(held[0])[0], exact)
        progress((done + 1) / len(SAMPLES))
        if error <= MOST_ERROR_DB - _MARGIN_DB:
            break
    return replace(surrogate, samples=count, error_db=error)


def _gram(x: Reals) -> Reals:
    from scipy.spatial.distance import cdist

    gram: Reals = cdist(x, x, "sqeuclidean")
    return np.exp(np.negative(gram, out=gram), out=gram)


def _tune(feature_map: FeatureMap, rates: Reals, x: Reals, targets: Complexes) -> Reals:
    """Each group's kernel width, by the leave-one-out error of a least-squares machine."""
    from scipy.linalg import cholesky, lapack

    def miss(trial: Reals) -> float:
        gram = _gram(x * trial[feature_map.groups]) + _RIDGE * np.eye(len(x))
        root = lapack.dtrtri(cholesky(gram, lower=True, check_finite=False), lower=True)[0]
        weights = root.T @ (root @ centred)
        return float(((weights / (root**2).sum(axis=0)[:, None]) ** 2).sum())

    centred = np.ascontiguousarray(targets - targets.mean(axis=0)).view(float)
    best = miss(rates)
    for group, factor in product(
        np.unique(feature_map.groups[np.ptp(x, axis=0) > 0]), (1.4, 1 / 1.4)
    ):
        step = np.where(np.arange(len(rates)) == group, factor, 1)
        while (missed := miss(rates * step)) < 0.98 * best:
            best, rates = missed, rates * step
    return rates


def _fit(
    feature_map: FeatureMap, rates: Reals, x: Reals, way: Complexes, targets: Complexes
) -> Surrogate:
    """One machine for each real part of targets (N, F, 4), all on one Gram matrix."""
    from sklearn.svm import SVR

    gram = _gram(x * rates)

    def machine(values: Reals) -> Reals:
        """Its weights (N,), and then its constant."""
        weights = np.zeros(len(values) + 1)
        if np.abs(values).max() > _TUBE:
            svr = SVR(kernel="precomputed", C=_PENALTY, epsilon=_TUBE, tol=_TUBE)
            svr.fit(gram, values)
            weights[svr.support_], weights[-1] = svr.dual_coef_[0], svr.intercept_[0]
        return weights

    def machines(values: Complexes) -> Complexes:
        columns = np.ascontiguousarray(values).view(float).reshape(len(values), -1).T
        found = np.column_stack(list(on_all_cores(machine, columns)))
        return found.view(complex).reshape(-1, *values.shape[1:])

    even = machines(targets[..., :3])
    # Times (u, v)·(u′, v′), the kernel is odd. An odd function has no constant.
    directions = np.column_stack([way.real, way.imag])
    for row, direction in zip(gram, directions, strict=True):
        row *= directions @ direction
    odd = machines(targets[..., 3:]) * np.pad(directions, ((0, 1), (0, 0)))[:, None]
    weights = np.concatenate([even, odd], axis=2)
    support = weights[:-1].any(axis=(1, 2)) | (np.arange(len(x)) == 0)
    return Surrogate(feature_map, rates, x[support], weights[np.append(support, True)])


def _pack(surrogate: Surrogate) -> Complexes:
    """One array: a row for each support vector, one for the rates and constants, and the record."""
    weights = surrogate.weights.reshape(len(surrogate.weights), -1)
    rows = np.hstack([np.vstack([surrogate.centres, surrogate.rates]), weights])
    return np.vstack(
        [rows, np.pad([surrogate.samples, surrogate.error_db], (0, rows.shape[1] - 2))]
    )


def _unpack(feature_map: FeatureMap, packed: Complexes) -> Surrogate:
    places, weights = np.split(packed[:-1], [len(feature_map.groups)], axis=1)
    samples, error = packed[-1, :2].real
    weights = weights.reshape(len(weights), -1, 5)
    return Surrogate(
        feature_map, places[-1].real, places[:-1].real, weights, int(samples), float(error)
    )
