"""From a bench file's description to its antenna."""

import warnings

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.aperture import Aperture
from reflectra_synthesis.antenna.conformal import ConformalArray, TabulatedArray
from reflectra_synthesis.antenna.dish import DishAntenna
from reflectra_synthesis.antenna.feeds import sends_alone
from reflectra_synthesis.antenna.polarimetric import PolarimetricAntenna
from reflectra_synthesis.antenna.real_cells import PrintedAntenna, TurnedAntenna
from reflectra_synthesis.antenna.scalar import ArrayAntenna
from reflectra_synthesis.cells.build import build_cell
from reflectra_synthesis.cells.printed.build import build_printed_cell, cell_pitch_m
from reflectra_synthesis.cells.printed.cell import ROTATION, SCALE, PrintedCell
from reflectra_synthesis.description.antenna import AntennaSpec
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.errors import FileWarning
from reflectra_synthesis.geometry.distortion import Distortion
from reflectra_synthesis.geometry.layout import lay_out
from reflectra_synthesis.geometry.pose import Probe


def build_antenna(design: DesignSpec) -> Antenna:
    spec = design.antenna
    kind = TabulatedArray if spec.patterns else ConformalArray if spec.conformal else ArrayAntenna
    array = kind(spec, lay_out(spec), build_cell(design))
    antenna = DishAntenna(spec.dish, array, spec.polarizations[0]) if spec.dish else array
    antenna.satellite, antenna.probe = design.satellite, Probe.of(design)
    if design.polarimetric:
        return _polarimetric(design, antenna)
    return antenna


def _polarimetric(design: DesignSpec, scalar: Antenna) -> PolarimetricAntenna:
    spec, layout = design.antenna, scalar.layout
    if spec.feed is None:
        raise Fault(("cell", "kind"), "a real cell needs an antenna.feed to light the array")
    printed_cell, turned = build_printed_cell(design, layout), design.cell.kind == "rotation"
    aperture = Aperture(
        spec.feed,
        layout.positions_m,
        layout.amplitude,
        layout.area_m2 or float(np.pi / scalar.wavenumbers.max()) ** 2,
        scalar.wavenumbers,
        tuple(spec.polarizations),
        printed_cell.offsets_m if printed_cell else np.zeros((2, 2)),
        keep_hand=turned or (printed_cell is not None and _only_turns(printed_cell, spec)),
    )
    if (horn := spec.feed.pattern) and not sends_alone(horn, aperture.sent):
        own = horn.polarization
        warnings.warn(
            f"antenna.feed.pattern is {own if isinstance(own, str) else f'slanted by {own:g}°'}, "
            f"so for a beam in {' and '.join(spec.polarizations)} the horn is also taken "
            + ("mirrored" if own in ("rhcp", "lhcp") else "with a quarter turn"),
            FileWarning,
            stacklevel=2,
        )
    if printed_cell is None:
        return PolarimetricAntenna(scalar, aperture)
    if turned:
        return TurnedAntenna(scalar, aperture, printed_cell)
    distortion = None
    if wanted := spec.distortion:
        pitch_m = cell_pitch_m(spec, layout)
        distortion = Distortion(layout.positions_m, pitch_m, wanted.order, wanted.max_stretch)
    return PrintedAntenna(scalar, aperture, printed_cell, distortion)


def _only_turns(printed_cell: PrintedCell, spec: AntennaSpec) -> bool:
    """Whether a printed cell's phase comes from its rotation, since no size is free."""
    free = set(printed_cell.names) - {SCALE}
    if not free:
        raise Fault("cell", "nothing can set the phase: give a size or the rotation as a range")
    if free == {ROTATION} and spec.polarizations not in (["rhcp"], ["lhcp"]):
        raise Fault(
            ("antenna", "polarization"), "rotation sets the phase of one hand: rhcp or lhcp"
        )
    return free == {ROTATION}
