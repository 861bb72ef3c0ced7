"""From a bench file's description to its printed cell, if it has one."""

import numpy as np

from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.cells.printed.cell import ROTATION, PrintedCell
from reflectra_synthesis.constants import SPEED_OF_LIGHT_M_S
from reflectra_synthesis.description.antenna import AntennaSpec, RectangularSpec
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.printed import DipolesSpec, PatchSpec
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.description.sweep import SweepSpec
from reflectra_synthesis.geometry.layout import Layout


def cell_pitch_m(spec: AntennaSpec, layout: Layout) -> Reals:
    """(2,): the lattice's own pitches if it is rectangular, or a square of one cell's area."""
    if isinstance(spec.lattice, RectangularSpec):
        return np.asarray(np.broadcast_to(spec.lattice.pitch_mm, 2) * 1e-3)
    if layout.grid is not None and (steps := np.ptp(layout.grid, axis=0)).all():
        return np.asarray(np.ptp(layout.positions_m[:, :2], axis=0) / steps)
    if layout.area_m2 is None:
        raise Fault(("antenna", "cell_area_mm2"), "a lone real cell needs its area")
    return np.full(2, np.sqrt(layout.area_m2))


def build_printed_cell(design: DesignSpec, layout: Layout) -> PrintedCell | None:
    if (spec := design.real_cell) is None:
        return None
    turned = design.cell.kind == "rotation"
    if isinstance(spec, SweepSpec) and design.antenna.distortion:
        raise Fault(("antenna", "distortion"), "a sweep knows its cell at one pitch only")
    try:
        if isinstance(spec, SweepSpec):
            return _swept(spec, design.antenna, layout, turned)
        return _solved(spec, design.antenna, layout, turned)
    except Fault as fault:
        raise fault.under(*(("cell", "element") if turned else ("cell",))) from None


def _swept(spec: SweepSpec, antenna: AntennaSpec, layout: Layout, turned: bool) -> PrintedCell:
    from reflectra_synthesis.cells.printed.swept import SweptCell

    hand = -1 if antenna.polarizations == ["lhcp"] else 1
    cell = SweptCell(spec, antenna.frequencies_ghz, hand if turned else 0)
    if spec.shape:
        turns = np.linspace(0, 1, 91)
        geometry = [
            f.high + (f.low - f.high) * turns * (f.name == ROTATION) for f in cell.parameters
        ]
        corners = cell.outlines(np.reshape(geometry, (-1, len(turns))))[1]
        if (np.ptp(corners, axis=(0, 1, 2)) >= cell_pitch_m(antenna, layout)).any():
            raise Fault("response", "at the largest size, neighbouring cells can touch")
    return cell


def _solved(
    spec: PatchSpec | DipolesSpec, antenna: AntennaSpec, layout: Layout, turned: bool
) -> PrintedCell:
    # These load numba, which other antennas do not need.
    from reflectra_synthesis.cells.printed.clearance import check_clearance
    from reflectra_synthesis.cells.printed.tabulate import TabulatedCell
    from reflectra_synthesis.cells.printed.training import SurrogateCell

    wavenumbers = [2e9 * np.pi * f / SPEED_OF_LIGHT_M_S for f in antenna.frequencies_ghz]
    stretch = antenna.distortion.max_stretch if antenna.distortion else 0.0
    kind = SurrogateCell if spec.approximation == "surrogate" else TabulatedCell
    cell = kind(spec, wavenumbers, cell_pitch_m(antenna, layout), turned=turned, stretch=stretch)
    if turned and not cell.motif.repeats_every_half_turn:
        raise Fault("dipoles", "an element that turns must look the same after half a turn")
    check_clearance(cell, layout.positions_m)
    return cell
