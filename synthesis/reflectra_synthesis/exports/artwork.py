"""The metal of a built antenna, each rectangle in its place on the board."""

import numpy as np
import shapely

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.cells.printed.cell import PrintedCell
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.artwork import Artwork

NO_GEOMETRY = "a layout needs each cell's geometry, and phases alone do not give that"
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2


def check_drawable(antenna: Antenna) -> None:
    """Refuse `antenna` unless it is one flat board of cells whose metal is known."""
    if antenna.printed_cell is None:
        raise InputError(
            "a layout needs a cell of the kind patch or dipoles, or such an element, "
            "and takes no calibration"
        )
    least = np.array([[parameter.low] for parameter in antenna.printed_cell.parameters]).reshape(
        -1, 1
    )
    if not antenna.printed_cell.outlines(least):
        raise InputError("this cell's metal is not known, so it has no layout: --csv has its sizes")
    if np.ptp(antenna.positions_m[:, 2]) > 1e-9:
        raise InputError("the elements differ in z_mm, and a layout is of one flat board")


def metal_mm(printed_cell: PrintedCell, geometry: Reals, positions_m: Reals) -> dict[int, Reals]:
    """The corners of the metal's rectangles in mm, (N, R, 4, 2), by layer.

    Args:
        printed_cell: The kind of cell.
        geometry: Its parameters for each element in SI units, (parameters, N).
        positions_m: The elements' centres, (N, 3).
    """
    centres = positions_m[:, None, None, :2]
    return {layer: 1e3 * (own + centres) for layer, own in printed_cell.outlines(geometry).items()}


def artwork_of(antenna: Antenna, pitch_m: Reals) -> Artwork:
    """The metal of `antenna`, and its board, for a grid whose x and y spacing is `pitch_m`.

    The board is the convex hull of the undistorted grid's cells, and of the metal.
    """
    if antenna.printed_cell is None or antenna.geometry is None:
        raise InputError(NO_GEOMETRY)
    metal = metal_mm(antenna.printed_cell, antenna.geometry, antenna.positions_m)
    cells = 1e3 * (antenna.scalar.positions_m[:, None, :2] + _CORNERS * pitch_m)
    points = np.vstack([corners.reshape(-1, 2) for corners in (cells, *metal.values())])
    hull = shapely.MultiPoint(points.round(6)).convex_hull.simplify(1e-5)
    return Artwork(shapely.get_coordinates(hull)[:-1], metal)


def first_overlap(metal: dict[int, Reals]) -> tuple[int, int] | None:
    """The indices of two elements whose `metal`, from `metal_mm`, touches on a layer, if any."""
    for corners in metal.values():
        shapes = np.asarray(shapely.polygons(corners.reshape(-1, 4, 2)))
        first, second = shapely.STRtree(shapes).query(shapes, "intersects") // corners.shape[1]
        for place in np.flatnonzero(first < second)[:1]:
            return int(first[place]), int(second[place])
    return None
