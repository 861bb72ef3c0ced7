"""GRASP's .cut files: polar or conical cuts, repeated for each frequency."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns import grasp
from reflectra_synthesis.formats.patterns.number_rows import FortranRecords, fortran_numbers
from reflectra_synthesis.formats.patterns.pattern import Pattern, normalise_angles

_FREQUENCY = re.compile(r"(?<![\w.,])(\d+\.?\d*(?:E[+-]?\d{1,2})?)\s*([kMGT]?)Hz\b", re.I)
_IN_GHZ = {"": 1e-9, "k": 1e-6, "m": 1e-3, "g": 1.0, "t": 1e3}
CutPath = tuple[float, float, int, float, int]  # V_INI, V_INC, V_NUM, C and ICUT


@dataclass(frozen=True)
class _Cut:
    text: str
    basis: int
    stored: Complexes


def is_cut(head: str) -> bool:
    """Whether `head`, the start of a file, has a cut's header with a row of that cut below it."""
    rows = [fortran_numbers(line) for line in head.split("\n", 200)[:200] if line.strip()]
    for row, below in zip(rows, [*rows[1:], None], strict=False):
        if row and _is_header(row) and row[5] in (1, 2) and row[6] in (2, 3):
            return below is None or len(below) != len(row)
    return False


def _is_header(row: list[float]) -> bool:
    return len(row) == 7 and all(row[place].is_integer() for place in (2, 4, 5, 6))


def read_cut(path: Path) -> Pattern:
    """Read the .cut file at `path`. A cut that repeats an earlier one is at the next frequency."""
    records = FortranRecords(path)
    repeats = _read_cuts(records)
    counts = [len(cuts) for cuts in repeats.values()]
    if min(counts) != max(counts):
        records.warnings.append(
            f"{path}: some cuts come {max(counts)} times and others only {min(counts)}, as if the "
            "last frequency were unfinished: the extra cuts were left out"
        )
    if len({(cut_path[3], cut_path[4]) for cut_path in repeats}) < len(repeats):
        records.warnings.append(
            f"{path}: cuts at one angle have different ranges, and were taken as one frequency"
        )
    sets = list(zip(*repeats.values(), strict=False))
    kept = [min(len(cut.stored) for cut in cuts) for cuts in zip(*sets, strict=True)]
    if not sum(kept):
        raise InputError(f"{path}: it has no whole row")
    angles = [_angles(cut_path, count) for cut_path, count in zip(repeats, kept, strict=True)]
    field = np.empty((len(sets), 2, sum(kept)), complex)
    for own, cuts in zip(field, sets, strict=True):
        parts = [
            grasp.spherical(cut.stored[: len(phi)], _basis(cut, theta), phi)
            for cut, (theta, phi) in zip(cuts, angles, strict=True)
        ]
        np.concatenate(parts, axis=1, out=own)
    every = [cut for cuts in sets for cut in cuts]
    phase = all(grasp.has_phase(cut.basis) for cut in every)
    near = any(cut.stored[:, 2:].any() for cut in every)
    theta, phi = np.concatenate(angles, axis=1)
    theta, phi, field = normalise_angles(theta, phi, field)
    return Pattern(
        "GRASP cut",
        theta,
        phi,
        field if phase else np.abs(field) + 0j,
        "relative" if near else grasp.scale_of(every[0].text),
        _frequencies(sets),
        phase=phase,
        near=near,
        warnings=tuple(records.warnings),
    )


def _read_cuts(records: FortranRecords) -> dict[CutPath, list[_Cut]]:
    """The cuts along each path, in the file's order."""
    repeats: dict[CutPath, list[_Cut]] = {}
    text: list[str] = []
    while records.left:
        line = records.line()
        row = fortran_numbers(line)
        if row is None or not _is_header(row):
            if row and len(row) >= 4 and repeats:
                raise records.fault(
                    "expected a cut's header: has the cut above more than V_NUM rows?"
                )
            text = [*text[-20:], line]
            continue
        count, basis, kind, components = (int(row[place]) for place in (2, 4, 5, 6))
        grasp.check_basis(records, basis, components)
        if kind not in (1, 2):
            raise records.fault(f"ICUT is {kind}, but a cut is polar (1) or conical (2)")
        if count < 1:
            raise records.fault(f"V_NUM is {count}, but a cut has at least one point")
        cut = _Cut("\n".join(text), basis, grasp.read_field(records, count, components))
        repeats.setdefault((row[0], row[1], count, row[3], kind), []).append(cut)
        text = []
    if not repeats:
        raise InputError(f"{records.path}: no line gives V_INI V_INC V_NUM C ICOMP ICUT NCOMP")
    if text:
        records.warnings.append(str(records.fault("no cut follows this text: is the file whole?")))
    return repeats


def _basis(cut: _Cut, theta: Reals) -> int:
    """A conical cut on the axis repeats the Eθ and Eφ of φ = 0, which are x and y, at every φ."""
    repeated = len(theta) > 1 and not theta.any() and (cut.stored == cut.stored[0]).all()
    return 3 if cut.basis == 1 and repeated else cut.basis


def _angles(cut_path: CutPath, count: int) -> Reals:
    """θ and φ as the file has them, (2, count)."""
    start, step, _, constant, kind = cut_path
    pair = [start + step * np.arange(count), np.full(count, constant)]
    return np.radians(pair if kind == 1 else pair[::-1])


def _frequencies(sets: list[tuple[_Cut, ...]]) -> tuple[float, ...] | None:
    """The frequencies, if the free text names just one for each set of cuts."""
    named = [
        {
            float(value) * _IN_GHZ[prefix.lower()]
            for cut in cuts
            for value, prefix in _FREQUENCY.findall(cut.text)
        }
        for cuts in sets
    ]
    if any(len(each) != 1 or not 0 < min(each) < 1e9 for each in named):
        return None
    found = tuple(min(each) for each in named)
    return found if len(set(found)) == len(found) else None


def cut_text(pattern: Pattern, theta_deg: Reals, phi_deg: Reals, polarization: str = "x") -> str:
    """The text of a .cut file, with a polar cut at each φ for each frequency.

    Args:
        pattern: It must have every direction of the cuts, in any order.
        theta_deg: Evenly spaced θ, which may be negative.
        phi_deg: The φ of each cut.
        polarization: "rhcp" or "lhcp" writes RHC and LHC. Any other writes Ludwig-3 x and y.

    Raises:
        InputError: The steps are uneven, or the pattern lacks a direction.
    """
    step = grasp.even_step(theta_deg, "θ")
    theta, phi = np.meshgrid(np.radians(theta_deg), np.radians(phi_deg))
    basis, parts = grasp.components_to_write(pattern, polarization)
    cuts = grasp.sample_indices(pattern, theta.ravel(), phi.ravel()).reshape(theta.shape)
    lines = []
    for number, own in enumerate(parts):
        # Other readers take any line of seven words for a header, so this has five or eight.
        text = f"Field data in cuts, {pattern.scale}"
        if pattern.frequencies_ghz:
            text += f" at {pattern.frequencies_ghz[number]:.12g} GHz"
        for constant, samples in zip(phi_deg, cuts, strict=True):
            cut_path = f"{theta_deg[0]: .10E} {step: .10E} {len(samples)} {constant: .10E}"
            lines += [f"{text}\n {cut_path} {basis} 1 2\n", grasp.field_text(own[:, samples])]
    return "".join(lines)
