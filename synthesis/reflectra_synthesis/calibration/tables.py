"""Plans and readings as CSV, for a solver or a chamber that is driven by other means."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.readings import OVERFLOW, Readings
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.tables.phases import rows_by_element
from reflectra_synthesis.formats.tables.table import Table, read_table
from reflectra_synthesis.formats.writing import csv_text

_LEVELS = ("db", "magnitude_db", "level_db", "gain_db", "gain_dbi", "dbm", "power_dbm")
READING_COLUMNS = (
    *("azimuth_deg", "elevation_deg", "magnitude", "magnitude_linear"),
    *("state", "u", "v", "theta_deg", "phi_deg", "frequency_ghz", "time_s"),
    *("re", "im", "phase_deg", *_LEVELS, "cross_re", "cross_im", "cross_phase_deg", "cross_db"),
)


@dataclass(frozen=True)
class Mount:
    """How a turntable counts: each axis reads its zero plus its sign times the turn."""

    zero_deg: tuple[float, float] = (0.0, 0.0)  # azimuth, then elevation
    sign: tuple[int, int] = (1, 1)
    cut_phi_deg: float = 0.0


def plan_csv(antenna: Antenna, settings: Reals) -> str:
    state, element = np.divmod(np.arange(settings.size), settings.shape[1])
    phase_deg = np.round(np.degrees(antenna.cell.phase(settings)), 9) % 360
    columns: dict[str, NDArray[Any]] = {"state": state + 1, "element": element + 1}
    columns["phase_deg"] = phase_deg
    columns.setdefault(antenna.cell.setting, settings)
    return csv_text(
        list(columns), zip(*(c.ravel().tolist() for c in columns.values()), strict=True)
    )


def read_states(antenna: Antenna, path: Path) -> tuple[Integers, Complexes]:
    """The states' numbers (S,), ascending, and the states (S, 1 or F, N)."""
    numbers, values, are_settings = _read_plan(antenna, path)
    if are_settings:
        return numbers, antenna.cell.response(values)
    return numbers, np.array([antenna.cell.realise(row[None]) for row in values])


def read_settings(antenna: Antenna, path: Path) -> tuple[Integers, Reals]:
    """The states' numbers (S,), ascending, and the cells' settings (S, N)."""
    numbers, values, are_settings = _read_plan(antenna, path)
    return numbers, values if are_settings else np.array([*map(antenna.cell.nearest, values)])


def _read_plan(antenna: Antenna, path: Path) -> tuple[Integers, Reals, bool]:
    """The numbers, the values (S, N), and whether those are settings rather than radians."""
    cell = antenna.cell
    table = read_table(path, ["state", "element", *sorted({"phase_deg", cell.setting})], ["state"])
    numbers, groups = np.unique(table.whole("state"), return_inverse=True)
    rows = rows_by_element(table, groups)
    if rows.shape[1] != antenna.count:
        raise InputError(f"{path}: each state has {rows.shape[1]} elements, not {antenna.count}")
    if cell.setting in table.columns and (
        cell.curve is not None or "phase_deg" not in table.columns
    ):
        settings = table.filled(cell.setting)[rows]
        try:
            return numbers, np.array([cell.accept(row) for row in settings]), True
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return numbers, np.radians(table.filled("phase_deg")[rows]), False


def readings_of(antenna: Antenna, table: Table, numbers: Integers, mount: Mount) -> Readings:
    """Rows at frequencies that the antenna does not have are ignored."""
    path, stated = table.path, table.whole("state")
    if 0 not in numbers:
        _refuse(
            table,
            stated == 0,
            "this state is not in the plan: to count from 0, give --first-state 0",
        )
    _refuse(table, ~np.isin(stated, numbers), "this state is not in the plan")
    co, has_phase = _values(table, "", _LEVELS)
    channels = [co]
    if any(name.startswith("cross_") for name in table.columns):
        cross, cross_has_phase = _values(table, "cross_", ["db"])
        if cross_has_phase != has_phase:
            raise InputError(f"{path}: give a phase for both polarisations, or for neither")
        channels.append(cross)
    frequency, wanted = _frequencies(table, antenna.frequencies_ghz)
    lines = table.lines[wanted]
    return Readings(
        np.searchsorted(numbers, stated)[wanted],
        frequency[wanted],
        directions_of(table, mount)[wanted],
        np.column_stack(channels)[wanted],
        has_phase,
        table.filled("time_s")[wanted] if "time_s" in table.columns else None,
        lambda row: f"line {lines[row]}",
    )


