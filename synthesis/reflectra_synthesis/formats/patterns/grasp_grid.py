"""GRASP's .grd files: a grid of directions or places for each beam or frequency."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns import grasp
from reflectra_synthesis.formats.patterns.number_rows import FortranRecords, fortran_numbers
from reflectra_synthesis.formats.patterns.pattern import Pattern, normalise_angles
from reflectra_synthesis.formats.tables.headings import unit_of

UV, THETA_PHI = 1, 7
_ANGULAR, _SURFACES = (UV, 4, 5, 6, THETA_PHI, 9, 10), (2, 3, 8)
_MAX_HEADER_LINES = 10_000
_MAX_JOINED_SAMPLES = 2**24
_LISTED = re.compile(r"^FREQUENC(?:Y|IES) *\[(\w+)\] *:([-+.\dED\s]*)$", re.I | re.M)
_INLINE = re.compile(r"^FREQUENC(?:Y|IES) *:(.*)$", re.I | re.M)
_QUANTITY = re.compile(r"(?<![\w.])(\d+\.?\d*(?:E[+-]?\d{1,2})?) *([kMGT]?Hz)", re.I)


@dataclass(frozen=True)
class _FieldSet:
    places: Reals  # X and Y, (M, 2)
    stored: Complexes


def is_grid(head: str) -> bool:
    """Whether `head`, the start of a file, has a ++++ line with a grid's header below it."""
    return re.search(r"^ *\+{4}.*\n\s*\d+[ \t]*\n\s*\d+[ \t,]+-?\d", head, re.M) is not None


def read_grid(path: Path) -> Pattern:
    """Read the .grd file at `path`, with a set of samples for each of its grids."""
    records = FortranRecords(path)
    lines: list[str] = []
    while (
        not (line := records.line()).startswith("++++") or fortran_numbers(line.strip("+")) is None
    ):
        lines.append(line)
        if len(lines) > _MAX_HEADER_LINES:
            raise records.fault("no line of ++++ ends the header")
    if records.integers("KTYPE") != [1]:
        raise records.fault("KTYPE must be 1, for GRASP's standard grid")
    count, basis, components, kind = records.integers("NSET ICOMP NCOMP IGRID")
    grasp.check_basis(records, basis, components)
    if kind not in (*_ANGULAR, *_SURFACES):
        raise records.fault(f"IGRID is {kind}, but GRASP's grids are 1 to 10")
    if not 0 < count <= records.left // 3:
        raise records.fault(f"NSET claims {count} grids, but {records.left} lines follow")
    centres = [records.integers("IX IY") for _ in range(count)]
    sets = [_read_set(records, centre, components) for centre in centres]
    if records.left:
        raise records.fault("the grids have ended, but the file goes on", back=0)
    rows = max(len(each.places) for each in sets)
    near = kind in _SURFACES or any(each.stored[:, 2:].any() for each in sets)
    places, stored = _joined(records, sets)
    if kind == UV:
        visible = np.hypot(*places.T) <= 1 + 1e-9
        places, stored = places[visible], [each[visible] for each in stored]
    if not len(places):
        raise InputError(f"{path}: its grid holds no direction")
    theta, phi = np.zeros((2, len(places))) if kind in _SURFACES else directions(kind, *places.T)
    field = np.stack([grasp.spherical(each, basis, phi) for each in stored])
    theta, phi, field = normalise_angles(theta, phi, field)
    header, phase = "\n".join(lines), grasp.has_phase(basis)
    frequencies = _frequencies(records, header, count)
    return Pattern(
        "GRASP grid",
        theta,
        phi,
        field if phase else np.abs(field) + 0j,
        "relative" if near else grasp.scale_of(header),
        frequencies,
        phase=phase,
        near=near,
        warnings=tuple(records.warnings),
        rows=rows,
        places=places if kind in _SURFACES else None,
    )


def directions(kind: int, x: Reals, y: Reals) -> tuple[Reals, Reals]:
    """θ and φ in radians at a grid's points.

    Args:
        kind: IGRID, for one of the angular grids.
        x: The points' X: u, or an angle in degrees.
        y: Their Y: v, or an angle in degrees.
    """
    if kind == UV:
        return np.arcsin(np.minimum(np.hypot(x, y), 1)), np.arctan2(y + 0.0, x + 0.0)
    if kind == THETA_PHI:
        return np.radians(y), np.radians(x)
    # Azimuth runs toward -x, except in the EDX grids. Adding zero keeps φ = 0 on the axis.
    azimuth, elevation = np.radians(x if kind in (9, 10) else -x) + 0.0, np.radians(y) + 0.0
    if kind == 5:
        return np.hypot(azimuth, elevation), np.arctan2(elevation, azimuth)
    u = np.sin(azimuth) * (np.cos(elevation) if kind in (4, 9) else 1)
    v = np.sin(elevation) * (1 if kind in (4, 9) else np.cos(azimuth))
    return np.arctan2(np.hypot(u, v), np.cos(azimuth) * np.cos(elevation)), np.arctan2(v, u)


