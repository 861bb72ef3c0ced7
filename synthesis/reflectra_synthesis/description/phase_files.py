"""A beam's phases from a file, or in radians."""

import math
import warnings

from pydantic import ValidationInfo

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.schema import Fault, named_file
from reflectra_synthesis.errors import FileWarning
from reflectra_synthesis.formats.tables.phases import check_grid, read_one_set


def read_phase_file(value: object, info: ValidationInfo, unit: str = "deg") -> object:
    if not isinstance(value, str):
        return value
    path = named_file(value, info)
    phases = read_one_set(path, unit)
    if unit == "deg" and phases.could_be_radians:
        message = (
            f"{path}: its phases have no unit and all lie within ±2π; they were read as degrees, "
            "as phase_deg says: for radians, write phase_rad"
        )
        warnings.warn(message, FileWarning, 2)
    if info.context:  # the antenna is not known yet
        info.context.setdefault("grids", []).append((path, phases.grid))
    return phases.listed


def in_degrees(table: object, info: ValidationInfo) -> object:
    """A beam's table, with `phase_deg` in place of any `phase_rad`."""
    if not isinstance(table, dict) or "phase_rad" not in table:
        return table
    table = dict(table)
    given = table.pop("phase_rad")
    if "phase_deg" in table:
        raise Fault("phase_rad", "give phase_deg or phase_rad, not both")
    if isinstance(given, str):
        return table | {"phase_deg": read_phase_file(given, info, "rad")}
    if not isinstance(given, list) or not all(
        type(x) in (int, float) and abs(x) < 1e9 for x in given
    ):
        raise Fault("phase_rad", "expected a list of numbers, or a file's name")
    return table | {"phase_deg": [math.degrees(value) for value in given]}


def check_grids(info: ValidationInfo, positions_m: Reals) -> None:
    """Refuse any grid of phases read so far that does not have the antenna's shape."""
    for path, grid in (info.context or {}).get("grids", ()):
        check_grid(path, grid, positions_m)
