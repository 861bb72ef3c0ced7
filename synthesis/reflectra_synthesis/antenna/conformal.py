"""Directly fed arrays whose elements differ: in pointing, in q, or by tabulated patterns."""

from typing import Any

import numpy as np

from reflectra_synthesis.antenna.elements import cosine_field
from reflectra_synthesis.antenna.embedded import EmbeddedFiles, EmbeddedPatterns
from reflectra_synthesis.antenna.scalar import ArrayAntenna
from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.description.antenna import AntennaSpec
from reflectra_synthesis.description.pattern import PatternData
from reflectra_synthesis.directions import unit_vectors, visible_grid
from reflectra_synthesis.formats.patterns.interpolation import angles_of
from reflectra_synthesis.geometry.layout import Layout
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.models.model import MatrixModel, Model


class MixedElementArray(ArrayAntenna):
    """The elements have no common pattern to factor out of the sum, so the model is a matrix."""

    def _plan_far(self, points: Points) -> Model:
        toward = points.unit_vectors
        weights = self.weights[:, None, None]
        return MatrixModel(
            lambda part: self.paths(toward[part]) * weights, self.count, points.shape
        )


class ConformalArray(MixedElementArray):
    """Each element has the common pattern, or its own cos^q, about its own normal."""

    def __init__(self, spec: AntennaSpec, layout: Layout, cell: Cell) -> None:
        super().__init__(spec, layout, cell)
        rows = spec.elements or []
        self._normals = np.array([row.normal for row in rows])
        self._q = np.array([row.q for row in rows], dtype=float)  # NaN where it is not given
        self._own = ~np.isnan(self._q)
        sharpest = float(self._q[self._own].max(initial=0))
        self.element_radius_m = max(self.element_radius_m, self._radius_of(sharpest))

    def element_field(self, rays: Reals) -> Complexes:
        cosine = (rays * self._normals).sum(axis=-1)
        own = cosine_field(cosine.clip(0, 1), np.nan_to_num(self._q))
        if self.from_file:
            turned = self.from_file(_own_frames(rays, self._normals))
            return np.where(self._own, own * self.faces(rays), turned)
        field = np.where(self._own, own, self._common_field(cosine))
        isotropic = ~self._own & (self._spec.element is None)
        return np.asarray(field * (self.faces(rays) | isotropic) + 0j)

    def faces(self, rays: Reals) -> Flags:
        return np.asarray((rays * self._normals).sum(axis=-1) > -1e-12)

    def reference_phase(self, u: float, v: float) -> Reals:
        phase = super().reference_phase(u, v)
        if self.from_file:
            phase -= np.angle(self.element_field(unit_vectors(np.array([u]), np.array([v]))))
        return phase

    def steering_terms(self, row: int) -> Reals | None:
        return None if self.from_file else super().steering_terms(row)


def _own_frames(rays: Reals, normals: Reals) -> Reals:
    """Rays (..., 1 or N, 3) as seen by elements, each tilted straight from +z to its normal."""
    theta, phi = angles_of(normals)
    hinge = np.column_stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)])
    cosine, sine = np.cos(theta)[:, None], np.sin(theta)[:, None]
    along = (rays * hinge).sum(axis=-1, keepdims=True) * hinge
    return np.asarray(along + (rays - along) * cosine - np.cross(hinge, rays) * sine)


class TabulatedArray(MixedElementArray):
    """Each element has the embedded pattern that a table gives it, or that it has in `like`."""

    def __init__(
        self, spec: AntennaSpec, layout: Layout, cell: Cell, like: "TabulatedArray | None" = None
    ) -> None:
        super().__init__(spec, layout, cell)
        self._patterns: EmbeddedFiles | EmbeddedPatterns
        if like:
            self._patterns = like._patterns
            return
        self._patterns = (
            EmbeddedFiles(spec.patterns, spec.patterns_origin, self.positions_m)
            if isinstance(spec.patterns, PatternData)
            else EmbeddedPatterns(spec, self.positions_m)
        )

    def element_field(self, rays: Reals) -> Complexes:
        # The table holds far fields, so a near probe takes them all along its mean bearing.
        toward = rays.mean(axis=-2)
        return self._patterns.at(toward[..., 0] + 1j * toward[..., 1])

    def known(self, directions: Complexes) -> Flags:
        return self._patterns.covers(directions)

    def reference_phase(self, u: float, v: float) -> Reals:
        return np.asarray(-np.angle(self.contributions(u, v)))

    def steering_terms(self, row: int) -> None:
        return None

    def figures(self, state: Complexes) -> dict[str, Any]:
        return {"patterns_cover_percent": float(100 * self.known(visible_grid(101)).mean())}
