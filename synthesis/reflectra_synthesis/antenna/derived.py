"""An antenna built on another, from which it takes every property that it does not override."""

from dataclasses import replace
from typing import Any

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.models.model import Model


class DerivedAntenna(Antenna):
    """The base of calibrated antennas. It has the geometry and the cell of `base`."""

    def __init__(self, base: Antenna) -> None:
        super().__init__(base.layout, base.frequencies_hz, base.cell)
        self._base, self.satellite, self.direct = base, base.satellite, base.direct
        self.point_cells, self.polarizations = base.point_cells, base.polarizations
        self.pattern_key, self.probe = base.pattern_key, base.probe

    @property
    def lobe_uv(self) -> Reals:
        return self._base.lobe_uv

    @property
    def lattice_m(self) -> Reals | None:
        return self._base.lattice_m

    @property
    def view_uv(self) -> float:
        return self._base.view_uv

    @property
    def aperture_m(self) -> Reals:
        return self._base.aperture_m

    @property
    def calibration_directions(self) -> Complexes:
        return self._base.calibration_directions

    def known(self, directions: Complexes) -> Flags:
        return self._base.known(directions)

    def reaches(self, points: Points) -> Flags:
        return self._base.reaches(points)

    def probe_points(self, uv: Complexes | None = None, cut_phi_deg: float = 0.0) -> Points:
        """They have no distance, since a calibration's set-up holds the one that was fitted."""
        points = self.probe.points(uv, cut_phi_deg)
        return replace(points, uv=points.uv.reshape(points.shape), distance_m=None, probe_q=0.0)

    def _plan_near(self, points: Points) -> Model:
        return self._plan_far(points)  # its models take their geometry from `uncoupled`

    def figures(self, state: Complexes) -> dict[str, Any]:
        return self._base.figures(state)

    def lacks_cross_term(self, state: Complexes) -> bool:
        return self.channels > 1 and self._base.lacks_cross_term(state)

    def drive(self, amplitude: Reals) -> Reals:
        return self._base.drive(amplitude)
