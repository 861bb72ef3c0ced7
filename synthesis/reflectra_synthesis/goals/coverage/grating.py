"""Grating lobes: a lattice's pattern repeats on its reciprocal lattice."""

from itertools import product

import numpy as np
import shapely
from shapely.affinity import translate
from shapely.geometry.base import BaseGeometry

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.goals.coverage.satellite import Satellite
from reflectra_synthesis.goals.coverage.shapes import SKY, valid_area

_FAR = 4  # in u–v, further than any two directions are apart


def repeats_uv(antenna: Antenna, frequency: int) -> Complexes:
    """The shifts u + jv by which the pattern repeats, the nearest first."""
    if (basis := antenna.lattice_m) is None:
        return np.zeros(0, dtype=complex)
    reciprocal = 2 * np.pi / antenna.wavenumbers[frequency] * np.linalg.pinv(basis).T
    steps = [step for step in product(range(-2, 3), repeat=len(basis)) if any(step)]
    shifts = np.array(steps) @ reciprocal @ np.array([1, 1j])
    return np.asarray(shifts[np.argsort(np.abs(shifts), kind="stable")])


def voronoi_cell(antenna: Antenna, frequency: int) -> BaseGeometry:
    """The directions nearer to broadside than to any of its repeats."""
    cell: BaseGeometry = shapely.box(-_FAR, -_FAR, _FAR, _FAR)
    for shift in repeats_uv(antenna, frequency):
        side = (abs(shift) + 2 * _FAR) * shift / abs(shift)
        corners = shift / 2 + side * np.array([1j, -1j, -1 - 1j, -1 + 1j])
        cell &= shapely.Polygon(np.column_stack([corners.real, corners.imag]))
    return cell


def one_period(antenna: Antenna, centre: complex, frequency: int) -> BaseGeometry:
    """The visible directions, but for repeats of those in the cell around `centre`."""
    cell = translate(voronoi_cell(antenna, frequency), centre.real, centre.imag)
    # What the horizon cuts from the cell can come back into view on the other side.
    hidden = cell - SKY
    returns = [translate(hidden, s.real, s.imag) for s in repeats_uv(antenna, frequency)]
    return valid_area(shapely.union_all([cell, *returns], grid_size=1e-9) & SKY)


def grating_lobe_warnings(lit: BaseGeometry, antenna: Antenna) -> list[str]:
    """A warning, if a repeat of the directions that are lit is in the field of view."""
    view: BaseGeometry = SKY
    what = "in visible space"
    if antenna.satellite:
        view, what = Satellite(antenna.satellite).earth, "on the Earth"
    highest = int(antenna.wavenumbers.argmax())
    shifts, middle = repeats_uv(antenna, highest), lit.centroid
    if (basis := antenna.lattice_m) is not None and len(basis) == 1:
        ridge = 1j * _FAR * shifts[0] / abs(shifts[0])  # a line's lobes run across the whole sky
        ends = [translate(lit, end.real, end.imag) for end in (ridge, -ridge)]
        lit = shapely.union_all(ends).convex_hull
    for shift in shifts:
        if not (stray := translate(lit, shift.real, shift.imag) & view).is_empty:
            way = shapely.shortest_line(stray, translate(middle, shift.real, shift.imag))
            u, v = np.round(shapely.get_coordinates(way)[0], 3) + 0.0
            return [
                f"a grating lobe falls {what}, near u = {u:.3f}, v = {v:.3f}, "
                f"at {antenna.frequencies_ghz[highest]:g} GHz"
            ]
    return []
