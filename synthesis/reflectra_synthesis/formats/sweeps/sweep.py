"""A cell's sweep as named columns, from plain tables, HFSS reports or CST exports."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.sweeps import cst, hfss
from reflectra_synthesis.formats.sweeps.traces import Trace
from reflectra_synthesis.formats.tables.headings import unit_of
from reflectra_synthesis.formats.tables.table import read_table
from reflectra_synthesis.formats.text import read_text

SIZES = ("size_mm", "size_x_mm", "size_y_mm")
SETTINGS = (*SIZES, "rotation_deg", "bias_v", "word")
PARAMETERS = (*SETTINGS, "theta_deg", "phi_deg", "frequency_ghz")
LINEAR, MODAL = ("xx", "xy", "yx", "yy"), ("tm_tm", "tm_te", "te_tm", "te_te")
_PARTS = ("magnitude", "magnitude_db", "loss_db", "phase_deg", "re", "im")
_ALIASES = {"te": "te_te", "tm": "tm_tm"}
# The entry and the part that each column of values holds.
VALUES = {
    f"{entry}_{part}".lstrip("_"): (_ALIASES.get(entry, entry), part)
    for entry in ("", *LINEAR, *MODAL, *_ALIASES)
    for part in _PARTS
} | {
    f"{entry}_db": (_ALIASES.get(entry, entry), "magnitude_db")
    for entry in (*LINEAR, *MODAL, *_ALIASES)
}
_USUAL_NAMES = {
    "frequency_ghz": r"freq(uency)?",
    "theta_deg": r"(scan_?|inc_?)?theta(_?scan|_?inc)?",
    "phi_deg": r"(scan_?|inc_?)?phi(_?scan|_?inc)?",
    "rotation_deg": r".*rot.*|psi|alpha|ang(le)?",
    "bias_v": r".*(bias|volt).*|v(_?(dc|r|b))?",
    "word": r"word|state|code",
}
_BY_QUANTITY = {"length": "size_mm", "angle": "rotation_deg", "voltage": "bias_v"}
Columns = dict[str, Reals]


def is_export(path: Path) -> bool:
    """Whether a simulator wrote the file at `path`, to judge by its content."""
    lines = read_text(path).split("\n", 200)[:200]
    return cst.is_cst(lines) or hfss.find_header(lines) is not None


def read_sweep(
    paths: Sequence[Path],
    names: Mapping[str, str] | None = None,
    where: Mapping[str, float] | None = None,
    unnamed: str = "size_mm",
) -> Columns:
    """Read a sweep that may be spread over several files.

    Args:
        paths: The files.
        names: The files' own name for a column, with any unit in brackets.
        where: Keeps only the points with these values, in the files' own names and units.
        unnamed: The column for a swept parameter whose name and unit do not identify it.

    Returns:
        Columns of `PARAMETERS` and `VALUES`, with one row for each point that the files share.
    """
    traces = [trace for path in paths for trace in read_traces(path)]
    files = " and ".join(dict.fromkeys(str(path) for path in paths))
    try:
        traces = _selected(traces, where or {})
        sources, others = _sources(traces, names or {}, unnamed)
        points = [
            np.column_stack(
                [_converted(trace, *pair) for pair in sources.items()] or [0 * trace.values]
            )
            for trace in traces
        ]
    except InputError as error:
        raise InputError(f"{files}: {error}") from None
    rounded = np.round(np.vstack(points), 9) + 0.0
    distinct, rows = np.unique(rounded, axis=0, return_inverse=True)
    columns: Columns = dict(zip(sources, distinct.T, strict=False))
    ends = np.cumsum([len(each) for each in points])
    found: Columns = {}
    for trace, own in zip(traces, np.split(rows.ravel(), ends[:-1]), strict=True):
        name = f"{trace.entry}_{trace.part}".lstrip("_")
        column = found.setdefault(name, np.full(len(distinct), np.nan))
        column[own[::-1]] = np.where(np.isnan(column[own]), trace.values, column[own])[::-1]
        change = column[own] - trace.values
        change = np.radians((change + 180) % 360 - 180) if trace.part == "phase_deg" else change
        for row in np.flatnonzero(np.abs(change) > 1e-3)[:1]:
            hint = (
                f"; {others[0]} varies too: choose a value, as in where = {{ {others[0]} = … }}"
                if others
                else ""
            )
            raise InputError(
                f"{trace.path}, line {trace.lines[row]}: {point(columns, own[row])} is listed "
                f"twice, with {name} {column[own[row]]:g} and {trace.values[row]:g}{hint}"
            )
    for name, column in found.items():
        for row in np.flatnonzero(np.isnan(column))[:1]:
            raise InputError(f"{files}: {name} is missing at {point(columns, int(row))}")
    return columns | found


def point(columns: Mapping[str, Reals], row: int) -> str:
    """The values of `columns` at index `row`, for a message."""
    return ", ".join(f"{name} = {values[row]:g}" for name, values in columns.items()) or "the cell"


def reflections(columns: Mapping[str, Reals]) -> dict[str, Complexes]:
    """Each entry's complex values, from `columns`. A phase with no magnitude is lossless."""
    entries: dict[str, Columns] = {}
    for name in (name for name in columns if name in VALUES):
        entries.setdefault(VALUES[name][0], {})[VALUES[name][1]] = columns[name]
    if not entries:
        raise InputError("it gives no reflection: add phase_deg, or re and im")
    found = {}
    for entry, parts in entries.items():
        if "re" in parts and "im" in parts:
            found[entry] = parts["re"] + 1j * parts["im"]
        elif "phase_deg" in parts and not {"re", "im"} & set(parts):
            level = np.clip(
                parts.get("magnitude_db", -parts.get("loss_db", np.zeros(1))), -400, 400
            )
            magnitude = parts.get("magnitude", 10 ** (level / 20))
            if (magnitude < 0).any():
                raise InputError("a magnitude is negative: if it is in dB, name it magnitude_db")
            if entry in (*LINEAR[1:3], *MODAL[1:3]) and len(parts) == 1:
                raise InputError(f"the reflection {entry} has a phase and no magnitude")
            found[entry] = magnitude * np.exp(1j * np.radians(parts["phase_deg"]))
        else:
            raise InputError(
                f"the reflection {entry} needs a phase, or both re and im; ".replace("  ", " ")
                + "if that is in another file, list both files"
            )
    return found