def _values(table: Table, prefix: str, levels: Sequence[str]) -> tuple[Complexes, bool]:
    def present(name: str) -> bool:
        return prefix + name in table.columns and not np.isnan(table.columns[prefix + name]).all()

    if present("re") or present("im"):
        values = np.asarray(table.filled(f"{prefix}re") + 1j * table.filled(f"{prefix}im"), complex)
        return values, True
    level = next(filter(present, levels), None)
    if level is None and present("magnitude_linear"):
        size = table.filled(f"{prefix}magnitude_linear")
        _refuse(table, (size < 0) & (size > -OVERFLOW), "magnitude_linear cannot be negative")
    elif level is None and present("magnitude"):
        raise InputError(
            f"{table.path}: magnitude could be in dB or linear: "
            "name it magnitude_db or magnitude_linear"
        )
    elif level is None:
        raise InputError(
            f"{table.path}: it needs the columns {prefix}re and {prefix}im, or {prefix}db"
        )
    else:
        level_db = table.filled(prefix + level)
        size = 10 ** (np.where(level_db > -OVERFLOW, np.minimum(level_db, 700), 700) / 20)
    phase_deg = table.filled(f"{prefix}phase_deg") if present("phase_deg") else 0.0
    size = np.where(np.abs(phase_deg) < OVERFLOW, size, 10 * OVERFLOW)
    values = np.asarray(size * np.exp(1j * np.radians(phase_deg)), complex)
    return values, present("phase_deg")


def directions_of(table: Table, mount: Mount) -> Complexes:
    if "u" in table.columns or "v" in table.columns:
        u, v = table.filled("u"), table.filled("v")
        _refuse(
            table, np.hypot(u, v) > 1 + 1e-4, "u² + v² is over 1, so there is no such direction"
        )
    elif "theta_deg" in table.columns:
        theta = table.filled("theta_deg")
        _refuse(table, np.abs(theta) > 90 + 1e-6, "theta_deg must be within ±90")
        u, v = direction_cosines(
            theta, table.filled("phi_deg") if "phi_deg" in table.columns else 0
        )
    elif table.columns.keys() & {"azimuth_deg", "elevation_deg"}:
        return _turned(table, mount)
    else:
        raise InputError(
            f"{table.path}: it needs the columns u and v, or theta_deg and phi_deg, "
            "or azimuth_deg and elevation_deg"
        )
    return u + 1j * v


def _turned(table: Table, mount: Mount) -> Complexes:
    """The probe is at u = sin(az), v = −cos(az)·sin(el), with φ counted from `cut_phi_deg`."""
    turns = []
    for axis, zero, sign in zip(("azimuth", "elevation"), mount.zero_deg, mount.sign, strict=True):
        counted = table.filled(f"{axis}_deg") if f"{axis}_deg" in table.columns else zero
        turn = (sign * (counted - zero) + np.full(len(table.lines), 180)) % 360 - 180
        _refuse(
            table,
            np.abs(turn) > 90 + 1e-6,
            f"this {axis} is behind the antenna, which faces the probe at {zero:g}°: "
            f"set turntable.{axis}.zero_deg in the bench file",
        )
        turns.append(np.radians(turn))
    uv = np.sin(turns[0]) - 1j * np.cos(turns[0]) * np.sin(turns[1])
    return np.asarray(uv * np.exp(1j * np.radians(mount.cut_phi_deg)))


def _frequencies(table: Table, known_ghz: list[float]) -> tuple[Integers, Flags]:
    if "frequency_ghz" not in table.columns and len(known_ghz) == 1:
        return np.zeros(len(table.lines), dtype=int), np.ones(len(table.lines), dtype=bool)
    apart = np.abs(table.filled("frequency_ghz")[:, None] / np.array(known_ghz) - 1)
    wanted = apart.min(axis=1) < 1e-5
    if not wanted.any():
        raise InputError(f"{table.path}: no reading is at {known_ghz[0]:g} GHz")
    return apart.argmin(axis=1), wanted


def _refuse(table: Table, wrong: Flags, cause: str) -> None:
    if wrong.any():
        raise table.fault(int(wrong.argmax()), cause)
