"""Readings as people have them: a table, a bare log, or a file for each state."""

import copy
import re
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.calibration.file_names import files_of, numbers_in_names
from reflectra_synthesis.calibration.gating import GateSpec, centre_gate, gate_readings, plan_gate
from reflectra_synthesis.calibration.reading_columns import (
    READING_COLUMNS,
    ReadingTable,
    read_reading_table,
)
from reflectra_synthesis.calibration.readings import MAX_GRID_VALUES, Readings
from reflectra_synthesis.calibration.states import (
    Labels,
    StateTable,
    read_state_table,
    warn_of_ignored,
)
from reflectra_synthesis.calibration.tables import Mount, directions_of, readings_of
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.errors import FileWarning, InputError
from reflectra_synthesis.formats.analysers.chamber import read_log
from reflectra_synthesis.formats.analysers.recognise import analyser_reader, read_analyser_file
from reflectra_synthesis.formats.patterns.pattern import Pattern
from reflectra_synthesis.formats.patterns.recognise import pattern_reader, read_pattern
from reflectra_synthesis.formats.tables.table import Table


@dataclass(frozen=True)
class ReadingsSource:
    """A file, a folder or a glob, with what it does not say of itself."""

    path: Path
    columns: str | None = None
    names: str | None = None
    parameter: str | None = None
    first_state: int = 1
    polarization: str = "x"  # the co-polar part of a pattern file
    mount: Mount = field(default_factory=Mount)


@dataclass(frozen=True)
class _Part:
    """One file's values, (F, C, M), in M directions."""

    directions: Complexes
    values: Complexes
    has_phase: bool


def read_measurement(
    antenna: Antenna, states: Path, source: ReadingsSource
) -> tuple[StateTable, Readings]:
    """Read states and their readings, and warn of all that was assumed, ignored or left out.

    Args:
        antenna: The nominal antenna.
        states: The table of states. It may also be the file of readings.
        source: The readings.

    Raises:
        InputError: A file is malformed or ambiguous, or does not fit the antenna.
    """
    table = read_state_table(antenna, states).in_measured_order()
    if not (source.path.is_file() and source.path.samefile(states)):
        warn_of_ignored(states, table.ignored)
    return table, read_source(antenna, source, table.labels, table)


def read_gated_measurement(
    antenna: Antenna, states: Path, source: ReadingsSource, spec: GateSpec | None
) -> tuple[StateTable, Readings, dict[str, Any] | None]:
    """As `read_measurement`, with each sweep in the files taken through the gate `spec`, if any.

    Returns:
        The states, the readings at the antenna's frequencies, and the gate's record.
    """
    if spec is None:
        return *read_measurement(antenna, states, source), None
    swept = copy.copy(antenna)  # the readers keep the rows at an antenna's frequencies
    with warnings.catch_warnings(action="ignore"):  # the second reading gives the same ones
        swept.frequencies_hz = _sweep_ghz(antenna, states, source) * 1e9
    try:
        gate = plan_gate(spec, swept.frequencies_hz, antenna.frequencies_hz, antenna.positions_m)
        table, readings = read_measurement(swept, states, source)
        gate = centre_gate(gate, readings)
        return table, gate_readings(gate, readings, antenna.frequencies_hz), gate.record()
    except Fault as fault:
        raise InputError(f"{source.path}: {fault.message}") from None


def _sweep_ghz(antenna: Antenna, states: Path, source: ReadingsSource) -> Reals:
    """The frequencies in a table of readings, or in the first of an analyser's saves."""
    if source.path.exists() and not source.path.is_dir():
        known = read_state_table(antenna, states).in_measured_order()
        table = _table(source, known.labels, known).table
        if "frequency_ghz" not in table.columns:
            raise InputError(f"{source.path}: time gating needs sweeps, with a frequency column")
        return np.unique(table.filled("frequency_ghz"))
    for path in filter(analyser_reader, files_of(source.path)):
        return np.unique(read_analyser_file(path).frequencies_ghz)
    raise InputError(f"{source.path}: time gating needs an analyser's saves, and it holds none")