def read_traces(path: Path) -> list[Trace]:
    """The traces in the file at `path`: a CST export, an HFSS report or a plain table."""
    lines = read_text(path).split("\n")
    if cst.is_cst(lines):
        return cst.read_cst(path, lines)
    if (start := hfss.find_header(lines)) is not None:
        return hfss.read_hfss(path, lines, start)
    table = read_table(path, [*PARAMETERS, *VALUES])
    given = [name for name, values in table.columns.items() if not np.isnan(values).all()]
    parameters = {name: (table.filled(name), "") for name in given if name in PARAMETERS}
    if not (values := [name for name in given if name in VALUES]):
        raise InputError(f"{path}: it gives no reflection: add phase_deg, or re and im")
    return [
        Trace(path, table.lines, parameters, VALUES[n][0], VALUES[n][1], table.filled(n))
        for n in values
    ]


def _selected(traces: list[Trace], where: Mapping[str, float]) -> list[Trace]:
    for name, value in where.items():
        name, kept = _parameter_name(name, traces), []
        for t in traces:
            if (rows := np.isclose(t.parameters[name][0], value, rtol=1e-6, atol=0)).any():
                rest = {key: (each[rows], unit) for key, (each, unit) in t.parameters.items()}
                kept.append(Trace(t.path, t.lines[rows], rest, t.entry, t.part, t.values[rows]))
        if not (traces := kept):
            raise InputError(f"{name} is never {value:g}")
    return traces


def _shared(traces: list[Trace]) -> list[str]:
    return [name for name in traces[0].parameters if all(name in t.parameters for t in traces)]


def _parameter_name(name: str, traces: list[Trace]) -> str:
    known = _shared(traces)
    loose = [each for each in known if each.lstrip("$").lower() == name.lstrip("$").lower()]
    if name not in known and len(loose) != 1:
        raise InputError(f"no parameter is named {name[:80]!r}; there are {', '.join(known[:30])}")
    return name if name in known else loose[0]


def _sources(
    traces: list[Trace], names: Mapping[str, str], unnamed: str
) -> tuple[dict[str, tuple[str, str]], list[str]]:
    """For each column, its parameter and any unit that the user gave; and others that vary."""
    sources = {}
    for column, written in names.items():
        name, _, unit = written.partition("[")
        sources[column] = _parameter_name(name.strip(), traces), unit.strip("] ")
    left = [name for name in _shared(traces) if name not in {n for n, _ in sources.values()}]
    swept = [n for n in left if np.ptp(np.concatenate([t.parameters[n][0] for t in traces])) > 0]
    guesses = {name: _guess(name, traces[0].parameters[name][1], unnamed) for name in left}
    lengths = [name for name in swept if guesses[name] == "size_mm"]
    if sorted(name[-1].lower() for name in lengths) == ["x", "y"]:
        guesses |= {name: f"size_{name[-1].lower()}_mm" for name in lengths}
    setting_named = any(column in SETTINGS for column in names)
    for name, column in guesses.items():
        unused = (
            column in (*SETTINGS, "") and name != column and (setting_named or name not in swept)
        )
        if unused or column in names:
            continue
        if column in sources or not column:
            raise InputError(
                f"it sweeps {', '.join(swept[:30])}: say which is which, as in "
                f'parameters = {{ {column or unnamed} = "{name}" }}'
            )
        sources[column] = name, ""
    used = {name for name, _ in sources.values()}
    return sources, [name for name in swept if name not in used]


def _guess(name: str, unit: str, unnamed: str) -> str:
    """The column that a parameter seems to be, or none if it varies in some other way."""
    if name in PARAMETERS:
        return name
    known = unit_of(unit)
    for column, pattern in _USUAL_NAMES.items():
        fits = not unit or (known and known[0] == (_unit_of(column) or ("",))[0])
        if fits and re.fullmatch(pattern, name.lstrip("$"), re.I):
            return column
    return _BY_QUANTITY.get(known[0] if known else "", "") if unit else unnamed


def _unit_of(column: str) -> tuple[str, float] | None:
    return unit_of(column.rpartition("_")[2])


def _converted(trace: Trace, column: str, source: tuple[str, str]) -> Reals:
    values, unit = trace.parameters[source[0]]
    if not (unit := source[1] or unit):
        return values
    given, wanted = unit_of(unit), _unit_of(column)
    if not given or not wanted or given[0] != wanted[0]:
        raise InputError(f"{source[0]} is in {unit[:20]}, which does not fit {column}")
    return values * (given[1] / wanted[1])
