"""The most probable joint model by Levenberg–Marquardt, with priors that the evidence sets.

After each step, the noise and the width of each prior are estimated again, by MacKay's rule. So
the cells and the words leave their nominal values only as far as the readings support.
"""

from dataclasses import dataclass, replace

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.joint.many_cells import step_cells
from reflectra_synthesis.calibration.joint.model import FLOOR, GAIN, OWN, JointModel
from reflectra_synthesis.calibration.joint.start import best_fixed_path

_MOST_DENSE_CELLS, _MOST_DENSE_WORK = 400, 1.5e10  # the work is readings times unknowns squared
_LEAST_NOISE = 1e-8  # as a variance, so that exact readings leave the equations solvable
_LOOSE = 1e-2  # the precision of a parameter that has no prior


@dataclass(frozen=True)
class Widths:
    """The standard deviation of each prior, for one real part."""

    words: float = 0.2
    cells: float = 0.03
    gains: float = 0.05
    fixed: float = 3.0
    floors: float = 0.3
    coupling: float = 0.5


# Each width is estimated as if two more values of this size had been seen.
_USUAL = Widths(words=0.2, cells=0.1, gains=0.1, fixed=0.03, floors=0.3, coupling=0.3)
_WIDEST = Widths(words=0.5, cells=0.7, gains=0.5, fixed=1e3, floors=1.0, coupling=2.0)


@dataclass(frozen=True)
class _Equations:
    """Normal equations, in P shared unknowns and four for each of M directions."""

    shared: Reals  # (P, P)
    mixed: Reals  # (M, 4, P)
    own: Reals  # (M, 4, 4)
    shared_push: Reals  # (P,)
    own_push: Reals  # (M, 4)

    def reduced(self, damping: float) -> tuple[Reals, Reals, Reals]:
        """Eliminate the directions: their inverse (M, 4, 4), it times `mixed`, and the rest."""
        inverse = np.linalg.inv(_damped(self.own, damping))
        carried, size = inverse @ self.mixed, len(self.shared)
        rest = self.shared - carried.reshape(-1, size).T @ self.mixed.reshape(-1, size)
        rest[np.diag_indices(size)] += damping * self.shared.diagonal()
        return inverse, carried, rest

    def step(self, damping: float) -> tuple[Reals, Reals]:
        inverse, carried, rest = self.reduced(damping)
        push = self.shared_push - self.own_push.ravel() @ carried.reshape(-1, len(rest))
        shared = np.linalg.solve(rest, push)
        return shared, (inverse @ self.own_push[..., None])[..., 0] - carried @ shared


def _damped(own: Reals, damping: float) -> Reals:
    sizes = own.diagonal(axis1=1, axis2=2).copy()
    sizes[:, :2] = sizes[:, :2].mean(axis=1, keepdims=True)
    return np.asarray(own + damping * sizes[..., None] * np.eye(OWN))


