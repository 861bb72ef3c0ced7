"""Two ways to make one cost of many points' excesses: the worst of them, or their mean."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.goals.levels import DB_PER_NEPER, soft_max, soft_max_and_gradient
from reflectra_synthesis.goals.limit import Limit

_LIT_WEIGHT, _DARK_WEIGHT = 0.7, 0.3  # η₁ and η₂ of Angeletti and others


class ExcessPool(Protocol):
    def cost(self, excess: Reals, sharpness: float) -> Reals:
        """(..., points) to (...), in dB."""

    def cost_and_gradient(self, excess: Reals, sharpness: float) -> tuple[float, Reals]: ...


class WorstExcess:
    """Softplus of the worst excess: it rises one for one with a miss, and fades with margin.

    Args:
        enough_db: A margin beyond which more gains nothing, if there is one.
    """

    def __init__(self, enough_db: float | None = None) -> None:
        self._enough_db = enough_db

    def cost(self, excess: Reals, sharpness: float) -> Reals:
        return _softplus(soft_max(self._with_floor(excess), sharpness), 1 / DB_PER_NEPER)

    def cost_and_gradient(self, excess: Reals, sharpness: float) -> tuple[float, Reals]:
        worst, shares = soft_max_and_gradient(self._with_floor(excess), sharpness)
        x = max(float(worst) / DB_PER_NEPER, -60)
        softplus = max(x, 0) + math.log1p(math.exp(-abs(x)))
        return DB_PER_NEPER * softplus, math.exp(x - softplus) * shares[: len(excess)]

    def _with_floor(self, excess: Reals) -> Reals:
        if self._enough_db is None:
            return excess
        return np.concatenate([excess, np.full((*excess.shape[:-1], 1), -self._enough_db)], axis=-1)


class MeanExcess:
    """Equation 13 of Angeletti and others: a point that fails costs its distance from nominal.

    Each limit has its own mean, by area in a zone, so small zones count as much as large ones.
    """

    def __init__(self, limits: Sequence[Limit]) -> None:
        lit = {limit.zone for limit in limits if limit.zone and limit.kind == "min"}
        counts = np.array([np.isfinite(limit.level_db).sum() for limit in limits])
        etas = [_LIT_WEIGHT if k.kind == "min" or k.zone in lit else _DARK_WEIGHT for k in limits]
        self._weight = np.concatenate(
            [eta * _shares(k) for eta, k in zip(etas, limits, strict=True)]
        )
        self._tolerance = np.repeat([limit.tolerance_db for limit in limits], counts)

    def cost(self, excess: Reals, sharpness: float) -> Reals:
        if np.isinf(sharpness):
            return np.asarray(np.where(excess > 0, excess + self._tolerance, 0) @ self._weight)
        miss = _softplus(excess, 2 * sharpness) + self._tolerance * _step(excess, 2 * sharpness)
        return np.asarray(miss @ self._weight)

    def cost_and_gradient(self, excess: Reals, sharpness: float) -> tuple[float, Reals]:
        step = _step(excess, 2 * sharpness)
        miss = _softplus(excess, 2 * sharpness) + self._tolerance * step
        slope = self._weight * step * (1 + self._tolerance * 2 * sharpness * (1 - step))
        return float(miss @ self._weight), slope


def _shares(limit: Limit) -> Reals:
    """Of each point that has a level, summing to one."""
    shares = np.ones(len(limit.directions)) if limit.shares is None else limit.shares
    present = np.broadcast_to(shares, limit.level_db.shape)[~np.isnan(limit.level_db)]
    return np.asarray(present / (present.sum() or 1))


def _softplus(x: Reals, steepness: float) -> Reals:
    return np.asarray(np.logaddexp(0, np.maximum(steepness * x, -60)) / steepness)


def _step(x: Reals, steepness: float) -> Reals:
    return np.asarray(1 / (1 + np.exp(np.clip(-steepness * x, -60, 60))))
