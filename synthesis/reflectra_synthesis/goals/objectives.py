"""What a beam optimises within its limits: gain, or a shape."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.levels import DB_PER_NEPER, decibels, soft_max, soft_max_and_gradient

# A normalised shape can be fitted a little better by throwing much power away, so gain counts
# too. Where the user has set the samples, the objective is theirs, and gain only breaks ties.
SHAPE_GAIN_WEIGHT, TIE_BREAK_GAIN_WEIGHT = 0.35, 0.05
_GOOD_ENOUGH = 1e-6  # a mean squared error that no antenna could show
_SPARSE_ENOUGH = 1e-3  # of a sparse target's mean square: a miss of 3 % in field


class Objective(ABC):
    """An error that depends on the co-polar power at K points. A lower error is better.

    Attributes:
        points: The K points.
        name: The key that asks for the objective, for the report.
        target_db: (K,) the relative level wanted at each point, if the objective is a shape. The
            starts, the projection methods and the report use it.
        is_gain: Whether the error is minus a mean logarithm of gain, with any term on its ratios.
        sparse: Whether a faint copy of the shape fits as well, so that gain must decide.
        gain_weight: dB of cost for each dB of gain that is lost, beside the error.
        gain_over_shape: Whether that gain is taken where the shape is bright, or at the aim.
        least_sharpness: The softest peak, per dB, at which the error's best minimum still shows.
    """

    points: Points
    name: str = "objective"
    target_db: Reals | None = None
    is_gain: bool = False
    sparse: bool = False
    gain_weight: float = 0.0
    gain_over_shape: bool = False
    least_sharpness: float = 0.0

    @abstractmethod
    def error(self, power: Reals, sharpness: float) -> Reals:
        """The error of a batch of patterns.

        Args:
            power: (..., F, K) linear gain.
            sharpness: Per dB, for any soft maximum. Infinity asks for the exact maximum.

        Returns:
            One error for each pattern, (...).
        """

    @abstractmethod
    def error_and_gradient(self, power: Reals, sharpness: float) -> tuple[float, Reals]:
        """The error of one pattern (F, K), and its gradient (F, K) on the power."""

    def in_db(self, error: Reals) -> tuple[Reals, Reals]:
        """Turn an error, with any smoothness term added, into a cost in dB.

        Returns:
            The cost and its derivative. By default the error is a natural logarithm of power.
        """
        return DB_PER_NEPER * error, np.array(DB_PER_NEPER)

    def part(self, keep: Flags) -> "Objective | None":
        """The objective by which readings at the points `keep` (K,) can be judged, if any."""
        return self if keep.all() else None

    @property
    def lobes(self) -> Complexes | None:
        """The directions u + jv of its main lobes, if it asks for several pencil beams."""
        return None

    def shaping(self) -> Reals | None:
        """(N,) phases in radians to add to a pencil beam, if they are the start to search from."""
        return None

    def as_reported(self) -> "Objective":
        """The objective whose error a report gives."""
        return self

    @cached_property
    def magnitudes(self) -> Reals:
        """(K,): the field that is wanted, as a share of the highest."""
        if self.target_db is None:
            return np.ones(len(self.points))
        return _normalised(self.target_db, np.inf)

    def half_power(self) -> Points:
        """The points whose wanted level is within 3 dB of the highest."""
        if self.target_db is None:
            return self.points
        return self.points[self.target_db >= self.target_db.max() - 3]


@dataclass(frozen=True)
class Gain(Objective):
    """The mean gain in dB, over some points and all frequencies."""

    points: Points
    is_gain = True

    def error(self, power: Reals, sharpness: float) -> Reals:
        return np.asarray(-np.log(power).mean(axis=(-2, -1)))

    def error_and_gradient(self, power: Reals, sharpness: float) -> tuple[float, Reals]:
        return -float(np.log(power).sum()) / power.size, (-1 / power.size) / power

    def part(self, keep: Flags) -> "Gain":
        return Gain(self.points[keep])


@dataclass(frozen=True)
class Shape(Objective):
    """The mean squared difference between peak-normalised magnitudes and a target's.

    A `sparse` target leaves the sky around its peak free, so a faint pattern can fit it exactly.
    A `lobed` target is dense, and dark at its centre. The pattern is scaled to it by least squares,
    since scaling to the peak would reward raising one lobe above the others.
    """

    points: Points
    target_db: Reals
    name: str = "target"
    gain_weight: float = 0.0
    gain_over_shape: bool = False
    least_sharpness = 1.0
    sparse: bool = False
    lobed: bool = False
    _targets: dict[float, Reals] = field(default_factory=dict, init=False, compare=False)

    def part(self, keep: Flags) -> "Shape":
        return Shape(self.points[keep], self.target_db[keep])

    def as_reported(self) -> "Shape":
        return replace(self, lobed=False)

    def error(self, power: Reals, sharpness: float) -> Reals:
        if self.lobed:
            miss = self._best_scaled(power) - self.magnitudes
        else:
            miss = _normalised(decibels(power), sharpness) - self._target(sharpness)
        return np.asarray((miss**2).mean(axis=(-2, -1)))

    def error_and_gradient(self, power: Reals, sharpness: float) -> tuple[float, Reals]:
        if self.lobed:
            scaled = self._best_scaled(power)
            miss = scaled - self.magnitudes
            return float(np.vdot(miss, miss)) / power.size, miss * scaled / (power * power.size)
        peak_db, shares = soft_max_and_gradient(DB_PER_NEPER * np.log(power), sharpness)
        magnitude = np.sqrt(power * np.exp(peak_db / -DB_PER_NEPER)[..., None])
        miss = magnitude - self._target(sharpness)
        own = miss * magnitude
        own -= own.sum(axis=-1, keepdims=True) * shares
        return float(np.vdot(miss, miss)) / power.size, own / (power * power.size)

    def in_db(self, error: Reals) -> tuple[Reals, Reals]:
        # Below this floor a better fit counts for little, and gain decides.
        floor = _SPARSE_ENOUGH * np.mean(self.magnitudes**2) if self.sparse else _GOOD_ENOUGH
        return decibels(error + floor), DB_PER_NEPER / (error + floor)

    def _best_scaled(self, power: Reals) -> Reals:
        size = np.sqrt(power)
        return np.asarray(size * (size @ self.magnitudes / power.sum(axis=-1))[..., None])

    def _target(self, sharpness: float) -> Reals:
        if sharpness not in self._targets:
            self._targets[sharpness] = _normalised(self.target_db, sharpness)
        return self._targets[sharpness]


def _normalised(level_db: Reals, sharpness: float) -> Reals:
    below_peak = level_db - np.expand_dims(soft_max(level_db, sharpness), -1)
    return np.asarray(np.exp(below_peak / (2 * DB_PER_NEPER)))