def read_source(
    antenna: Antenna, source: ReadingsSource, labels: Labels, states: StateTable | None = None
) -> Readings:
    """Read the readings of known states.

    Args:
        antenna: The nominal antenna.
        source: The readings.
        labels: The states' labels, ascending if they are numbers.
        states: Their table, for readings that are in the same file or that name no state.
    """
    path, named_states = source.path, labels.dtype.kind != "i"
    numbers = labels if named_states else labels + (source.first_state - 1)
    if path.exists() and not path.is_dir():
        states = states and replace(states, labels=numbers)
        return readings_of(antenna, _table(source, numbers, states), numbers, source.mount)
    if named_states and files_of(path):
        raise InputError(f"{path}: files' names give states by number, so number the states")
    files = files_of(path)
    if source.columns:
        raise InputError(f"{path}: --columns is for one log, not for several files")
    saves = [file for file in files if analyser_reader(file)]
    used = saves or [file for file in files if pattern_reader(file)]
    if not used:
        raise InputError(f"{path}: it holds no Touchstone, PNA CSV or pattern file")
    if others := sorted(set(files) - set(used)):
        kind = "an analyser's save" if saves else "a pattern"
        _warn(f"{others[0]} is not {kind}: {len(others)} such passed over")
    if source.parameter and not saves:
        raise InputError(f"{path}: --parameter is for an analyser's saves, and these are patterns")
    named = numbers_in_names(used, source.names)
    stated = np.array([each["state"] for each in named])
    for at in np.flatnonzero(~np.isin(stated, numbers))[:1]:
        hint = ": if the names count from 0, give --first-state 0" if stated[at] == 0 else ""
        raise InputError(f"{used[at]}: state {stated[at]:g} is not in the plan{hint}")
    if len(absent := np.setdiff1d(numbers, stated)):
        _warn(f"{path}: no file for state {absent[0]}; {len(absent)} of the plan's have none")
    if not saves:
        parts = _patterns(antenna, source, used, named)
        return _joined(used, parts, np.searchsorted(numbers, stated))
    return _from_saves(antenna, source, used, named, np.searchsorted(numbers, stated))


def _table(source: ReadingsSource, labels: Labels, states: StateTable | None) -> ReadingTable:
    path = source.path
    if source.names or source.parameter or analyser_reader(path):
        raise InputError(f"{path}: this is one file: give the folder of saves, or a quoted glob")
    if not source.columns:
        return read_reading_table(path, labels, states)
    table = read_log(path, source.columns, READING_COLUMNS)
    return ReadingTable(table, table.whole("state"))


def _from_saves(
    antenna: Antenna,
    source: ReadingsSource,
    files: list[Path],
    named: list[dict[str, float]],
    states: Integers,
) -> Readings:
    """An analyser's saves, without those at a pose that cannot be used."""
    angles = {
        name: np.array([each[name] for each in named]) for name in named[0] if name != "state"
    }
    try:
        table = Table(source.path, angles, np.arange(len(files)))
        directions, causes = directions_of(antenna, table, source.mount)
    except InputError as error:
        if at := re.search(r", line (\d+): (.*)", str(error)):
            raise InputError(f"{files[int(at[1])]}: in its name, {at[2]}") from None
        raise
    kept = np.ones(len(files), dtype=bool)
    for cause, unusable in causes.items():
        if (lost := kept & unusable).any():
            kept &= ~lost
            if not kept.any():
                raise InputError(f"{files[lost.argmax()]}: every file's pose is {cause}")
            _warn(f"{files[lost.argmax()]}: left out {lost.sum():,} such files, as {cause}")
    used, count = [files[n] for n in np.flatnonzero(kept)], len(antenna.frequencies_ghz)
    return replace(
        _joined(used, _saves(antenna, source, used, directions[kept]), states[kept]),
        direction_columns={name: np.repeat(each[kept], count) for name, each in angles.items()},
        unusable=count * int((~kept).sum()),
    )


def _saves(
    antenna: Antenna, source: ReadingsSource, files: list[Path], directions: Complexes
) -> list[_Part]:
    parts, first = [], None
    for path, direction in zip(files, directions[:, None], strict=True):
        save = read_analyser_file(path)
        name = save.choose(source.parameter)
        if name != (first := first or name):
            raise InputError(f"{path}: it holds {name}, and {files[0].name} holds {first}")
        if not save.traces[name].any():
            raise InputError(f"{path}: {name} is all zero: choose another with --parameter")
        values = save.at(name, antenna.frequencies_ghz)
        parts.append(_Part(direction, values[:, None, None], name not in save.without_phase))
    return parts


