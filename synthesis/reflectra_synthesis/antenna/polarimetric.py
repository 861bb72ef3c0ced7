"""Reflectarrays analysed in both polarisations, with a 2 × 2 matrix for each cell."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.aperture import Aperture, FarField
from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.geometry.probe import Nearness
from reflectra_synthesis.models.model import Model

Harmonics = dict[int, Complexes]  # an order h, and the sources (rows, groups, 4, N) that go as z^h
_NO_LEAK = 1e-6  # of the incident field: the rounding of a cell's table


class PolarimetricAntenna(Antenna):
    """Ideal cells: mirrors with a phase, or half-wave plates that turn by ψ for a phase of 2ψ.

    It has a row for each frequency and polarisation, where other antennas have one per frequency.
    """

    channels = 2
    polarimetric = True

    def __init__(self, scalar: Antenna, aperture: Aperture) -> None:
        rows = np.repeat(scalar.frequencies_hz, len(aperture.polarizations))
        super().__init__(scalar.layout, rows, scalar.cell)
        self.probe = scalar.probe
        self._scalar, self.aperture, self.satellite = scalar, aperture, scalar.satellite
        self.polarizations = list(aperture.polarizations) * len(scalar.frequencies_hz)

    @property
    def scalar(self) -> Antenna:
        return self._scalar

    @property
    def orders(self) -> Sequence[int]:
        return list(self.harmonics)

    @cached_property
    def harmonics(self) -> Harmonics:
        return {h: self.aperture.sources(matrices) for h, matrices in self._series().items()}

    def _series(self) -> dict[int, Complexes]:
        """The matrices (1 or F, N, 2, 2) that go with each power of a cell's state."""
        every = np.ones((1, self.count, 1, 1), dtype=complex)
        if not self.aperture.keep_hand:
            return {1: every * np.eye(2, dtype=complex)}
        wanted = self.aperture.jones[0, 0]
        return {1: every * np.outer(wanted, wanted), -1: every * np.outer(wanted, wanted).conj()}

    def matrices(self, state: Complexes) -> Complexes:
        """(1 or F, N, 2, 2), for a state that all polarisations share."""
        z = state[:: len(self.aperture.polarizations)]
        return np.asarray(sum(m * _power(z, h)[..., None, None] for h, m in self._series().items()))

    @property
    def incident(self) -> Complexes:
        return np.repeat(self.scalar.incident, len(self.aperture.polarizations), axis=0)

    def _plan_far(self, points: Points) -> Model:
        return HarmonicModel(self.harmonics, FarField(self.aperture, points), points.shape)

    def _plan_near(self, points: Points) -> Model:
        return self._plan_far(points)  # `FarField` takes near points too

    def uncoupled(self, points: Points) -> Model:
        return HarmonicModel({1: self.harmonics[1]}, FarField(self.aperture, points), points.shape)

    def leakage(self, points: Points) -> Model:
        return LeakageModel(self.plan(points), self.uncoupled(points))

    def cell_fields(
        self,
        toward: Reals,
        nearness_per_m: Nearness,
        pivot_m: float,
        scalar: Antenna,
        orders: Sequence[int] = (1,),
    ) -> Complexes:
        """The far fields, times the change that the probe and feed make in the scalar model."""
        far = FarField(self.aperture, Points(toward[:, 0] + 1j * toward[:, 1]))
        fields = far.columns(np.array([self.harmonics[order] for order in orders]))
        there = scalar.cell_fields(toward, nearness_per_m, pivot_m, scalar)[0]
        nominal = self.scalar.cell_fields(toward, 0.0, 0.0, self.scalar)[0]
        factor = there / np.where(np.abs(nominal) > 1e-12, nominal, np.inf)
        return np.asarray(fields * np.repeat(factor, len(self.aperture.polarizations), axis=0))

    def contributions(self, u: float, v: float) -> Complexes:
        far = FarField(self.aperture, Points(np.array([complex(u, v)])))
        return far.contributions(self.harmonics[1], 0)

    def efficiency(self, state: Complexes) -> Reals:
        return 1 - self.aperture.absorbed(self.matrices(state))

    def lacks_cross_term(self, state: Complexes) -> bool:
        crossed, sent = self.aperture.jones[:, 1].conj(), self.aperture.sent
        leak = np.einsum("pi,fnij,pj->fpn", crossed, self.matrices(state), sent)
        return bool(np.abs(leak).max() < _NO_LEAK)

    def figures(self, state: Complexes) -> dict[str, object]:
        caught = (np.abs(self.aperture.waves) ** 2).sum(axis=(2, 3)).ravel()[self.middle]
        return {"spillover_db": float(-10 * np.log10(np.clip(caught, 1e-30, 1)) + 0.0)}


def _power(z: Complexes, order: int) -> Complexes:
    """z turned `order` times as far, at its own magnitude: so a dead cell gives nothing."""
    return z if order == 1 else np.asarray(np.abs(z) * np.exp(1j * order * np.angle(z)))


class HarmonicModel(Model):
    """The far field of sources that are a Fourier series in each cell's phase."""

    def __init__(self, harmonics: Harmonics, far: FarField, shape: tuple[int, ...]) -> None:
        super().__init__(harmonics[1].shape[-1], shape)
        self._harmonics, self._far = harmonics, far

    def radiate(self, state: Complexes) -> Complexes:
        if state.shape[-2] not in (1, rows := len(self._harmonics[1])):
            raise InputError(
                f"{state.shape[-2]} sets of phases for {rows} frequencies and polarisations"
            )
        terms = (s * _power(state, h)[..., None, None, :] for h, s in self._harmonics.items())
        return self._far.forward(np.asarray(sum(terms)))

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        on_sources, unit = self._far.adjoint(field_gradient).conj(), np.exp(1j * np.angle(state))
        gradient = np.zeros((len(on_sources), self.count), dtype=complex)
        for order, sources in self._harmonics.items():
            own = np.einsum("rgcn,rgcn->rn", on_sources, sources) * unit**order
            gradient += own.real - 1j * order * own.imag  # outward, and around the circle
        return np.asarray(gradient * unit)

    def adjoint_each(
        self, state: Complexes, row: int, channels: Integers, places: Integers, weights: Complexes
    ) -> Complexes:
        unit = np.exp(1j * np.angle(state[row % len(state)]))
        # How the sources change as the state goes outward, and around the circle.
        terms = ((s[row] * unit**h)[..., None] * [1, 1j * h] for h, s in self._harmonics.items())
        own = self._far.entries(np.asarray(sum(terms), dtype=np.complex64), row, channels, places)
        slopes = (own * weights.conj().astype(own.dtype)[:, None, None]).real
        return np.asarray((slopes[..., 0] + 1j * slopes[..., 1]) * unit.astype(np.complex64))


class LeakageModel(Model):
    """The cross-polar field, and the part of the co-polar field that is not linear in the state."""

    def __init__(self, whole: Model, linear: Model) -> None:
        super().__init__(whole.count, whole.shape)
        self._whole, self._linear = whole, linear

    def radiate(self, state: Complexes) -> Complexes:
        field = self._whole.radiate(state)
        field[..., 0, :] -= self._linear.radiate(state)[..., 0, :]
        return field

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        linear = self._linear.adjoint(state, field_gradient[:, :1])
        return self._whole.adjoint(state, field_gradient) - linear
