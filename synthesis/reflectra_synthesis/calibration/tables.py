"""A table of readings as `Readings`: each row's state, direction, frequency and value."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.calibration.reading_columns import DIRECTIONS, LEVELS, ReadingTable
from reflectra_synthesis.calibration.readings import OVERFLOW, Readings
from reflectra_synthesis.calibration.setup import check_poses
from reflectra_synthesis.calibration.states import Labels, note
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.tables.table import Table
from reflectra_synthesis.geometry.pose import room_to_surface

_CO_POLAR = (*LEVELS, "re", "im", "magnitude", "magnitude_linear")
_HORIZON = 1e-4  # the cosine of θ under which a direction is in the surface's plane


@dataclass(frozen=True)
class Mount:
    """How a turntable counts: each axis reads its zero plus its sign times the turn."""

    zero_deg: tuple[float, float] = (0.0, 0.0)  # azimuth, then elevation
    sign: tuple[int, int] = (1, 1)
    cut_phi_deg: float = 0.0


def readings_of(antenna: Antenna, rows: ReadingTable, known: Labels, mount: Mount) -> Readings:
    """Take the readings that can be used, and warn of the others.

    Args:
        antenna: The antenna. Rows at frequencies that it does not have are ignored.
        rows: The table.
        known: The labels of the states, in their order.
        mount: How the turntable counts.

    Raises:
        InputError: A row is malformed or names an unknown state, or no reading can be used.
    """
    table, path = rows.table, rows.table.path
    if known.dtype.kind == "i" and 0 not in known:
        hint = "this state is not in the plan: to count from 0, give --first-state 0"
        _refuse(table, rows.labels == 0, hint)
    for row in np.flatnonzero(~np.isin(rows.labels, known))[:1]:
        raise table.fault(int(row), f"this state is not in the plan: {rows.labels[row]}")
    frequency, wanted = _frequencies(table, antenna.frequencies_ghz)
    if not table.columns.keys() & set(DIRECTIONS):
        note(path, "it gives no direction, so every reading is taken at the probe's fixed place")
    directions, causes = directions_of(antenna, table, mount)
    given = [column for name, column in table.columns.items() if name in _CO_POLAR]
    causes["empty"] = np.asarray(np.isnan(given).all(axis=0) & bool(given))
    kept = wanted.copy()
    for cause, unusable in causes.items():
        if count := int((lost := kept & unusable).sum()):
            kept &= ~lost
            if not kept.any():
                raise table.fault(int(lost.argmax()), f"every reading is {cause}")
            where = f"from line {table.lines[lost.argmax()]}"
            note(path, f"left out {count:,} reading{'s' * (count > 1)}, {where}, as {cause}")
    columns = {name: column[kept] for name, column in table.columns.items()}
    table = Table(path, columns, table.lines[kept])
    co, has_phase = _values(table, "", LEVELS)
    channels = [co]
    if any(name.startswith("cross_") for name in table.columns):
        cross, cross_has_phase = _values(table, "cross_", ["db"])
        if cross_has_phase != has_phase:
            raise InputError(f"{path}: give a phase for both polarisations, or for neither")
        channels.append(cross)
    lines, sources = table.lines, None if rows.sources is None else rows.sources[kept]
    order = np.argsort(known)
    written = {name: rows.headings.get(name, (name, 1.0)) for name in columns if name in DIRECTIONS}
    return Readings(
        order[np.searchsorted(known[order], rows.labels[kept])],
        frequency[kept],
        directions[kept],
        np.column_stack(channels),
        has_phase,
        table.filled("time_s") if "time_s" in table.columns else None,
        lambda row: f"line {lines[row]}" + ("" if sources is None else f" ({sources[row]})"),
        direction_columns={own: columns[name] / factor for name, (own, factor) in written.items()},
        unusable=int((wanted & ~kept).sum()),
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


def directions_of(
    antenna: Antenna, table: Table, mount: Mount
) -> tuple[Complexes, dict[str, Flags]]:
    """Where the probe is, in the surface's frame, for each row of a table.

    Args:
        antenna: The antenna, with its probe.
        table: The rows. With no direction column, the probe is where the bench file puts it.
        mount: How the turntable counts.

    Returns:
        The directions u + jv, and for each cause in words, the rows that it makes unusable.
    """
    behind = "behind the surface"
    if "u" in table.columns or "v" in table.columns:
        uv = table.filled("u") + 1j * table.filled("v")
        _refuse(table, np.abs(uv) > 1 + 1e-4, "u² + v² is over 1, so there is no such direction")
        ahead = np.sqrt(np.maximum(1 - np.abs(uv) ** 2, 0))
    elif "theta_deg" in table.columns or "phi_deg" in table.columns:
        theta = table.filled("theta_deg")
        phi = table.filled("phi_deg") if "phi_deg" in table.columns else 0
        u, v = direction_cosines(theta, phi)
        uv, ahead = u + 1j * v, np.cos(np.radians(theta))
    else:
        probe = _turn(table, mount) @ antenna.probe.direction
        uv, ahead = probe[:, 0] + 1j * probe[:, 1], probe[:, 2]
        behind += (
            " (the turntable's zero is at azimuth {:g}° and elevation {:g}°: if it is not, set "
            "turntable.azimuth.zero_deg or turntable.elevation.zero_deg in the bench file)"
        ).format(*mount.zero_deg)
    causes = {behind: ahead < -_HORIZON, "at the horizon": np.abs(ahead) <= _HORIZON}
    distinct, place = np.unique(
        np.asarray(uv / np.maximum(np.abs(uv), 1), complex), return_inverse=True
    )
    check_poses(antenna, distinct, mount.cut_phi_deg)
    reached = antenna.reaches(antenna.probe_points(distinct, mount.cut_phi_deg))[place]
    turns = antenna.probe.feed_fixed_in_room
    causes["lit from behind the surface" if turns else "outside the pattern files"] = ~reached
    return np.asarray(uv), causes


def _turn(table: Table, mount: Mount) -> Reals:
    """(R, 3, 3): from the room's frame to the surface's. An axis with no column stays at zero."""
    azimuth, elevation = (
        np.radians(sign * (table.filled(axis) - zero))
        if axis in table.columns
        else np.zeros(len(table.lines))
        for axis, zero, sign in zip(DIRECTIONS[2:4], mount.zero_deg, mount.sign, strict=True)
    )
    return room_to_surface(azimuth, elevation, mount.cut_phi_deg)


def _frequencies(table: Table, known_ghz: list[float]) -> tuple[Integers, Flags]:
    if "frequency_ghz" not in table.columns and len(known_ghz) == 1:
        return np.zeros(len(table.lines), dtype=int), np.ones(len(table.lines), dtype=bool)
    given_ghz, place = np.unique(table.filled("frequency_ghz"), return_inverse=True)
    apart = np.abs(given_ghz[:, None] / np.array(known_ghz) - 1)
    wanted = (apart.min(axis=1) < 1e-5)[place]
    if not wanted.any():
        raise InputError(f"{table.path}: no reading is at {known_ghz[0]:g} GHz")
    return apart.argmin(axis=1)[place], wanted


def _refuse(table: Table, wrong: Flags, cause: str) -> None:
    if wrong.any():
        raise table.fault(int(wrong.argmax()), cause)