def _patterns(
    antenna: Antenna, source: ReadingsSource, files: list[Path], named: list[dict[str, float]]
) -> list[_Part]:
    if len(named[0]) > 1:
        raise InputError("--names: a pattern file has its own angles, so give only {state}")
    parts = []
    notes: dict[str, Path] = {}
    for path in files:
        pattern = read_pattern(path)
        if pattern.near:
            raise InputError(f"{path}: it is a near field, and readings are far fields")
        front = pattern.theta < np.pi / 2 - 1e-9
        if not front.any():
            raise InputError(f"{path}: it has no direction in front of the antenna")
        if front.sum() * len(files) * len(antenna.frequencies_ghz) > MAX_GRID_VALUES:
            raise InputError(f"{path}: too many directions for {len(files)} states: export fewer")
        own = list(pattern.warnings)
        if pattern.phase:
            values = pattern.parts(source.polarization)
        else:
            values = np.linalg.norm(pattern.field, axis=1, keepdims=True).astype(complex)
            own.append("it holds no phase, so its total field is taken as co-polar")
        if pattern.scale == "directivity":
            own.append("directivity is scaled anew for each state: fields or gain fit better")
        notes |= {note: path for note in own if note not in notes}
        values = values[_sets(path, pattern, antenna.frequencies_ghz)][..., front]
        parts.append(_Part(pattern.uv[front] @ np.array([1, 1j]), values, pattern.phase))
    for note, path in list(notes.items())[:10]:
        _warn(note if note.startswith(str(path)) else f"{path}: {note}")
    if not all(part.has_phase for part in parts):
        return parts
    co, cross = sum((np.abs(part.values) ** 2).sum(axis=(0, 2)) for part in parts) + np.zeros(2)
    if cross > 10 * co:
        raise InputError(
            f"{source.path}: these patterns lie across {source.polarization}: "
            "check antenna.polarization"
        )
    if cross < 1e-8 * co:  # only the file's rounding
        return [_Part(part.directions, part.values[:, :1], True) for part in parts]
    return parts


def _sets(path: Path, pattern: Pattern, wanted_ghz: list[float]) -> Integers:
    """Which of the file's sets is at each of the antenna's frequencies."""
    if pattern.frequencies_ghz is None:
        if len(pattern.field) != len(wanted_ghz):
            raise InputError(
                f"{path}: it has {len(pattern.field)} sets and names no frequency: it needs one "
                f"for each of the antenna's {len(wanted_ghz)}, in the bench file's order"
            )
        return np.arange(len(wanted_ghz))
    apart = np.abs(np.array(pattern.frequencies_ghz) / np.array(wanted_ghz)[:, None] - 1)
    for row in np.flatnonzero(apart.min(axis=1) > 1e-5)[:1]:
        known = ", ".join(f"{each:g}" for each in pattern.frequencies_ghz[:12])
        raise InputError(f"{path}: it has no pattern at {wanted_ghz[row]:g} GHz, only {known}")
    return np.asarray(apart.argmin(axis=1))


def _joined(files: list[Path], parts: list[_Part], states: Integers) -> Readings:
    for path, part in zip(files, parts, strict=True):
        if part.has_phase != parts[0].has_phase:
            raise InputError(f"{path}: of this and {files[0].name}, only one holds a phase")
    count, channels = parts[0].values.shape[:2]
    sizes = [len(part.directions) for part in parts]
    ends = np.cumsum(count * np.array(sizes))

    def origin(row: int) -> str:
        at = int(np.searchsorted(ends, row, side="right"))
        if sizes[at] == 1:
            return files[at].name
        direction = parts[at].directions[(row - ends[at]) % sizes[at]]
        return f"{files[at].name} at u = {direction.real:.3g}, v = {direction.imag:.3g}"

    return Readings(
        np.repeat(states, count * np.array(sizes)),
        np.concatenate([np.repeat(np.arange(count), size) for size in sizes]),
        np.concatenate([np.tile(part.directions, count) for part in parts]),
        np.concatenate([part.values.swapaxes(1, 2).reshape(-1, channels) for part in parts]),
        parts[0].has_phase,
        origin=origin,
    )


def _warn(message: str) -> None:
    warnings.warn(message, FileWarning, 3)
