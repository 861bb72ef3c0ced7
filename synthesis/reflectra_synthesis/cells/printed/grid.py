"""A sweep's rows as matrices in the product's convention, on a complete grid."""

from math import prod

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.constants import SPEED_OF_LIGHT_M_S
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.description.sweep import MAX_RESPONSE_ROWS, SweepSpec
from reflectra_synthesis.formats.sweeps.sweep import LINEAR, MODAL, SIZES, point, reflections

Grid = dict[str, Reals]  # each axis's nodes, in the units of its name
MIRROR = np.array([[1, -1], [-1, 1]])
_SAME, _ALIKE = 2e-3, 0.3  # how far repeats may differ, and points that are one by symmetry


def turned(matrices: Complexes, angles: Reals) -> Complexes:
    """Matrices (..., 2, 2) of what has been turned counter-clockwise by angles (...)."""
    cos, sin = np.cos(angles)[..., None, None], np.sin(angles)[..., None, None]
    turn = cos * np.eye(2) + sin * np.array([[0, -1], [1, 0]])
    return np.asarray(turn @ matrices @ turn.swapaxes(-1, -2))


def grid_of(spec: SweepSpec, frequency_ghz: float) -> tuple[Grid, Complexes]:
    """Nodes and matrices (frequency, θ, φ, *sizes, rotation, 2, 2), with θ ≥ 0.

    A lone reflection fills the diagonal. With no frequencies, it is taken at `frequency_ghz`.
    """
    columns = spec.columns
    zero = np.zeros(len(spec.response))
    axes = ["frequency_ghz", "theta_deg", "phi_deg", *(n for n in SIZES if n in columns)]
    points = {name: columns.get(name, zero) for name in (*axes, "rotation_deg")}
    theta, phi = np.radians([points["theta_deg"], points["phi_deg"]])
    wavenumber = 2e9 * np.pi * columns.get("frequency_ghz", frequency_ghz) / SPEED_OF_LIGHT_M_S
    delay = np.exp(2e-3j * wavenumber * spec.port_height_mm * np.cos(theta))
    matrices = _matrices(reflections(columns), phi, spec.cross_sign) * delay[:, None, None]
    points, matrices = _merged(points, matrices, _SAME, set(columns))
    theta_deg = points["theta_deg"]
    phi_deg = (points["phi_deg"] + 180 * (theta_deg < 0)) % 360
    # At normal incidence φ means nothing, so one row serves for all.
    any_phi = phi_deg[np.abs(theta_deg).argmax()]
    points |= {"theta_deg": np.abs(theta_deg), "phi_deg": np.where(theta_deg, phi_deg, any_phi)}
    if np.ptp(points["rotation_deg"]) > 179.999:
        points["rotation_deg"] = np.round(points["rotation_deg"], 6) % 180
    points, matrices = _merged(points, matrices, _ALIKE, set(columns))
    grid = {name: np.unique(values) for name, values in points.items()}
    shape = tuple(map(len, grid.values()))
    if prod(shape) > 8 * MAX_RESPONSE_ROWS:
        raise Fault("response", "its points are not a grid: sweep each parameter over a list")
    table = np.full((*shape, 2, 2), np.nan, dtype=complex)
    table[tuple(np.searchsorted(grid[name], points[name]) for name in grid)] = matrices
    if grid["theta_deg"][0] == 0:
        table[:, 0] = table[:, 0, [np.abs(grid["phi_deg"] - any_phi).argmin()]]
    if len(gaps := np.argwhere(np.isnan(table[..., 0, 0]))):
        places = {n: grid[n][at] for n, at in zip(grid, gaps.T, strict=True) if n in columns}
        more = f", and {len(gaps) - 1:,} more" if len(gaps) > 1 else ""
        raise Fault("response", f"the grid is incomplete: {point(places, 0)} is missing{more}")
    return grid, table


def _matrices(entries: dict[str, Complexes], phi: Reals, cross_sign: int) -> Complexes:
    """A missing entry is taken from its opposite, and missing cross terms are zero."""
    modal = any(name in MODAL for name in entries)
    a, b, c, d = (entries.get(name) for name in (MODAL if modal else LINEAR))
    first = next((each for each in (a, d, entries.get("")) if each is not None), None)
    if first is None or (len(entries) > 1 and (a is None or d is None)):
        raise Fault("response", "a matrix needs both of its co-polar entries")
    cross = next((each for each in (b, c) if each is not None), 0 * first)
    filled = [
        spare if each is None else each
        for each, spare in zip((a, b, c, d), (first, cross, cross, first), strict=True)
    ]
    matrices = np.stack(filled, axis=1).reshape(-1, 2, 2) * (MIRROR if cross_sign < 0 else 1)
    return turned(matrices, phi) if modal else matrices


def _merged(
    points: Grid, matrices: Complexes, within: float, named: set[str]
) -> tuple[Grid, Complexes]:
    """Rows at one point become their mean, if they agree."""
    places = np.round(np.column_stack(list(points.values())), 6) + 0.0
    distinct, rows, counts = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    means = np.zeros((len(distinct), 2, 2), dtype=complex)
    np.add.at(means, rows.ravel(), matrices / counts[rows.ravel(), None, None])
    apart = np.abs(matrices - means[rows.ravel()]).max(axis=(1, 2)) > within / 2
    for row in np.flatnonzero(apart)[:1]:
        where = point({name: points[name] for name in points if name in named}, int(row))
        how = "is listed twice" if within == _SAME else "and its like by symmetry are listed"
        raise Fault("response", f"{where} {how}, with different reflections")
    return dict(zip(points, distinct.T, strict=True)), means
