"""From a bench file's description to its antenna."""

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.conformal import ConformalArray, TabulatedArray
from reflectra_synthesis.antenna.dish import DishAntenna
from reflectra_synthesis.antenna.scalar import ArrayAntenna
from reflectra_synthesis.cells.build import build_cell
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.geometry.layout import lay_out


def build_antenna(design: DesignSpec) -> Antenna:
    spec = design.antenna
    kind = TabulatedArray if spec.patterns else ConformalArray if spec.conformal else ArrayAntenna
    array = kind(spec, lay_out(spec), build_cell(design))
    antenna = DishAntenna(spec.dish, array, spec.polarizations[0]) if spec.dish else array
    antenna.satellite = design.satellite
    if design.polarimetric:
        from reflectra_synthesis.antenna.build_polarimetric import build_polarimetric

        return build_polarimetric(design, antenna)
    return antenna