def _read_set(records: FortranRecords, centre: list[int], components: int) -> _FieldSet:
    start, end = np.reshape(records.numbers("XS YS XE YE"), (2, 2))
    across, down, limited = records.integers("NX NY KLIMIT")
    if min(across, down) < 1 or limited not in (0, 1):
        raise records.fault("NX and NY must be positive, and KLIMIT 0 or 1")
    if limited:
        if down > records.left:
            raise records.fault(f"NY claims {down} rows, but only {records.left} lines follow")
        blocks, steps = [], []
        for row in range(down):
            first, count = records.integers("IS IN")
            if count < 0 or (count and not 1 <= first <= across - count + 1):
                raise records.fault(f"{count} points from column {first} do not fit NX = {across}")
            blocks.append(grasp.read_field(records, count, components))
            columns = first - 1 + np.arange(len(blocks[-1]))
            steps.append(np.column_stack([columns, np.full_like(columns, row)]))
        stored, index = np.vstack(blocks), np.vstack(steps)
    else:
        stored = grasp.read_field(records, across * down, components)
        index = np.column_stack(np.divmod(np.arange(len(stored)), across)[::-1])
    step = (end - start) / np.maximum([across - 1, down - 1], 1)
    places = start + step * (index + centre)
    places[np.abs(places) < 1e-7 * np.abs(step)] = 0  # rounding must not choose the axis's φ
    return _FieldSet(places, stored)


def _joined(records: FortranRecords, sets: list[_FieldSet]) -> tuple[Reals, list[Complexes]]:
    """The places, and each set's rows at all of them."""
    first, count = sets[0].places, len(sets[-1].places)
    cut_short = any("cut short" in warning for warning in records.warnings)
    if (
        len(first) - count in (0, cut_short)
        and all(np.array_equal(each.places, first) for each in sets[:-1])
        and np.array_equal(sets[-1].places, first[:count])
    ):
        return first[:count], [each.stored[:count] for each in sets]
    every = np.round(np.vstack([each.places for each in sets]), 9) @ np.array([1j, 1])
    joined, index = np.unique(every, return_inverse=True)
    if len(sets) * len(joined) > _MAX_JOINED_SAMPLES:
        raise InputError(f"{records.path}: its beams' grids differ: export fewer beams to a file")
    records.warnings.append(
        f"{records.path}: its beams' grids differ, so each beam is taken as zero outside its own"
    )
    stored = np.zeros((len(sets), len(joined), sets[0].stored.shape[1]), complex)
    stored[np.repeat(np.arange(len(sets)), [len(each.places) for each in sets]), index] = np.vstack(
        [each.stored for each in sets]
    )
    return np.column_stack([joined.imag, joined.real]), list(stored)


def _frequencies(records: FortranRecords, header: str, count: int) -> tuple[float, ...] | None:
    """One for each set, if the header allows. Its keys come again for each source."""
    lists = [
        [_ghz(value, unit) for line in text.split("\n") for value in fortran_numbers(line) or ()]
        for unit, text in _LISTED.findall(header)
    ]
    for text in _INLINE.findall(header):
        values = [_ghz(float(value), unit) for value, unit in _QUANTITY.findall(text)]
        steps = re.search(r"number_of_frequencies\D*(\d{1,5})", text)
        if steps and len(values) == 2 and max(values) < 1e9:
            values = np.linspace(values[0], values[1], int(steps[1])).tolist()
        lists.append(values)
    found = tuple(dict.fromkeys(value for values in lists for value in values))
    if not found or not all(0 < value < 1e9 for value in found):
        return None
    if len(found) != count:
        records.warnings.append(
            f"{records.path}: it has {count} grids and names {len(found)} frequencies, without "
            "saying which is which"
        )
        return None
    return found


def _ghz(value: float, unit: str) -> float:
    quantity, size = unit_of(unit) or ("", 0.0)
    return value * (size / 1e9) if quantity == "frequency" else 0.0


def grd_text(
    pattern: Pattern,
    x: Reals,
    y: Reals,
    polarization: str = "x",
    grid: Literal["uv", "theta_phi"] = "uv",
) -> str:
    """The text of a .grd file, with one grid for each frequency. Beyond the horizon it is zero.

    Args:
        pattern: It must have every direction of the grid.
        x: Evenly spaced u, or φ in degrees.
        y: Evenly spaced v, or θ in degrees.
        polarization: As for `cut_text`.
        grid: What `x` and `y` are.

    Raises:
        InputError: The steps are uneven, or the pattern lacks a direction.
    """
    grasp.even_step(x, "the grid's X")
    grasp.even_step(y, "the grid's Y")
    kind = UV if grid == "uv" else THETA_PHI
    across, down = (each.ravel() for each in np.meshgrid(x, y))
    # A point on the horizon itself may fall either side of it by rounding.
    radius = np.hypot(across, down) * (kind == UV)
    visible = radius <= 1 + 1e-9
    theta, phi = directions(kind, across[visible], down[visible])
    samples = grasp.sample_indices(pattern, theta, phi, optional=radius[visible] > 1 - 1e-9)
    basis, parts = grasp.components_to_write(pattern, polarization)
    lines = [f"VERSION: TICRA-EM-FIELD-V0.1\nField data in grid, {pattern.scale}\n"]
    lines.append("FREQUENCIES [GHz]:\n")
    lines += [f" {value: .10E}\n" for value in pattern.frequencies_ghz or ()]
    lines.append(f"++++\n1\n{len(parts)} {basis} 2 {kind}\n" + "0 0\n" * len(parts))
    for own in parts:
        field = np.zeros((2, len(across)), complex)
        field[:, visible] = np.where(samples < 0, 0, own[:, samples])
        lines.append(f"{x[0]: .10E} {y[0]: .10E} {x[-1]: .10E} {y[-1]: .10E}\n")
        lines += [f"{len(x)} {len(y)} 0\n", grasp.field_text(field)]
    return "".join(lines)
