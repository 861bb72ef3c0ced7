"""L-BFGS without bounds. A step costs 0.2 to 0.7 of scipy's, and scipy need not be imported."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from reflectra_synthesis.arrays import Reals

Function = Callable[[Reals], tuple[float, Reals]]
Point = tuple[float, Reals, Reals]  # the cost, the variables and the gradient

MEMORY = 12
_DECREASE, _FLATTENING = 1e-4, 0.9  # Wolfe's conditions
_MOST_TRIALS = 20
_FLAT = 1e-11  # a relative gain that is lost in rounding


def steps(function: Function, x: Reals) -> Iterator[tuple[float, Reals]]:
    """The cost and the variables at the start, and after each step for as long as cost falls."""
    cost, gradient = function(x)
    yield cost, x
    curvature = _Curvature(len(x))
    while gradient @ gradient > 1e-18:
        found = _search(function, (cost, x, gradient), curvature.direction(gradient))
        if found is None:
            return
        curvature.learn(found[1] - x, found[2] - gradient)
        gained = cost - found[0]
        cost, x, gradient = found
        yield cost, x
        if gained <= _FLAT * max(abs(cost), 1):
            return


class _Curvature:
    """The inverse Hessian in the compact form of Byrd, Nocedal and Schnabel.

    S and Y hold the latest steps and changes of gradient, in a ring. R is the triangle of S·Yᵀ
    in which the step is no later than the change. Its inverse is kept, a column at a time.
    """

    def __init__(self, size: int) -> None:
        self._pairs = np.zeros((2 * MEMORY, size))  # S over Y
        self._inverse = np.zeros((MEMORY, MEMORY))
        self._yy, self._sy = np.zeros((MEMORY, MEMORY)), np.zeros(MEMORY)
        self._scale, self._count = 0.0, 0

    def learn(self, step: Reals, change: Reals) -> None:
        sy, yy = float(step @ change), float(change @ change)
        if sy <= 1e-12 * yy:
            return
        k = self._count % MEMORY
        self._pairs[k], self._pairs[MEMORY + k] = step, change
        products = self._pairs @ change
        self._inverse[k] = self._inverse[:, k] = 0
        self._inverse[:, k] = self._inverse @ products[:MEMORY] / -sy
        self._inverse[k, k] = 1 / sy
        self._yy[k] = self._yy[:, k] = products[MEMORY:]
        self._sy[k], self._scale, self._count = sy, sy / yy, self._count + 1

    def direction(self, gradient: Reals) -> Reals:
        if not self._count:
            return gradient / -math.sqrt(gradient @ gradient)
        products, scale = self._pairs @ gradient, self._scale
        q = self._inverse @ products[:MEMORY]
        p = (self._sy * q + scale * (self._yy @ q - products[MEMORY:])) @ self._inverse
        return np.asarray(np.concatenate([-p, scale * q]) @ self._pairs - scale * gradient)


def _search(function: Function, start: Point, direction: Reals) -> Point | None:
    """A point on the line that meets Wolfe's conditions, or else any that is lower."""
    cost, x, gradient = start
    slope = float(gradient @ direction)
    if not slope < 0:
        return None
    best: Point | None = None
    length, low, low_cost, low_slope, high, high_cost = 1.0, 0.0, cost, slope, math.inf, math.inf
    for _ in range(_MOST_TRIALS):
        trial = x + length * direction
        new_cost, new_gradient = function(trial)
        if new_cost <= cost + _DECREASE * length * slope and new_cost < low_cost:
            best, new_slope = (new_cost, trial, new_gradient), float(new_gradient @ direction)
            if new_slope >= _FLATTENING * slope:
                break
            low, low_cost, low_slope = length, new_cost, new_slope
        else:
            high, high_cost = length, new_cost
        if math.isinf(high):
            length *= 4
            continue
        fall = -low_slope * (high - low)
        if fall <= _FLAT * max(abs(cost), 1):
            break
        bend = high_cost - low_cost + fall  # of the parabola through both ends
        length = low + (high - low) * (min(max(fall / (2 * bend), 0.1), 0.6) if bend > 0 else 0.1)
    return best
