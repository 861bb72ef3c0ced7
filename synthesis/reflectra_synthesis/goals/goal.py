"""A goal: an objective, limits and smoothness, joined into one cost in dB on a field."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.geometry.points import Points, on_sphere
from reflectra_synthesis.goals.levels import DB_PER_NEPER, decibels, power_of
from reflectra_synthesis.goals.limit import Limit, Zone
from reflectra_synthesis.goals.margins import Margins
from reflectra_synthesis.goals.objectives import Objective
from reflectra_synthesis.goals.pooling import ExcessPool, MeanExcess, WorstExcess
from reflectra_synthesis.goals.roughness import Smoothness
from reflectra_synthesis.goals.sidelobes import MainLobes, SidelobeCeiling

NO_POINTS = Points(np.zeros(0, dtype=complex))
_SIDELOBE_MARGIN_DB = 0.4  # lower sidelobes cost much gain, so no more margin is sought
_TIE_BREAK = 0.01  # of gain, in a published cost that has limits


@dataclass(frozen=True)
class CostWeights:
    """The two settings that shape a goal's cost during a search.

    Attributes:
        sharpness: Per dB, how closely a soft maximum follows the worst case.
        penalty: dB of cost for each dB by which the limits are missed.
    """

    sharpness: float
    penalty: float


@dataclass(frozen=True)
class Goal:
    """cost = objective + penalty · the limits' pooled excess, in dB.

    So spare margin is traded for gain, and with no objective the worst margin is maximised.
    A field is (F, C, M) at `points`. It may have more channels than the goal uses.

    Attributes:
        frequencies: F, the number of rows in a field.
        aim: The direction u + jv about which the beam is shaped.
        objective: What is optimised within the limits.
        limits: Floors and ceilings.
        smoothness: A term that is added to the objective's error.
        penalty: The penalty that a search starts with.
        watched: Points with no limit of their own, where the pattern's peak may lie.
        pooling: The beam's `cost` key. With none, the worst excess counts.
        zones: Named areas, for the report and for plots.
        warnings: Lines for the report.
        steered: Whether the user gave the aim, so that the report checks the pointing.
        focus_m: The distance along the aim at which the beam is focused, or None for the far field.
        ceiling: A ceiling on the sidelobes. Where they are depends on the pattern, so it is no part
            of the cost until the pipeline has added a limit for it.
    """

    frequencies: int
    aim: complex
    objective: Objective | None = None
    limits: tuple[Limit, ...] = ()
    smoothness: Smoothness | None = None
    penalty: float = 1.0
    watched: Points = NO_POINTS
    pooling: Literal["worst", "mean"] | None = None
    zones: tuple[Zone, ...] = ()
    warnings: tuple[str, ...] = ()
    steered: bool = False
    focus_m: float | None = None
    ceiling: SidelobeCeiling | None = None

    @property
    def aim_point(self) -> Points:
        """The aim, at the distance of any focus."""
        return on_sphere(np.array([self.aim]), self.focus_m)

    @property
    def lobes(self) -> Complexes | None:
        """The directions of the main lobes, if the objective asks for several pencil beams."""
        return self.objective.lobes if self.objective else None

    @property
    def main_lobes(self) -> MainLobes | None:
        """Which lobes are not sidelobes, unless that is simply the one at the aim or the peak."""
        if self.ceiling:
            return self.ceiling.main
        return None if self.lobes is None else MainLobes(self.lobes)

    @property
    def sparse(self) -> bool:
        """Whether the objective is a shape that only gain can tell from a faint copy of it."""
        return bool(self.objective and self.objective.sparse)

    @property
    def seeks_gain(self) -> bool:
        """Whether the objective is gain."""
        return bool(self.objective and self.objective.is_gain)

    @property
    def target_db(self) -> Reals | None:
        """The relative levels wanted at the objective's points, if it is a shape."""
        return self.objective.target_db if self.objective else None

    @property
    def gain_weight(self) -> float:
        """dB of cost for each dB of `gain_db` that is lost."""
        return self.objective.gain_weight if self.objective else 0.0

    @property
    def pools_mean(self) -> bool:
        return self.pooling == "mean"

    @cached_property
    def channels(self) -> int:
        return 1 + max((limit.channel for limit in self.limits), default=0)

    @property
    def points(self) -> Points:
        """The M points of the aim, the objective and the limits, each once."""
        return self._index.points

    @property
    def directions(self) -> Complexes:
        """(M,): u + jv of the points."""
        return self.points.uv

    def cost(self, field: Complexes, state: Complexes, weights: CostWeights) -> Reals:
        """The cost of a field (..., F, C, M) and its state. Leading axes are a batch."""
        power = self._power(field)
        cost = self._quality(power, state, weights.sharpness)
        if self.limits:
            excess = self.margins.excess(_levels(power), weights.sharpness)
            cost = cost + weights.penalty * self._pooling.cost(excess, weights.sharpness)
        return cost

    def cost_and_gradients(
        self, field: Complexes, state: Complexes, weights: CostWeights
    ) -> tuple[float, Complexes, Complexes | float]:
        """One field's cost, its gradient on the field, and its direct gradient on the state."""
        sharpness = weights.sharpness
        power = self._power(field)
        slope = np.zeros(power.shape)
        error, scale = 0.0, DB_PER_NEPER
        direct: Complexes | float = 0.0
        if self.smoothness:
            roughness, direct = self.smoothness.roughness_and_gradient(state, sharpness)
            error = self.smoothness.weight * roughness
        cost = scale * error
        if self.objective:
            places = self.objective_places
            own, on_own = self.objective.error_and_gradient(power[:, 0].take(places, -1), sharpness)
            cost, scale = map(float, self.objective.in_db(np.asarray(error + own)))
            for row, values in zip(slope, scale * on_own, strict=True):
                row[0] = np.bincount(places, values, row.shape[1])  # a direction may repeat
            if self.gain_weight:
                weight = self.gain_weight * DB_PER_NEPER / len(power)
                places, shares = self._gain_shares
                size = np.sqrt(power[:, 0, places])
                mean = size @ shares
                cost -= 2 * weight * float(np.log(mean).sum())
                slope[:, 0, places] -= weight * shares / (size * mean[:, None])
        if self.smoothness:
            direct = scale * self.smoothness.weight * direct
        if self.limits:
            excess, adjoint = self.margins.excess_and_adjoint(
                DB_PER_NEPER * np.log(power).ravel(), sharpness
            )
            pooled, on_excess = self._pooling.cost_and_gradient(excess, sharpness)
            cost += weights.penalty * pooled
            slope += (
                weights.penalty * DB_PER_NEPER * adjoint(on_excess).reshape(power.shape) / power
            )
        return cost, 2 * slope * field[:, : self.channels], direct

    def published_cost(self, field: Complexes, state: Complexes) -> Reals:
        """The papers' own costs, with nothing rounded off: the objective plus the mean miss.

        The papers have no sparse shapes, which take the default method's cost, in nepers.
        """
        if self.sparse:
            error = self._quality(self._power(field), state, np.inf) / DB_PER_NEPER
        else:
            error = self.error(field, state)
        if self.limits and (self.sparse or self.seeks_gain):
            error = _TIE_BREAK * error
        return error + self.mean_miss(field) if self.limits else error

    def gain_db(self, field: Complexes) -> Reals:
        """The gain of a field (..., F, C, M) at the aim or over the shape, as a mean over F."""
        return self._gain_db(self._power(field))

    def mean_miss(self, field: Complexes) -> Reals:
        return self._mean.cost(self._excess(field), np.inf)

    def nearest_wanted(self, field: Complexes, reach: Reals) -> Complexes:
        """One field with its phases kept, and its magnitudes as the goal wants them.

        `reach` (F, M) is the largest co-polar field that each direction can have.
        """
        wanted = field[:, : self.channels].copy()
        size, places = np.sqrt(self._power(field)[:, 0]), self.objective_places
        if (target_db := self.target_db) is not None:
            shape = 10 ** ((target_db - target_db.max()) / 20)
            peak = size[:, places].max(axis=1, keepdims=True)
            wanted[:, 0, places] *= peak * shape / size[:, places]
        elif self.objective and not self.limits:
            wanted[:, 0, places] *= reach[:, places] / size[:, places]
        if self.limits:
            change_db = self.margins.corrections(_levels(power_of(wanted)))
            wanted *= 10 ** (change_db.reshape(wanted.shape) / 20)
        return wanted

    def co_polar(self, polarizations: int) -> Self:
        """For a scalar model: no cross-polar limits, and one row where there were so many."""
        limits = tuple(
            replace(limit, level_db=limit.level_db[::polarizations])
            for limit in self.limits
            if not limit.channel
        )
        return replace(self, frequencies=self.frequencies // polarizations, limits=limits)

    def only_at(self, frequencies: Flags) -> Self:
        """With the same directions, but limits at these frequencies alone."""
        limits = tuple(
            replace(limit, level_db=np.where(frequencies[:, None], limit.level_db, np.nan))
            for limit in self.limits
        )
        binding = any(np.isfinite(limit.level_db).any() for limit in limits)
        return replace(self, limits=limits if binding else (), watched=self.points)

    def error(self, field: Complexes, state: Complexes) -> Reals:
        """The objective's error with its smoothness term, with nothing rounded off."""
        return self._error(self._power(field), state, np.inf)

    def worst_excess(self, field: Complexes) -> Reals:
        """By how many dB the worst point misses its limit; below zero when all are met."""
        if not self.limits:
            return np.full(field.shape[:-3], -np.inf)
        return np.asarray(self._excess(field).max(axis=-1))

    def excesses(self, field: Complexes) -> list[Reals]:
        """For each limit, the excess (F, K) of its points."""
        if not self.limits:
            return []
        return self.margins.by_limit(self._excess(field))

    def _power(self, field: Complexes) -> Reals:
        return power_of(field[..., : self.channels, :])

    def _excess(self, field: Complexes) -> Reals:
        return self.margins.excess(_levels(self._power(field)), np.inf)

    def _error(self, power: Reals, state: Complexes, sharpness: float) -> Reals:
        error: Reals = np.zeros(power.shape[:-3])
        if self.objective:
            error = self.objective.error(power[..., 0, self.objective_places], sharpness)
        if self.smoothness:
            error = error + self.smoothness.weight * self.smoothness.roughness(state, sharpness)
        return error

    def _quality(self, power: Reals, state: Complexes, sharpness: float) -> Reals:
        error = self._error(power, state, sharpness)
        if not self.objective:
            return DB_PER_NEPER * error
        cost = self.objective.in_db(error)[0]
        if self.gain_weight:
            cost = cost - self.gain_weight * self._gain_db(power)
        return cost

    def _gain_db(self, power: Reals) -> Reals:
        places, shares = self._gain_shares
        return np.asarray(2 * decibels(np.sqrt(power[..., 0, places]) @ shares).mean(axis=-1))

    @cached_property
    def _index(self) -> "_PointIndex":
        parts = [Points(np.array([self.aim])), self.watched, *(k.points for k in self.limits)]
        parts += [limit.reference for limit in self.limits if not isinstance(limit.reference, str)]
        parts += [self.objective.points] if self.objective else []
        return _PointIndex(Points.concatenate(parts))

    @cached_property
    def _gain_shares(self) -> tuple[Integers, Reals]:
        """The places where gain counts, each once, and their shares in the mean field.

        With shares in proportion to the wanted field, the most gain comes at the wanted ratios.
        """
        if not (self.objective and self.objective.gain_over_shape):
            return self._index.locate(self.aim_point), np.ones(1)
        places, repeats = np.unique(self.objective_places, return_inverse=True)
        wanted = np.bincount(repeats, self.objective.magnitudes) / np.bincount(repeats)
        return places, wanted / wanted.sum()

    @cached_property
    def objective_places(self) -> Integers:
        """(K,): where the objective's points are among `points`."""
        return self._index.locate(self.objective.points if self.objective else NO_POINTS)

    @cached_property
    def margins(self) -> Margins:
        shape = (self.frequencies, self.channels, len(self.directions))
        return Margins(self.limits, self._index.locate, shape, self.points.nearness_per_m == 0)

    @cached_property
    def _mean(self) -> MeanExcess:
        return MeanExcess(self.limits)

    @property
    def _pooling(self) -> ExcessPool:
        if self.pools_mean:
            return self._mean
        return WorstExcess(_SIDELOBE_MARGIN_DB if self.ceiling else None)


class _PointIndex:
    """Distinct points, sorted by distance and then by direction."""

    def __init__(self, points: Points) -> None:
        self._uv = np.unique(points.uv)
        if points.is_far:  # then the directions are the whole index
            self.points = replace(points, uv=self._uv)
            return
        self._nearness = np.unique(points.nearness_per_m)
        self._keys, first = np.unique(self._key(points), return_index=True)
        self.points = points[first]

    def locate(self, points: Points) -> Integers:
        """The place of each of these points, which must all be in the index."""
        if self.points.is_far:
            return np.searchsorted(self._uv, points.uv)
        return np.searchsorted(self._keys, self._key(points))

    def _key(self, points: Points) -> Integers:
        distance = np.searchsorted(self._nearness, points.nearness_per_m)
        return distance * len(self._uv) + np.searchsorted(self._uv, points.uv)


def _levels(power: Reals) -> Reals:
    return decibels(power).reshape(*power.shape[:-3], -1)
