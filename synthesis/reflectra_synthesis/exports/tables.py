"""Settings and patterns as the tables that users exchange."""

from pathlib import Path

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.tables.phases import Phases, check_grid, read_phases
from reflectra_synthesis.formats.writing import csv_text
from reflectra_synthesis.geometry.points import Points, PointsOf
from reflectra_synthesis.goals.levels import decibels, power_of
from reflectra_synthesis.pipeline.synthesize import Beam


def settings_csv(beam: Beam) -> str:
    """Each element's position, amplitude, phase and setting in `beam`, as CSV."""
    antenna = beam.antenna
    x, y, z = np.round(antenna.positions_m.T * 1e3, 9)
    columns = {
        "element": np.arange(1, antenna.count + 1),
        "x_mm": x,
        "y_mm": y,
        "z_mm": z,
        "amplitude": beam.amplitude,
        "phase_deg": beam.phase_deg,
    }
    columns.setdefault(antenna.cell.setting, beam.settings)
    columns |= {name: own for name, own in antenna.dimensions.items() if name not in columns}
    return per_frequency_csv(antenna, columns)


def sampled_pattern(
    antenna: Antenna,
    state: Complexes,
    samples: int,
    span_uv: float | None,
    centre: complex,
    points_of: PointsOf = Points,
) -> tuple[Complexes, Complexes]:
    """Directions u + jv on a square grid, (M,), and the fields there, (F, C, M).

    A calibrated antenna gives its own directions, and what the receiver would read in them.

    Args:
        antenna: What radiates.
        state: Its complex state, (F, N).
        samples: The points along each side.
        span_uv: Half of the side, in direction cosines. None takes the antenna's view.
        centre: The grid's centre, as u + jv.
        points_of: The points for directions u + jv. By default they are in the far field.
    """
    if antenna.calibrated and antenna.measured_directions is not None:
        directions = antenna.measured_directions
        fields = antenna.readings(state, points_of(directions))
    else:
        axis = np.linspace(-1, 1, samples) * (span_uv or antenna.view_uv)
        grid = (centre + axis[None, :] + 1j * axis[:, None]).astype(complex).round(12).ravel()
        directions = grid[grid.real**2 + grid.imag**2 < 1 - 1e-9]
        directions = directions[antenna.reaches(points_of(directions))]
        if not directions.size:
            raise InputError("the antenna's pattern is not known anywhere in that window")
        fields = antenna.radiate(state, points_of(directions))
    return directions, fields


def pattern_csv(
    antenna: Antenna,
    state: Complexes,
    samples: int,
    span_uv: float | None = None,
    centre: complex = 0j,
    points_of: PointsOf = Points,
) -> str:
    """What `sampled_pattern` gives for the same arguments, as CSV."""
    directions, fields = sampled_pattern(antenna, state, samples, span_uv, centre, points_of)
    field = fields[:, 0]
    columns = {
        "u": directions.real,
        "v": directions.imag,
        "re": field.real,
        "im": field.imag,
        "db": decibels(power_of(field)),
    }
    for cross in fields.swapaxes(0, 1)[1:2]:
        columns |= {
            "cross_re": cross.real,
            "cross_im": cross.imag,
            "cross_db": decibels(power_of(cross)),
        }
    return per_frequency_csv(antenna, columns)


def per_frequency_csv(antenna: Antenna, columns: dict[str, Reals]) -> str:
    """`columns`, each (K,) or (F, K), as CSV.

    If any differs by frequency, the last columns give the frequency and polarisation of `antenna`.
    """
    if any(column.ndim == 2 and len(column) > 1 for column in columns.values()):
        columns = columns | {"frequency_ghz": np.array(antenna.frequencies_ghz)[:, None]}
        if len(set(antenna.polarizations)) > 1:
            columns["polarization"] = np.array(antenna.polarizations)[:, None]
    flat = [column.ravel().tolist() for column in np.broadcast_arrays(*columns.values())]
    return csv_text(list(columns), zip(*flat, strict=True))


def read_state(antenna: Antenna, path: Path, unit: str | None = None) -> Complexes:
    """The state that a table of phases asks for, as written: nothing is quantised.

    Args:
        antenna: The antenna that the table is for.
        path: The table.
        unit: "deg" or "rad", for phases that the file does not label.
    """
    phases = read_phases(path, antenna.cell.setting, unit)
    check_grid(path, phases.grid, antenna.positions_m)
    try:
        state = _unit_state(antenna.cell, phases)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if state.shape[1] != antenna.count:
        raise InputError(f"{path}: {state.shape[1]} phases for {antenna.count} elements")
    if phases.amplitude is not None:
        if phases.amplitude.min() < 0 or not phases.amplitude.any(axis=1).all():
            raise InputError(f"{path}: amplitudes cannot be negative, or all zero")
        state = state * antenna.drive(phases.amplitude)
    if phases.frequency_ghz is None or len(phases.frequency_ghz) == 1:
        return state
    known = np.array(antenna.frequencies_ghz)
    same = np.abs(known[:, None] / phases.frequency_ghz - 1) < 1e-6
    for missing in known[~same.any(axis=1)]:
        raise InputError(f"{path}: no phases for {missing:g} GHz")
    return np.asarray(state[same.argmax(axis=1)])


def _unit_state(cell: Cell, phases: Phases) -> Complexes:
    """Phases come first, except for a measured cell, where two settings can share a phase."""
    if phases.phase_deg is not None and (phases.settings is None or cell.curve is None):
        return cell.realise(np.radians(phases.phase_deg))
    assert phases.settings is not None
    states = [cell.response(cell.accept(row)) for row in phases.settings]
    return (
        states[0] if len(states) == 1 else np.array([s[f % len(s)] for f, s in enumerate(states)])
    )
