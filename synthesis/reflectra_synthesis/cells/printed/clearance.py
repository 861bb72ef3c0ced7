"""Whether a cell's metal stays clear of itself and its neighbours, over its whole range."""

from itertools import combinations, product

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely.affinity import translate

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.cells.printed.solved import SolvedCell
from reflectra_synthesis.description.schema import Fault

_TOUCHING_M = 1e-7
_MOST_CELLS = 3  # that one cell's metal may spread over


def check_clearance(cell: SolvedCell, positions_m: Reals) -> None:
    """Judged at the largest size, with each cell turned whichever way brings it closest."""
    *sizes, rotation, scale = cell.ranges
    turns = np.linspace(
        rotation.low, rotation.high, 1 + int(np.ceil((rotation.high - rotation.low) / 0.02))
    )
    corners = cell.motif.corners_m(np.outer([s.high for s in sizes], np.ones(len(turns))), turns)
    if scale.low < 1 and (np.ptp(corners, axis=(0, 1, 2)) >= scale.low * cell.pitch_m).any():
        raise Fault(
            "size_mm", "the largest size does not fit the smallest cell of the distorted grid"
        )
    near = range(-_MOST_CELLS, _MOST_CELLS + 1)
    steps = np.array([step for step in product(near, repeat=2) if any(step)]) * cell.pitch_m
    for layer in np.unique(cell.motif.layers):
        numbers = np.flatnonzero(cell.motif.layers == layer)
        shapes = np.asarray(shapely.polygons(corners[:, numbers]))
        for (a, first), (b, second) in combinations(zip(numbers, shapes[0], strict=True), 2):
            if first.distance(second) < _TOUCHING_M:
                raise Fault("dipoles", f"dipoles {a + 1} and {b + 1} touch at the largest size")
        swept = shapely.union_all(shapes.ravel())
        for step in np.vstack([steps, _nearest_steps(positions_m[:, :2])]):
            if swept.distance(translate(swept, *step)) < _TOUCHING_M:
                raise Fault(
                    "size_mm", f"at {sizes[0].high * 1e3:g} mm, neighbouring cells can touch"
                )
    if (np.ptp(corners, axis=(0, 1, 2)) > _MOST_CELLS * cell.pitch_m).any():
        raise Fault("dipoles", f"they spread over more than {_MOST_CELLS} cells")


def _nearest_steps(places_m: Reals) -> Reals:
    """The shortest of the distinct steps between neighbours, for lattices of other kinds."""
    nearest = KDTree(places_m).query(places_m, k=list(range(1, min(9, len(places_m)) + 1)))[1]
    steps = np.unique(
        np.round(places_m[nearest[:, 1:]] - places_m[:, None], 6).reshape(-1, 2), axis=0
    )
    return np.asarray(steps[np.argsort(np.hypot(*steps.T), kind="stable")[:400]])
