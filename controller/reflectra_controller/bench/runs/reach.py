"""What the cells and the turntable can reach, for runs that choose their own states and points."""

import numpy as np

from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.directions import angles_deg
from reflectra_synthesis.errors import InputError


def nearest_in_reach(hardware: Hardware, settings: Reals) -> Reals:
    """Settings (..., N), with each that its servo cannot reach moved to the nearer limit."""
    if hardware.panel.planner is None:
        return settings
    servos, cell = hardware.panel.planner.servos, hardware.antenna.cell
    shaft = servos.shaft_for(settings)
    limited = servos.rotation_at(shaft.clip(*servos.whole_limits(cell.step_rad)))
    reached = servos.reaches(shaft)
    settings = np.where(reached, settings, cell.nearest(cell.phase(limited)))
    if (groups := hardware.antenna.groups) is None:
        return settings
    # A group follows the last of its cells that was moved, or else its first cell.
    ranks = np.where(reached, 0, np.arange(1, len(groups.index) + 1))
    leaders = np.maximum(groups.maximum(ranks) - 1, groups.first)
    return np.take_along_axis(settings, leaders[..., groups.index], axis=-1)


def can_point(hardware: Hardware, direction: complex) -> bool:
    if hardware.turntable is None:
        return hardware.antenna.probe.is_at(direction)
    try:
        hardware.turntable.check(*map(float, angles_deg(direction.real, direction.imag)))
    except InputError:
        return False
    return abs(direction) <= 1


def visiting_order(directions: Complexes) -> Reals:
    """Directions u + jv as theta and phi (M, 2), back and forth in bands of v."""
    bands = np.sqrt(len(directions)) / 1.5
    band = np.floor(
        bands * (directions.imag - directions.imag.min()) / (np.ptp(directions.imag) or 1)
    )
    ordered = directions[np.lexsort((np.where(band % 2, -1, 1) * directions.real, band))]
    return np.column_stack(angles_deg(ordered.real, ordered.imag))
