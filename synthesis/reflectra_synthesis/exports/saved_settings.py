"""Reading a table of settings back: the antenna that it describes, and that antenna's state."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.cells.printed.axes import from_units, in_units
from reflectra_synthesis.cells.printed.cell import PrintedCell
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.exports.artwork import first_overlap, metal_mm
from reflectra_synthesis.exports.tables import read_state
from reflectra_synthesis.formats.tables.phases import read_phases, rows_by_element, table_with
from reflectra_synthesis.formats.tables.table import Table

_PLACES = ("x_mm", "y_mm")
_SAME_PLACE_M = 5.1e-5  # a spreadsheet may have rounded to 0.1 mm


@dataclass(frozen=True)
class SavedState:
    antenna: Antenna
    state: Complexes
    warnings: tuple[str, ...] = ()


def read_saved(antenna: Antenna, path: Path, unit: str | None = None) -> SavedState:
    """Real cells are solved, each for itself, if the table gives their geometry.

    Args:
        antenna: The bench's antenna.
        path: The table.
        unit: "deg" or "rad", for phases that the file does not label.
    """
    if antenna.printed_cell is None:
        return SavedState(antenna, read_state(antenna, path, unit))
    if antenna.switchable:
        return _turned(antenna, path, unit)
    names = antenna.printed_cell.names
    table = table_with(path, names, ["element", "amplitude", "phase_deg", *_PLACES])
    if table and table.columns.keys() & names:
        built, state = _printed(antenna, antenna.printed_cell, table)
        return SavedState(built, state * _drive(antenna, table))
    warning = f"these are ideal cells, since {path.name} gives no {', '.join(names)}"
    return SavedState(antenna, read_state(antenna, path, unit), (warning,))


def _turned(antenna: Antenna, path: Path, unit: str | None) -> SavedState:
    state, cell = read_state(antenna, path, unit), antenna.cell
    if len(state) > 1:
        raise InputError(f"{path}: an element has one rotation, not one for each frequency")
    angle_deg = np.degrees(np.angle(state[0])) / (2 if antenna.polarizations[0] == "rhcp" else -2)
    if (given := read_phases(path, cell.setting, unit).settings) is not None:
        try:
            angle_deg = cell.accept(given[0])
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return SavedState(antenna.as_set(angle_deg % 180), np.abs(state) * cell.response(angle_deg))


def _printed(antenna: Antenna, cell: PrintedCell, table: Table) -> tuple[Antenna, Complexes]:
    rows = _rows(table)
    if len(rows) != antenna.count:
        raise InputError(f"{table.path}: {len(rows)} rows for {antenna.count} elements")
    geometry = []
    for parameter in cell.parameters:
        name, values = parameter.name, table.filled(parameter.name)
        low, high = in_units(name, np.array([parameter.low, parameter.high]))
        for row in np.flatnonzero((values < low - 1e-6) | (values > high + 1e-6))[:1]:
            raise table.fault(
                row, f"{name} is {values[row]:g}, outside the cell's range of {low:g} to {high:g}"
            )
        geometry.append(np.clip(from_units(name, values[rows]), parameter.low, parameter.high))
    positions_m = _positions(antenna, table, rows)
    places = antenna.positions_m if positions_m is None else positions_m
    if pair := first_overlap(metal_mm(cell, np.array(geometry), places)):
        raise table.fault(rows[pair[0]], f"elements {pair[0] + 1} and {pair[1] + 1} overlap")
    return antenna.with_geometry(np.array(geometry), positions_m)


def _rows(table: Table) -> Integers:
    return np.asarray(rows_by_element(table, np.zeros(len(table.lines), dtype=int))[0])


def _positions(antenna: Antenna, table: Table, rows: Integers) -> Reals | None:
    """None where the cells are on the bench file's own grid."""
    if not (antenna.distortion or table.columns.keys() & _PLACES):
        return None
    nominal = antenna.positions_m
    moved = np.column_stack([*(table.filled(name)[rows] * 1e-3 for name in _PLACES), nominal[:, 2]])
    if antenna.distortion:
        room = np.sqrt(antenna.layout.area_m2 or 0.0)
        misplaced = (moved < nominal.min(axis=0) - room) | (moved > nominal.max(axis=0) + room)
        cause = "is off the board"
    else:
        misplaced = np.abs(moved - nominal) > _SAME_PLACE_M
        cause = "is not where the bench file has it, and that has no antenna.distortion"
    for place in np.flatnonzero(misplaced.any(axis=1))[:1]:
        raise table.fault(rows[place], f"element {place + 1} {cause}")
    return moved if antenna.distortion else None


def _drive(antenna: Antenna, table: Table) -> Reals | float:
    if "amplitude" not in table.columns:
        return 1.0
    amplitude = table.filled("amplitude")[_rows(table)]
    if amplitude.min() < 0 or not amplitude.any():
        raise InputError(f"{table.path}: amplitudes cannot be negative, or all zero")
    return antenna.drive(amplitude)
