"""A pattern as the text of a GRASP .cut or .grd file."""

from typing import Literal

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.grasp_grid import THETA_PHI, UV, directions
from reflectra_synthesis.formats.patterns.pattern import Pattern

_SAME_DIRECTION = 1e-6  # radians


def cut_text(pattern: Pattern, theta_deg: Reals, phi_deg: Reals, polarization: str = "x") -> str:
    """A polar cut at each φ, over evenly spaced θ that may be negative, for each frequency.

    The pattern must have those directions, in any order. A circular polarization is written as
    RHC and LHC, and a linear one as Ludwig-3 x and y.
    """
    step = _step(theta_deg, "θ")
    theta, phi = np.meshgrid(np.radians(theta_deg), np.radians(phi_deg))
    basis, parts = _stored(pattern, polarization)
    cuts = _found(pattern, theta.ravel(), phi.ravel()).reshape(theta.shape)
    lines = []
    for number, own in enumerate(parts):
        # Other readers take any line of seven words for a header, so this has five or eight.
        text = f"Field data in cuts, {pattern.scale}"
        if pattern.frequencies_ghz:
            text += f" at {pattern.frequencies_ghz[number]:.12g} GHz"
        for constant, samples in zip(phi_deg, cuts, strict=True):
            course = f"{theta_deg[0]: .10E} {step: .10E} {len(samples)} {constant: .10E}"
            lines += [f"{text}\n {course} {basis} 1 2\n", _rows(own[:, samples])]
    return "".join(lines)


def grd_text(
    pattern: Pattern,
    x: Reals,
    y: Reals,
    polarization: str = "x",
    grid: Literal["uv", "theta_phi"] = "uv",
) -> str:
    """An even grid over u and v, or over φ and θ in degrees, for each frequency.

    The pattern must have every direction of the grid. Points beyond the horizon are zero.
    """
    _step(x, "the grid's X")
    _step(y, "the grid's Y")
    kind = UV if grid == "uv" else THETA_PHI
    across, down = (each.ravel() for each in np.meshgrid(x, y))
    # A point on the horizon itself may fall either side of it by rounding.
    radius = np.hypot(across, down) * (kind == UV)
    visible = radius <= 1 + 1e-9
    theta, phi = directions(kind, across[visible], down[visible])
    samples = _found(pattern, theta, phi, optional=radius[visible] > 1 - 1e-9)
    basis, parts = _stored(pattern, polarization)
    lines = [f"VERSION: TICRA-EM-FIELD-V0.1\nField data in grid, {pattern.scale}\n"]
    lines.append("FREQUENCIES [GHz]:\n")
    lines += [f" {value: .10E}\n" for value in pattern.frequencies_ghz or ()]
    lines.append(f"++++\n1\n{len(parts)} {basis} 2 {kind}\n" + "0 0\n" * len(parts))
    for own in parts:
        field = np.zeros((2, len(across)), complex)
        field[:, visible] = np.where(samples < 0, 0, own[:, samples])
        lines.append(f"{x[0]: .10E} {y[0]: .10E} {x[-1]: .10E} {y[-1]: .10E}\n")
        lines += [f"{len(x)} {len(y)} 0\n", _rows(field)]
    return "".join(lines)


def _step(values: Reals, name: str) -> float:
    step = float(values[-1] - values[0]) / max(len(values) - 1, 1)
    if not np.allclose(np.diff(values), step, rtol=1e-4, atol=1e-9):
        raise InputError(f"a GRASP file needs even steps in {name}")
    return step


def _stored(pattern: Pattern, polarization: str) -> tuple[int, Complexes]:
    """ICOMP and the two parts, (F, 2, M). Neither basis changes sign over a pole."""
    if not pattern.phase:
        total = np.linalg.norm(pattern.field, axis=1)
        return 9, np.stack([total, 0 * total], axis=1) + 0j
    if polarization in ("rhcp", "lhcp"):
        return 2, pattern.parts("rhcp")
    return 3, pattern.parts("x")


def _found(
    pattern: Pattern, theta: Reals, phi: Reals, optional: np.ndarray | bool = False
) -> Integers:
    """The pattern's sample in each direction, or -1 where an optional one is absent."""
    from scipy.spatial import KDTree

    def points(theta: Reals, phi: Reals) -> Reals:
        # Ludwig-3 parts turn with 2φ at the back pole, so there φ tells samples apart.
        turn = np.exp(2j * phi) * (np.cos(theta) < -1 + 1e-14)
        along = np.sin(theta) * np.exp(1j * phi)
        return np.column_stack([along.real, along.imag, np.cos(theta), turn.real, turn.imag])

    tree = KDTree(points(pattern.theta, pattern.phi))
    distance, samples = tree.query(points(theta, phi), distance_upper_bound=_SAME_DIRECTION)
    for row in np.flatnonzero(np.isinf(distance) & ~np.asarray(optional))[:1]:
        raise InputError(
            f"the pattern has no sample at θ = {np.degrees(theta[row]):g}°, "
            f"φ = {np.degrees(phi[row]):g}°"
        )
    return np.where(np.isinf(distance), -1, samples)


def _rows(field: Complexes) -> str:
    """A line for each sample of (2, M)."""
    values = np.ascontiguousarray(field.T).view(np.float64)
    values = np.where(np.abs(values) < 1e-99, 0, values)  # an exponent keeps to two digits
    return (" % .10E % .10E % .10E % .10E\n" * len(values)) % tuple(values.ravel().tolist())
