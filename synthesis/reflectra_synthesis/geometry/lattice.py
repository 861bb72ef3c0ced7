"""The lattice on which a set of elements lies, however it is sheared, turned or thinned."""

import numpy as np

from reflectra_synthesis.arrays import Reals

_SAME_PLACE_M = 1e-5
_OFF_LATTICE = 0.03  # of the shortest step, since a table's coordinates are rounded
_SPARSEST = 30  # lattice points to the cell that the nearest elements span


def lattice_steps(positions_m: Reals) -> Reals | None:
    """(1 or 2, 2): the shortest steps that reach every position (N, 3), if there are any."""
    if len(positions_m) < 2 or np.ptp(positions_m[:, 2]) > _SAME_PLACE_M:
        return None
    points = positions_m[:, :2]
    offsets = points - points[np.hypot(*(points - points.mean(axis=0)).T).argmin()]
    offsets = offsets[np.argsort(np.hypot(*offsets.T), kind="stable")]
    offsets = offsets[np.hypot(*offsets.T) > _SAME_PLACE_M]
    if not len(offsets):
        return None
    lengths = np.hypot(*offsets.T)
    sines = np.abs(offsets @ [offsets[0, 1], -offsets[0, 0]]) / lengths / lengths[0]
    steps = _shortened(np.vstack([offsets[:1], offsets[sines > _OFF_LATTICE][:1]]))
    least = _size(steps) / _SPARSEST
    # Work outward, so that rounding in the first steps does not add up over many.
    count = 2
    while _size(steps) > least:
        near = offsets[:count]
        places = np.round(near @ np.linalg.pinv(steps))
        if np.linalg.matrix_rank(places) == len(steps):
            fitted = np.linalg.lstsq(places, near)[0]
            if np.hypot(*(near - places @ fitted).T).max() < _OFF_LATTICE * np.hypot(*steps[0]):
                steps = fitted
        left = near - places @ steps
        strays = left[np.hypot(*left.T) >= _OFF_LATTICE * np.hypot(*steps[0])]
        if len(strays):
            # What is left over is a step of a finer lattice, as in Euclid's algorithm.
            shares = np.abs(strays[0] @ np.linalg.pinv(steps))
            if shares.max() < 1 / _SPARSEST:
                return None
            steps[shares.argmax()] = strays[0]
            steps = _shortened(steps)
        elif count >= len(offsets):
            return steps
        else:
            count *= 2
    return None


def _size(steps: Reals) -> float:
    """A cell's area, or on a line its length."""
    return float(np.sqrt(abs(np.linalg.det(steps @ steps.T))))


def _shortened(steps: Reals) -> Reals:
    """Gauss's reduction: the two shortest steps of the same lattice."""
    if len(steps) == 1:
        return steps
    short, long = sorted(steps, key=lambda step: float(step @ step))
    while True:
        long = long - np.round(long @ short / (short @ short)) * short
        if long @ long >= short @ short:
            return np.array([short, long])
        short, long = long, short
