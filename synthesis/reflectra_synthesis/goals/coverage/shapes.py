"""Plane shapes: making them valid, sweeping them, and sampling them."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.goals.limit import one_per_box

SKY = shapely.Point(0, 0).buffer(1.0, quad_segs=180)
MOST_EDGES = 2000
# Points to a lobe: for checking, inside and along edges; and along edges for the solver.
_INSIDE, _EDGE, _SOLVED_EDGE = 20, 48, 8
_FEWEST_POINTS, _MOST_POINTS = 2000, 150_000
_EDGE_SHARE = 1e-3  # edges have no area, but a miss on one must still show


def valid_area(shape: BaseGeometry) -> BaseGeometry:
    """Only the area of a shape, with any crossing of its edges untangled."""
    if shape.geom_type.endswith("Polygon") and shape.is_valid:
        return shape
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shape, method="structure")))
    return shapely.multipolygons(parts[shapely.area(parts) > 0])  # type: ignore[return-value]


def points_of(shape: BaseGeometry) -> Complexes:
    return np.asarray(shapely.get_coordinates(shape) @ np.array([1, 1j]))


def rings_of(shape: BaseGeometry) -> tuple[Complexes, ...]:
    return tuple(map(points_of, shapely.get_rings(shapely.get_parts(shape))))


def swept_edges(edges: Reals) -> list[BaseGeometry]:
    """The hull of each edge's images (edges, images, 2).

    Past `MOST_EDGES`, neighbours share a hull. That fills in the finest bays, and loses no land.
    """
    groups = np.arange(len(edges))
    box = 1e-5
    while groups.max(initial=0) >= MOST_EDGES:
        boxes = np.round(edges[:, 0] / box) @ np.array([1, 1j])
        groups = np.unique(boxes, return_inverse=True)[1]
        box *= 1.5
    order = np.argsort(groups, kind="stable")
    owners = np.repeat(groups[order], edges.shape[1])
    hulls = shapely.convex_hull(shapely.linestrings(edges[order].reshape(-1, 2), indices=owners))
    return [hull for hull in np.asarray(hulls) if hull.area > 0]


def sample(shape: BaseGeometry, lobe_uv: Reals) -> tuple[Complexes, Flags, Reals]:
    """Directions on the edges and then inside; those the solver must see; their shares of area."""
    along = max(float(lobe_uv.min()) / _EDGE, shape.length / _MOST_POINTS)
    vertices = points_of(shape)
    edge = np.concatenate([vertices, points_of(shapely.segmentize(shape, along))])
    keep = one_per_box(edge, np.full(2, along / 2))
    keep[: len(vertices)] = one_per_box(vertices, np.full(2, along / 16))
    edge = edge[keep]

    step = lobe_uv / _INSIDE
    count = shape.area / step.prod()
    step = step * np.sqrt(count / np.clip(count, _FEWEST_POINTS, _MOST_POINTS))
    step = np.maximum(
        step, shape.length / _MOST_POINTS
    )  # a thin shape has little area, but a long edge
    parts = shapely.get_parts(shape)
    # A sliver's bounds are far larger than it is.
    bounded = shapely.area(shapely.envelope(parts)).sum() / step.prod()
    step = step * max(1.0, np.sqrt(bounded / (20 * _MOST_POINTS)))
    inside = np.concatenate([_grid_within(part, step) for part in parts])

    corners = np.concatenate(
        [one_per_box(edge, lobe_uv / _SOLVED_EDGE), np.zeros(len(inside), bool)]
    )
    shares = np.concatenate(
        [np.full(len(edge), _EDGE_SHARE / len(edge)), np.ones(len(inside)) / max(len(inside), 1)]
    )
    return np.concatenate([edge, inside]), corners, shares / shares.sum()


def _grid_within(part: BaseGeometry, step: Reals) -> Complexes:
    low, high = np.reshape(part.bounds, (2, 2)) / step
    if (np.ceil(low) >= high).any():
        return np.zeros(0, dtype=complex)
    u, v = (np.arange(np.ceil(a), b) * s for a, b, s in zip(low, high, step, strict=True))
    shapely.prepare(part)
    return np.asarray((u + 1j * v[:, None])[shapely.contains_xy(part, u, v[:, None])])
