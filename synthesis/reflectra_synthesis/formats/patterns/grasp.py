"""What GRASP's cuts and grids share: the polarisation bases, and rows of a complex field."""

import re
from typing import Literal

import numpy as np

from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.number_rows import FortranRecords
from reflectra_synthesis.formats.patterns.pattern import Pattern, from_circular, from_ludwig3

_RATIOS = {5: "Eθ/Eφ", 6: "RHC/LHC", 7: "co/cross", 8: "major/minor"}
_SAME_DIRECTION = 1e-6  # radians


def read_field(records: FortranRecords, count: int, components: int) -> Complexes:
    """The next `count` rows of `records`, each of `components` complex values."""
    return records.rows(count, 2 * components).view(np.complex128)


def check_basis(records: FortranRecords, basis: int, components: int) -> None:
    """Refuse `basis` (ICOMP) and `components` (NCOMP) from `records` unless they are a field's."""
    if components not in (2, 3):
        raise records.fault(f"NCOMP is {components}, but a field has 2 or 3 components")
    if abs(basis) in _RATIOS:
        raise records.fault(
            f"it holds cross-polar ratios ({_RATIOS[abs(basis)]}, ICOMP {basis}), not fields, and "
            "no level can be found from them: export linear, circular or theta_phi polarisation"
        )
    if abs(basis) not in (1, 2, 3, 4, 9):
        raise records.fault(f"ICOMP is {basis}, but GRASP's polarisations are 1 to 9")
    note = (
        f"{records.path}: ICOMP is negative, so polarisation refers to other axes, which the file "
        "does not give: the pattern's own were taken"
    )
    if basis < 0 and note not in records.warnings:
        records.warnings.append(note)


def has_phase(basis: int) -> bool:
    """Whether a field stored in `basis`, which is GRASP's ICOMP, is complex."""
    return abs(basis) <= 3


def spherical(stored: Complexes, basis: int, phi: Reals) -> Complexes:
    """Eθ and Eφ, (2, M), or magnitudes if the basis has no phase.

    Args:
        stored: The file's rows, (M, NCOMP).
        basis: ICOMP.
        phi: Each row's φ in radians, (M,).
    """
    first, second = stored[None, :, 0], stored[None, :, 1]
    match abs(basis):
        case 1:
            field = np.stack([first, second], axis=1)
        case 2:
            field = from_circular(first, second, phi)
        case 3:
            field = from_ludwig3(first, second, phi)
        case other:  # beside the total field, basis 9 has a ratio
            field = np.abs(np.stack([first, second * (other == 4)], axis=1)) + 0j
    return np.asarray(field[0])


def scale_of(text: str) -> Literal["gain", "directivity", "volts", "relative"]:
    """The scale that a header's `text` states. GRASP's own files state none, and square to gain."""
    for scale in ("directivity", "volts", "relative"):
        if re.search(rf"Field data in \w+, {scale}\b", text):
            return scale
    return "gain"


def even_step(values: Reals, name: str) -> float:
    """The step between `values`. If it varies, the error calls them `name`."""
    step = float(values[-1] - values[0]) / max(len(values) - 1, 1)
    if not np.allclose(np.diff(values), step, rtol=1e-4, atol=1e-9):
        raise InputError(f"a GRASP file needs even steps in {name}")
    return step


def components_to_write(pattern: Pattern, polarization: str) -> tuple[int, Complexes]:
    """ICOMP and the two components of `pattern`, (F, 2, M), in the basis of `polarization`.

    Neither basis changes sign over a pole.
    """
    if not pattern.phase:
        total = np.linalg.norm(pattern.field, axis=1)
        return 9, np.stack([total, 0 * total], axis=1) + 0j
    if polarization in ("rhcp", "lhcp"):
        return 2, pattern.parts("rhcp")
    return 3, pattern.parts("x")


def sample_indices(
    pattern: Pattern, theta: Reals, phi: Reals, optional: np.ndarray | bool = False
) -> Integers:
    """The index of the pattern's sample in each direction.

    Args:
        pattern: What to search.
        theta: θ in radians, (K,).
        phi: φ in radians, (K,).
        optional: The directions that may be absent, and then get -1. Any other is an error.
    """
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


def field_text(field: Complexes) -> str:
    """A line of text for each sample of `field`, (2, M)."""
    values = np.ascontiguousarray(field.T).view(np.float64)
    values = np.where(np.abs(values) < 1e-99, 0, values)  # an exponent keeps to two digits
    return (" % .10E % .10E % .10E % .10E\n" * len(values)) % tuple(values.ravel().tolist())
