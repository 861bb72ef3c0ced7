"""HFSS report CSV of a far field: variables and angles, then traces of r·E, gain or directivity."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.pattern import MAX_PATTERN_BYTES, Pattern
from reflectra_synthesis.formats.patterns.samples import PatternSamples, Scale, amplitude
from reflectra_synthesis.formats.tables.delimited import split_cells
from reflectra_synthesis.formats.tables.headings import unit_of
from reflectra_synthesis.formats.tables.table import Table, read_below
from reflectra_synthesis.formats.text import read_text

_KINDS: dict[str, Scale] = {
    "re": "volts",
    "gain": "gain",
    "realizedgain": "gain",
    "dir": "directivity",
    "directivity": "directivity",
}
_PARTS = {
    "total": "total",
    "theta": "theta",
    "phi": "phi",
    "rhcp": "right",
    "lhcp": "left",
    "l3x": "x",
    "l3y": "y",
    "copolar": "co",
    "crosspolar": "cross",
}
_FUNCTIONS = r"re|im|mag|abs|normalize|db(?:[12]0)?(?:normalize)?|c?ang_(?:deg|rad)(?:_val)?|arg"
_TRACE = re.compile(
    rf"(?:({_FUNCTIONS})\()?({'|'.join(_KINDS)})({'|'.join(_PARTS)})(?(1)\))"
    r"\s*(?:\[([^\]]*)\])?(?:\s+-\s+(.*))?",
    re.I,
)
_VARIABLE = re.compile(r"(\$?\w+)\s*(?:\[([^\]]*)\])?")
_SETTING = re.compile(r"(\$?\w+)='([^']*)'")
_VALUE = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*([^\W\d]*)")
_AXES = {"theta": "angle", "phi": "angle", "freq": "frequency"}
_VOLTS = {
    "": 1.0,
    "v": 1.0,
    "kv": 1e3,
    "mv": 1e-3,
    "uv": 1e-6,
    "µv": 1e-6,
    "nv": 1e-9,
    "pv": 1e-12,
    "fv": 1e-15,
}

Key = tuple[str, str, str]  # a trace's kind, part and function, such as re, theta, mag


@dataclass(frozen=True)
class _Family:
    """The traces that share their settings, at the rows where they have values."""

    axes: dict[str, Reals]  # in radians and hertz
    traces: dict[Key, Reals | Complexes]


def looks_like(head: str) -> bool:
    """Whether `head`, the start of a file, has the header of a far-field report."""
    return _find_header(head.split("\n", 200)[:200]) is not None


def _find_header(lines: list[str]) -> tuple[int, str] | None:
    for number, line in enumerate(lines[:200]):
        line = line[:4000]
        if not re.search(r"\b(theta|phi) *(\[|\(|=')", line, re.I):
            continue
        for delimiter in "\t;|,":
            cells = split_cells(line, delimiter)
            if len(cells) > 1 and any(_TRACE.fullmatch(cell) for cell in cells):
                return number, delimiter
    return None


def read(path: Path) -> Pattern:
    """Read the report at `path`."""
    lines = read_text(path, MAX_PATTERN_BYTES).split("\n")
    if (found := _find_header(lines)) is None:
        raise InputError(f"{path}: found no header with Theta and a trace such as dB(GainTotal)")
    start, delimiter = found
    where = f"{path}, line {start + 1}"
    header = split_cells(lines[start], delimiter)
    traces = {n: trace for n, cell in enumerate(header) if (trace := _TRACE.fullmatch(cell))}
    if not traces:
        raise InputError(f"{where}: no column is a trace such as dB(GainTotal)")
    variables = {
        n: variable
        for n, cell in enumerate(header)
        if n not in traces and (variable := _VARIABLE.fullmatch(cell))
        if n < min(traces) or variable[1].lower() in _AXES
        if not re.match(r"re[xyz]$|axialratio|polarizationratio", variable[1], re.I)
    }
    if len({header[n] for n in (*variables, *traces)}) < len(variables) + len(traces):
        raise InputError(f"{where}: two columns have the same name")
    # A bare field may be complex, and a design variable may be a word.
    words = [header[n] for n, t in traces.items() if not t[1] and t[2].lower() == "re"]
    words += [header[n] for n, v in variables.items() if v[1].lower() not in _AXES]
    places = {header[n]: (n, 1.0) for n in (*variables, *traces)}
    table = read_below(path, lines, start + 1, delimiter, header, places, words=words)
    del lines
    axes, varied = {}, {}
    for variable in variables.values():
        if (name := variable[1].lower()) in _AXES:
            axes[name] = table.filled(variable[0]) * _size(where, name, variable[2] or "")
        else:
            varied[variable[1]] = set(table.words[variable[0]])
    groups: dict[tuple[tuple[str, str], ...], list[re.Match[str]]] = {}
    for trace in traces.values():
        groups.setdefault(tuple(_SETTING.findall(trace[5] or "")), []).append(trace)
    for name, value in (setting for settings in groups for setting in settings):
        if name.lower() not in _AXES:
            varied.setdefault(name, set()).add(value)
    warnings = _one_design(path, varied)
    families = [_family(where, table, axes, *group) for group in groups.items()]
    return _samples(path, where, families, warnings).pattern()


def _size(where: str, axis: str, unit: str) -> float:
    known = unit_of(unit)
    if known is None or known[0] != _AXES[axis]:
        wanted = "[GHz]" if axis == "freq" else "[deg] or [rad]"
        raise InputError(f"{where}: {axis} needs a unit such as {wanted}, and has [{unit[:20]}]")
    return known[1]


def _one_design(path: Path, varied: dict[str, set[str]]) -> list[str]:
    """Refuse several designs. Several incident waves on one design are only reported."""
    several = [name for name, values in varied.items() if len(values) > 1]
    for name in several:
        if not name.lower().startswith("iwave"):
            values = ", ".join(sorted(varied[name])[:4])[:80]
            raise InputError(
                f"{path}: it holds {len(varied[name])} design variations of {name} ({values}): "
                "export one"
            )
    return [f"{path}: the rows of several incident waves are all kept"] if several else []


def _family(
    where: str,
    table: Table,
    axes: dict[str, Reals],
    settings: tuple[tuple[str, str], ...],
    traces: list[re.Match[str]],
) -> _Family:
    values = {
        (t[2].lower(), _PARTS[t[3].lower()], (t[1] or "").lower()): _trace(where, table, t)
        for t in traces
    }
    empty = np.isnan(list(values.values()))
    # Families can have different points, and are then empty at the others.
    rows = ~empty.all(axis=0) if settings else np.ones(len(table.lines), bool)
    if (gaps := empty.any(axis=0) & rows).any():
        raise table.fault(int(gaps.argmax()), "a trace is empty")
    own = {name: column[rows] for name, column in axes.items()}
    for name, text in settings:
        if (axis := name.lower()) in _AXES:
            if not (value := _VALUE.fullmatch(text)):
                raise InputError(f"{where}: {name}={text[:40]!r} is not a number with a unit")
            own[axis] = np.full(rows.sum(), float(value[1]) * _size(where, axis, value[2]))
    return _Family(own, {key: column[rows] for key, column in values.items()})


def _trace(where: str, table: Table, trace: re.Match[str]) -> Reals | Complexes:
    """A trace as radians, or as an amplitude in volts or in the square root of gain."""
    function, unit = (trace[1] or "").lower(), (trace[4] or "").strip().lower()
    is_field = trace[2].lower() == "re"
    values = _complex_cells(table, trace[0]) if trace[0] in table.words else table.columns[trace[0]]
    if "ang" in function or function == "arg":
        return values * _size(where, "phi", unit or ("deg" if "deg" in function else "rad"))
    if function.startswith("db") or unit in ("db", "dbi"):
        per_decade = 10 if "10" in function else 20 if "20" in function or is_field else 10
        return amplitude(values.real * ((20 if is_field else 10) / per_decade))
    if (
        (function not in ("re", "im") or not is_field)
        and not np.iscomplexobj(values)
        and (values < 0).any()
    ):
        raise table.fault(int((values < 0).argmax()), f"{trace[0][:60]} is negative, but not in dB")
    if not is_field:
        return np.sqrt(values)
    if unit not in _VOLTS:
        raise InputError(f"{where}: {trace[0][:60]} is not in a unit of voltage")
    return values * _VOLTS[unit]


def _complex_cells(table: Table, name: str) -> Reals | Complexes:
    """Cells such as `1 + 2i`. A column with no imaginary part at all holds magnitudes."""
    cells = table.words[name]
    values = np.full(len(cells), np.nan, complex)
    for row, cell in enumerate(cells):
        if cell:
            text = cell.replace(" ", "").replace(",", ".").replace("+-", "-").replace("i", "j")
            try:
                values[row] = complex(text)
            except ValueError:
                values[row] = np.inf
            if not np.isfinite(values[row]):
                raise table.fault(row, f"{name[:60]} {cell[:40]!r} is not a complex number")
    return values if any("i" in cell or "j" in cell for cell in cells) else values.real


def _samples(
    path: Path, where: str, families: list[_Family], warnings: list[str]
) -> PatternSamples:
    first = families[0]
    if any((set(f.traces), set(f.axes)) != (set(first.traces), set(first.axes)) for f in families):
        raise InputError(f"{where}: its traces are not all at the same angles and frequencies")
    axes = {name: np.concatenate([f.axes[name] for f in families]) for name in first.axes}
    traces: dict[Key, Any] = {
        key: np.concatenate([f.traces[key] for f in families]) for key in first.traces
    }
    if "theta" not in axes:
        raise InputError(f"{where}: it does not give Theta")
    if "phi" not in axes:
        warnings.append(f"{path}: it does not give Phi, which is taken as 0°")
    kinds: dict[str, dict[str, Reals | Complexes]] = {}
    for kind, part in dict.fromkeys(key[:2] for key in traces):
        given = {key[2]: values for key, values in traces.items() if key[:2] == (kind, part)}
        if (values := _combined(given)) is None:
            raise InputError(f"{where}: its {part} part needs a magnitude, or both re and im")
        kinds.setdefault(kind, {})[part] = values
    # The level comes from a gain or a directivity if there is one, and the phase from the field.
    kind = max(
        kinds,
        key=lambda k: (k != "re" and ("total" in kinds[k] or len(kinds[k]) > 1), len(kinds[k])),
    )
    parts = dict(kinds[kind])
    total = np.abs(parts.pop("total")) if "total" in parts else None
    field = {part: values for part, values in kinds.get("re", {}).items() if part != "total"}
    if kind != "re" and sum(map(np.iscomplexobj, field.values())) > 1:
        for pair in (("theta", "phi"), ("x", "y"), ("right", "left"), ("co", "cross")):
            if total is None and set(pair) <= set(parts):
                total = np.hypot(*(np.abs(parts[name]) for name in pair))
        if total is not None:
            parts = field
    relative = any(key[0] == kind and "normalize" in key[2] for key in traces)
    return PatternSamples(
        path,
        "HFSS report",
        axes["theta"],
        axes.get("phi", np.zeros_like(axes["theta"])),
        "relative" if relative else _KINDS[kind],
        parts,
        total,
        axes["freq"] / 1e9 if "freq" in axes else None,
        warnings=warnings,
    )


def _combined(given: dict[str, Reals | Complexes]) -> Reals | Complexes | None:
    """One part from its traces, which are keyed by function."""
    if "re" in given and "im" in given:
        return given["re"] + 1j * given["im"]
    angles = [name for name in given if "ang" in name or name == "arg"]
    sizes = [given[name] for name in given if name not in ("re", "im", *angles)]
    if not sizes:
        return None
    size = max(sizes, key=np.iscomplexobj)
    return np.abs(size) * np.exp(1j * given[angles[0]]) if angles else size
