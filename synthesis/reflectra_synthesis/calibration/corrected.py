"""An antenna made to agree with the measured pattern of one state."""

from copy import copy

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.derived import DerivedAntenna
from reflectra_synthesis.arrays import Complexes, Reals
from reflectra_synthesis.calibration.interpolation import equivalent_sources, nearest_measured
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.models.model import Model


class CorrectedAntenna(DerivedAntenna):
    """Adds the difference between the field measured for a state z₀ and the one predicted.

    As much of it as the aperture could radiate is attributed to an error in each cell. The rest
    goes with (z₀ᴴz)/|z₀|², as in Broyden's update. Unlike a fixed term, both turn with the common
    phase, so a solver cannot take the difference for free gain.
    """

    def __init__(
        self, inner: Antenna, state: Complexes, directions: Complexes, field: Complexes
    ) -> None:
        """`field` (F, M) is co-polar, in the inner antenna's scale."""
        super().__init__(inner)
        self.inner, self.directions = inner, directions
        self.channels, self.measured_directions = inner.channels, inner.measured_directions
        difference, ideal = (
            field - inner.radiate(state, Points(directions))[:, 0],
            inner.uncoupled(Points(directions)),
        )
        sources = equivalent_sources(ideal, difference[:, None])[0]
        self.errors = sources / np.where(state == 0, np.inf, state)
        self.rest = difference - ideal.radiate(self.errors * state)[:, 0]
        self.overlap = state.conj() / (np.abs(state) ** 2).sum(axis=1, keepdims=True)

    def at_probe(self) -> Antenna:
        seen = self.inner.at_probe()
        return self if seen is self.inner else self.carried_to(seen)

    def in_far_field(self) -> Antenna:
        far = self.inner.in_far_field()
        return self if far is self.inner else self.carried_to(far)

    def carried_to(self, inner: Antenna) -> "CorrectedAntenna":
        """The same errors of the cells, on an `inner` antenna that is seen from elsewhere."""
        other = copy(self)
        other.inner, other.rest = inner, 0 * self.rest
        return other

    def calibration_warnings(self) -> list[str]:
        return self.inner.calibration_warnings()

    def contributions(self, u: float, v: float) -> Complexes:
        return self.inner.contributions(u, v)

    def reference_phase(self, u: float, v: float) -> Reals:
        return self.inner.reference_phase(u, v)

    def uncoupled(self, points: Points) -> Model:
        return self.inner.uncoupled(points)

    def _plan_far(self, points: Points) -> Model:
        return _CorrectedModel(self, points)


class _CorrectedModel(Model):
    def __init__(self, antenna: CorrectedAntenna, points: Points) -> None:
        super().__init__(antenna.count, points.shape)
        self._inner, self._ideal = antenna.inner._plan(points), antenna.uncoupled(points)
        self._errors, self._overlap = antenna.errors, antenna.overlap
        nearest, measured = nearest_measured(antenna.directions, points.uv)
        self._rest = antenna.rest[:, nearest] * (measured & (points.nearness_per_m == 0))

    def radiate(self, state: Complexes) -> Complexes:
        field = self._inner.radiate(state)
        field[..., 0, :] += self._ideal.radiate(self._errors * state)[..., 0, :]
        field[..., 0, :] += self._rest * (self._overlap * state).sum(axis=-1, keepdims=True)
        return field

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        co_polar = field_gradient[:, :1]
        on_errors = self._errors.conj() * self._ideal.adjoint(state, co_polar)
        on_rest = self._overlap.conj() * (self._rest.conj() * co_polar[:, 0]).sum(
            axis=1, keepdims=True
        )
        return np.asarray(self._inner.adjoint(state, field_gradient) + on_errors + on_rest)
