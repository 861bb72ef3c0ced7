"""A printed cell, whose matrices come from the built-in cell solver."""

from collections.abc import Sequence

import numpy as np

from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.cells.printed.axes import check_within
from reflectra_synthesis.cells.printed.cell import (
    ROTATION,
    SCALE,
    GeometryParameter,
    PrintedCell,
)
from reflectra_synthesis.cells.printed.motif import motif_of
from reflectra_synthesis.cells.printed.solver import CellSolver
from reflectra_synthesis.constants import SPEED_OF_LIGHT_M_S
from reflectra_synthesis.description.printed import DipolesSpec, PatchSpec
from reflectra_synthesis.threads import on_all_cores


class SolvedCell(PrintedCell):
    """With `turned`, a servo sets its rotation. `stretch` is how far its pitch may differ."""

    source = "cell solver"

    def __init__(
        self,
        spec: PatchSpec | DipolesSpec,
        wavenumbers: Sequence[float],
        pitch_m: Reals,
        *,
        turned: bool = False,
        stretch: float = 0.0,
    ) -> None:
        self.spec, self.wavenumbers, self.pitch_m = spec, wavenumbers, pitch_m
        self.motif = motif_of(spec)
        sizes = np.broadcast_to(spec.size_mm, 2) * 1e-3
        turns = (0.0, np.pi) if turned else np.radians(np.broadcast_to(spec.rotation_deg, 2))
        self.ranges = [
            *(GeometryParameter(name, *sizes) for name in self.motif.names),
            GeometryParameter(ROTATION, *turns),
            GeometryParameter(SCALE, 1 - stretch, 1 + stretch),
        ]
        self.parameters = tuple(each for each in self.ranges if each.low < each.high)
        self.solvers = [
            CellSolver(self.motif, spec.layers, k, pitch_m, spec.fineness) for k in wavenumbers
        ]

    @property
    def offsets_m(self) -> Reals:
        return self.motif.offsets_m

    def whole(self, geometry: Reals) -> Reals:
        """Geometry (D, N) with what is fixed filled in: the sizes, the rotation and the scale."""
        given = dict(zip(self.names, geometry, strict=True))
        return np.array(
            [given.get(each.name, np.full(geometry.shape[1], each.low)) for each in self.ranges]
        )

    def matrices(self, geometry: Reals, theta: Reals, phi: Reals) -> Complexes:
        for parameter, values in zip(self.parameters, geometry, strict=True):
            check_within(parameter.name, values, parameter.low, parameter.high)
        whole = self.whole(geometry)

        def solve(n: int) -> list[Complexes]:
            pitch_m, sizes_m = self.pitch_m * whole[-1, n], whole[:-2, [n]]
            return [
                s.solve(pitch_m, theta[n], phi[n], whole[-2, n], sizes_m)[0] for s in self.solvers
            ]

        return np.array(list(on_all_cores(solve, range(len(theta))))).swapaxes(0, 1)

    def warnings(self, geometry: Reals, theta: Reals, phi: Reals) -> list[str]:
        """Past a grating lobe's onset the matrices hold, but leave out the power in that lobe."""
        highest = max(self.wavenumbers)
        steps = 2 * np.pi / (highest * np.outer(self.pitch_m, self.whole(geometry)[-1]))
        u, v = np.abs(np.sin(theta) * np.array([np.cos(phi), np.sin(phi)]))
        lobed = np.minimum(np.hypot(u - steps[0], v), np.hypot(u, v - steps[1])) <= 1
        if not lobed.any():
            return []
        return [
            f"the pitch lets a grating lobe out at {highest * SPEED_OF_LIGHT_M_S / 2e9 / np.pi:g} "
            f"GHz for incidence at θ = {np.degrees(np.abs(theta[lobed]).min()):.1f}°: "
            "its power counts as loss, and the cell changes abruptly near its onset"
        ]

    def outlines(self, geometry: Reals) -> dict[int, Reals]:
        whole, layers = self.whole(geometry), self.motif.layers
        corners = self.motif.corners_m(whole[:-2], whole[-2])
        return {int(layer) + 1: corners[:, layers == layer] for layer in np.unique(layers)}
