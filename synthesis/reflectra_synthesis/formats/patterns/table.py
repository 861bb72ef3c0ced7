"""A pattern as a plain table: angles or u and v, with a complex field, or a level and any phase."""

import re
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.pattern import Pattern
from reflectra_synthesis.formats.patterns.samples import PatternSamples, Scale, amplitude, angles_of
from reflectra_synthesis.formats.tables.delimited import split_cells
from reflectra_synthesis.formats.tables.headings import count_known
from reflectra_synthesis.formats.tables.table import Table, read_table

_LEVELS: dict[str, Scale] = {
    "gain_dbi": "gain",
    "gain_db": "gain",
    "directivity_dbi": "directivity",
    "directivity_db": "directivity",
    "dbi": "gain",
    **dict.fromkeys(("db", "magnitude_db", "amplitude_db", "level_db", "power_db"), "relative"),
    "power_dbm": "relative",
}
_PREFIXES = {"co": "", "cross": "cross_", "theta": "etheta_", "phi": "ephi_"}
_FIELDS = [f"{p}{name}" for p in _PREFIXES.values() for name in ("re", "im", "db", "phase_deg")]
_VALUES = list(dict.fromkeys([*_LEVELS, *_FIELDS, "magnitude", "amplitude"]))
_LABELS = ("polarization", "beam", "state")
_COLUMNS = ("theta_deg", "phi_deg", "u", "v", "frequency_ghz", *_VALUES, *_LABELS)
# A table with one of these describes cells or elements, even if it has angles.
_OTHERS = ("element", "x_mm", "size_mm", "size_x_mm", "bias_v", "word", "rotation_deg")


def looks_like(head: str) -> bool:
    """Whether `head`, the start of a file, has a header that names directions."""
    for line in head.split("\n", 200)[:200]:
        if not re.search(r"theta|θ|\bu\b", line := line[:4000], re.I):
            continue
        for delimiter in "\t;,| ":
            cells = split_cells(line, delimiter)
            placed = count_known(cells, ["theta_deg"]) or count_known(cells, ["u", "v"]) > 1
            if placed and count_known(cells, _VALUES):
                return not count_known(cells, _OTHERS)
    return False


def read(path: Path) -> Pattern:
    """Read the table at `path`."""
    table = read_table(path, _COLUMNS, words=_LABELS)
    given = {name for name, values in table.columns.items() if not np.isnan(values).all()}
    warnings = [
        f"{path}: it holds {count} values of {name}, whose rows are all kept"
        for name, cells in table.words.items()
        if (count := len(set(cells))) > 1
    ]
    if "theta_deg" in given:
        theta = np.radians(table.filled("theta_deg"))
        phi = np.radians(table.filled("phi_deg")) if "phi_deg" in given else np.zeros_like(theta)
        if "phi_deg" not in given:
            warnings.append(f"{path}: it has no column phi_deg, so φ is taken as 0°")
    else:
        theta, phi = angles_of(table.filled("u"), table.filled("v"))
    level = next((name for name in _LEVELS if name in given), None)
    parts = {
        part: values
        for part, prefix in _PREFIXES.items()
        if (values := _part(table, given, prefix, f"{prefix}db" if prefix else level)) is not None
    }
    scale, total = _LEVELS[level] if level else "relative", None
    if "theta" in parts and "phi" in parts and "co" in parts:
        total = np.abs(parts.pop("co"))  # beside both parts, a level is their total
    if not parts:
        raise InputError(f"{path}: it needs columns re and im, or a level such as db or gain_dbi")
    frequency = table.filled("frequency_ghz") if "frequency_ghz" in given else None
    return PatternSamples(
        path, "pattern table", theta, phi, scale, parts, total, frequency, warnings=warnings
    ).pattern()


def _part(
    table: Table, given: set[str], prefix: str, level: str | None
) -> Complexes | Reals | None:
    size = amplitude(table.filled(level)) if level and level in given else None
    if {f"{prefix}re", f"{prefix}im"} & given:
        field = table.filled(f"{prefix}re") + 1j * table.filled(f"{prefix}im")
        if size is None or _LEVELS.get(level or "", "relative") == "relative":
            return field
        return size * np.exp(1j * np.angle(field))
    linear = next((name for name in ("magnitude", "amplitude") if name in given), None)
    if size is None and linear and not prefix:
        size = table.filled(linear)
        if (size < 0).any():
            message = f"{linear} is negative: if it is in decibels, name it {linear}_db"
            raise table.fault(int((size < 0).argmax()), message)
    if size is None or f"{prefix}phase_deg" not in given:
        return size
    return size * np.exp(1j * np.radians(table.filled(f"{prefix}phase_deg")))