class JointSolver:
    """Improves a model step by step.

    Args:
        model: The start. Its cells stay as they are until `free_cells`.
        tails: As for `weigh`.

    Attributes:
        model: The best model so far.
        widths: The priors.
        cell_shares: (G,) how much of each cell's factor the readings fix, from 0 to 1.
        covariance: The posterior's, of the shared parameters.
        noise: The variance of one real miss.
        evidence: The log of the readings' probability under the priors, to within a constant.
    """

    def __init__(self, model: JointModel, tails: float) -> None:
        self.model, self.widths, self.evidence = model, Widths(), -np.inf
        self.cell_shares: Reals = np.zeros(len(model.cells))
        self._dense = self._iterative = False
        self._floor, self._damping = float(model.shared[FLOOR]) + 1, 1e-2
        self.weigh(1.0, tails)

    def free_cells(self) -> None:
        """Fit the cells too: with the rest if they are few, and otherwise in turn with it."""
        count = len(self.model.cells)
        work = self.model.projections.size * (2 * count) ** 2
        self._dense = count <= _MOST_DENSE_CELLS and work <= _MOST_DENSE_WORK
        self._iterative = not self._dense

    def weigh(self, exponent: float, tails: float, noise: float | None = None) -> None:
        """Choose how misses count.

        Args:
            exponent: Misses of power readings are taken in the magnitude to this power.
            tails: The degrees of freedom of the misses' Student distribution.
            noise: The variance of one real miss. With None, it is estimated.
        """
        self._exponent, self._tails = exponent, tails
        squares = self.misses(self.model)[:, self.model.data.known] ** 2
        if squares.size:  # the largest may be outliers
            squares = np.minimum(squares, 4 * np.quantile(squares, 0.9, method="lower"))
            self.noise: float = noise or max(float(squares.mean()), _LEAST_NOISE)

    def misses(self, model: JointModel) -> Reals:
        """(R, S, M): each real part of each reading, less the `model`'s. It is zero if unknown."""
        data, power = model.data, self._exponent
        if data.has_phase:
            miss = (data.values - model.field) * data.known
            return np.array([miss.real, miss.imag])
        short = (data.values.real**power - model.magnitudes**power) / power
        return np.asarray(short * data.known)[None]

    def run(self, steps: int, *, learn: bool, settled: float = 0.5) -> None:
        """Take steps, until the cost falls by less than `settled` and the priors stay the same.

        Args:
            steps: The most to take.
            learn: Whether to estimate the priors' widths too.
            settled: In units of χ², for each thousand readings or fewer.
        """
        for _ in range(steps):
            widths, noise = self.widths, self.noise
            gained = self._descend_cells() if self._iterative else 0.0
            equations = self._equations()
            gained += self._descend(equations)
            self._estimate(equations, learn=learn)
            gained += self._seek_fixed_path()
            changes = np.log([self.widths.cells / widths.cells, self.noise / noise])
            least = settled * max(self.model.data.known.sum() / 1000, 1)
            if gained < least and np.abs(changes).max() < 0.05:
                break

    def fit_directions(self, steps: int) -> None:
        """Take this many `steps` in each direction's own parameters alone."""
        damping = np.full((len(self.model.own), 1, 1), 1e-2)
        for _ in range(steps):
            _, matrix, push = self._own_equations(*self._weighted())
            sizes = _damped(matrix, 1.0) - matrix
            step = np.linalg.solve(matrix + damping * sizes, push[..., None])[..., 0]
            better = self._keep_better(self.model.own + step.clip(-1e3, 30)) > 0
            damping *= np.where(better, 0.2, 8)[:, None, None]
            self._seek_fixed_path()

    def _own_precision(self) -> Reals:
        last = _LOOSE if self.model.data.has_phase else self.widths.floors**-2
        return np.array([self.widths.fixed**-2, self.widths.fixed**-2, self.widths.gains**-2, last])

    def _own_offsets(self, model: JointModel) -> Reals:
        """(M, 4): how far each is from its prior's mean. A phase has no prior."""
        return np.asarray(model.own * [1, 1, 1, not model.data.has_phase])

    def _prior(self, model: JointModel) -> tuple[Reals, Reals]:
        """The precision of each shared unknown, and how far it is from its prior's mean."""
        offsets = np.concatenate([model.shared, (model.cells - 1).view(float)])
        offsets[GAIN], offsets[FLOOR] = 0, offsets[FLOOR] - self._floor
        precision = np.ones(len(offsets))
        precision[GAIN], precision[model.data.words] = _LOOSE, self.widths.words**-2
        precision[model.data.coupling] = self.widths.coupling**-2
        precision[len(model.shared) :] = self.widths.cells**-2
        return precision, offsets

    def _direction_costs(self, model: JointModel) -> Reals:
        squares = (self.misses(model) ** 2).sum(axis=0) / self.noise
        misfit = (self._tails + 1) * np.log1p(squares / self._tails).sum(axis=0)
        return np.asarray(misfit + self._own_offsets(model) ** 2 @ self._own_precision())

    def _cost(self, model: JointModel) -> float:
        precision, offsets = self._prior(model)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            return float(self._direction_costs(model).sum() + precision @ offsets**2)

    def _weighted(self) -> tuple[Reals, Reals]:
        """The factor (S, M) on each reading's derivatives, and the weighted misses (M, R·S, 1)."""
        misses = self.misses(self.model)
        scale = self._tails * self.noise + (misses**2).sum(axis=0)
        weights = np.sqrt((self._tails + 1) / scale) * self.model.data.known
        misses = (misses * weights).reshape(-1, weights.shape[1]).T[..., None]
        if not self.model.data.has_phase:
            weights = weights * self.model.magnitudes ** (self._exponent - 1)
        return weights, misses

    def _own_equations(self, weights: Reals, misses: Reals) -> tuple[Reals, Reals, Reals]:
        slopes, precision = self.model.own_slopes(weights).swapaxes(1, 2), self._own_precision()
        push = (slopes @ misses)[..., 0] - precision * self._own_offsets(self.model)
        return slopes, slopes @ slopes.swapaxes(1, 2) + np.diag(precision), push

    def _equations(self) -> _Equations:
        weights, misses = self._weighted()
        own_slopes, own, own_push = self._own_equations(weights, misses)
        count = None if self._dense else len(self.model.shared)
        precision, offsets = (each[:count] for each in self._prior(self.model))
        shared, push = np.diag(precision), -precision * offsets
        mixed = np.empty((len(own), OWN, len(push)))
        for part, rows in self.model.shared_slopes(weights, self._dense):
            flat = rows.reshape(-1, len(push))
            shared += flat.T @ flat
            push += misses[part].ravel() @ flat
            mixed[part] = own_slopes[part] @ rows
        return _Equations(shared, mixed, own, push, own_push)

    def _descend(self, equations: _Equations) -> float:
        """Take one step, and return the fall in the cost."""
        model, before, first = self.model, self._cost(self.model), len(self.model.shared)
        for _ in range(8):
            shared, own = equations.step(self._damping)
            cells = model.cells + shared[first:].view(complex) if self._dense else model.cells
            trial = JointModel(model.data, model.shared + shared[:first], cells, model.own + own)
            if (after := self._cost(trial)) < before:
                self.model, self._damping = trial, max(self._damping / 5, 1e-9)
                return before - after
            self._damping = min(max(self._damping * 8, 1e-4), 1e4)
        self._damping = 1.0
        return 0.0

    def _descend_cells(self) -> float:
        model, before, (weights, misses) = self.model, self._cost(self.model), self._weighted()
        misses = misses.reshape(weights.shape[1], -1, len(weights)).transpose(1, 2, 0)
        cells, fixed, self.cell_shares = step_cells(model, weights, misses, self.widths.cells**-2)
        for share in (1, 0.5, 0.2):
            own = model.own + share * np.pad(fixed, ((0, 0), (0, OWN - 2)))
            trial = replace(model, cells=model.cells + share * cells, own=own)
            if (after := self._cost(trial)) < before:
                self.model = trial
                return before - after
        return 0.0

    def _estimate(self, equations: _Equations, *, learn: bool) -> None:
        """Estimate the noise, the evidence and, if asked to `learn`, the widths of the priors."""
        model, (inverse, carried, rest) = self.model, equations.reduced(1e-12)
        covariance, first = np.linalg.inv(rest), len(model.shared)
        self.covariance: Reals = covariance[:first, :first]
        through = (carried.reshape(-1, len(rest)) @ covariance).reshape(carried.shape)
        own_variance = inverse.diagonal(axis1=1, axis2=2) + (through * carried).sum(axis=2)
        (precision, offsets), own_precision = self._prior(model), self._own_precision()
        # How much of each parameter the readings fix, from 0 to 1.
        fixed = (1 - precision[: len(rest)] * covariance.diagonal()).clip(0, 1)
        if self._dense:
            self.cell_shares = fixed[first:].reshape(-1, 2).mean(axis=1)
        fixed = np.concatenate([fixed[:first], np.repeat(self.cell_shares, 2)])
        own_fixed = (1 - own_precision * own_variance).clip(0, 1)
        count = len(model.projections) * int(model.data.known.sum())
        volume = np.linalg.slogdet(rest)[1] - np.linalg.slogdet(inverse)[1].sum()
        volume -= np.log(precision[: len(rest)]).sum() + len(inverse) * np.log(own_precision).sum()
        self.evidence = -0.5 * float(self._cost(model) + count * np.log(self.noise) + volume)
        spare = max(count - fixed.sum() - own_fixed.sum(), 0.1 * count)
        squares = float((self._weighted()[1] ** 2).sum()) * self.noise
        self.noise = max(squares / spare, _LEAST_NOISE)
        if not learn:
            return
        words, cells = model.data.words, slice(first, None)
        for name, values, seen in (
            ("words", offsets[words], fixed[words]),
            ("cells", offsets[cells], fixed[cells]),
            ("coupling", offsets[model.data.coupling], fixed[model.data.coupling]),
            ("floors", self._own_offsets(model)[:, 3], own_fixed[:, 3]),
            ("gains", model.own[:, 2], own_fixed[:, 2]),
            ("fixed", model.own[:, :2], own_fixed[:, :2]),
        ):
            if values.size:
                square = ((values**2).sum() + 2 * getattr(_USUAL, name) ** 2) / (seen.sum() + 2)
                width = min(float(np.sqrt(square)), getattr(_WIDEST, name))
                self.widths = replace(self.widths, **{name: width})

    def _seek_fixed_path(self) -> float:
        """With power alone, the fixed path has several local optima in each direction."""
        if (data := self.model.data).has_phase:
            return 0.0
        own, fixed = self.model.own.copy(), best_fixed_path(data, self.model.radiated)[1]
        own[:, 0], own[:, 1] = fixed.real, fixed.imag
        return float(self._keep_better(own).sum())

    def _keep_better(self, own: Reals) -> Reals:
        """Take `own` (M, 4) in the directions where it is better. Return the falls in cost."""
        before = self._direction_costs(self.model)
        with np.errstate(over="ignore", invalid="ignore"):
            gained = before - self._direction_costs(self.model.with_own(own))
        if (better := gained > 0).any():
            self.model = self.model.with_own(np.where(better[:, None], own, self.model.own))
        return np.where(better, gained, 0)
