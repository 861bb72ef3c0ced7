"""Scalar antennas: identical elements, each with its own weight and position."""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.elements import FileElement, fed_element, reflecting_cell
from reflectra_synthesis.antenna.feeds import illuminate
from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.cells.cell import Cell
from reflectra_synthesis.description.antenna import AntennaSpec
from reflectra_synthesis.description.quantities import listed
from reflectra_synthesis.directions import unit_vectors
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.geometry.layout import Layout
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.geometry.pose import IN_PLANE, feed_vector
from reflectra_synthesis.geometry.probe import Nearness, probe_rays, probe_waves
from reflectra_synthesis.models.model import Model
from reflectra_synthesis.models.products import Product, phasors, plan_product

_MIN_SINGLE_ENTRIES = 2**21  # smaller problems are quick enough in double precision
_SINGLE_TOLERANCE = 2e-5


class ArrayAntenna(Antenna):
    """A reflectarray under its feed, or a directly fed array."""

    def __init__(self, spec: AntennaSpec, layout: Layout, cell: Cell) -> None:
        super().__init__(layout, np.array(spec.frequencies_ghz) * 1e9, cell)
        k = self.wavenumbers
        self._spec = spec
        self.direct = spec.feed is None
        self.weights: Complexes  # (F, N)
        if spec.feed is None:
            share = layout.amplitude / np.linalg.norm(layout.amplitude)
            self.weights = np.tile(share.astype(complex), (len(k), 1))
            self.radiator = fed_element(spec.element, k)
        else:
            area = self._area_m2
            self.weights = layout.amplitude * illuminate(spec.feed, layout.positions_m, area, k)
            self.radiator = reflecting_cell(area, k)
        # The size of source that an element's pattern implies, which bounds how fast it varies.
        self.element_radius_m = 0.0
        if element := spec.element:
            disc_m = (element.aperture_radius_mm or 0.0) * 1e-3
            self.element_radius_m = disc_m or self._radius_of(max(listed(element.q or 0.0)))
        self.from_file = FileElement(element.pattern) if element and element.pattern else None
        self.models_near_field = not (self.from_file or spec.patterns)
        if self.from_file:
            self.pattern_key = "antenna.element.pattern"
            self.element_radius_m = self._radius_of(max(self.from_file.peak_gain / 4, 2))
            if spec.dish or spec.conformal:
                self.from_file.require_front()

    def _radius_of(self, q: float) -> float:
        return float(4 * np.sqrt(max(q, 0)) / self.wavenumbers.max())

    @property
    def incident(self) -> Complexes:
        return self.weights

    @property
    def _area_m2(self) -> float:
        return self.layout.area_m2 or float(np.pi / self.wavenumbers.max()) ** 2

    def incident_at(self, turns: Reals) -> Complexes:
        if (feed := self._spec.feed) is None:
            return super().incident_at(turns)
        lit = illuminate(feed, self.positions_m, self._area_m2, self.wavenumbers, turns)
        return self.layout.amplitude * lit

    def reaches(self, points: Points) -> Flags:
        reached = self.known(points.uv)
        if self.from_file and not (points.is_far or self._spec.conformal):
            # A file of far fields may not cover the angles at which the elements see a near point.
            for m in np.flatnonzero(reached & (points.nearness_per_m > 0)):
                point = points[int(m)]
                rays = probe_rays(self.positions_m, point.unit_vectors, point.nearness_per_m)
                reached[m] = self.from_file.known(rays).all()
        if points.feed_fixed_in_room and self._spec.feed:
            reached &= self.probe.pose(points.uv, points.cut_phi_deg).reached
            reached &= (self.probe.turns(points) @ feed_vector(self._spec.feed))[:, 2] > IN_PLANE
        return reached

    def with_feed_moved(self, shift_m: Reals) -> Self:
        feed = self._spec.feed
        if feed is None or feed.place_mm is None or not shift_m.any():
            return self
        feed = feed.moved_to((feed.place_mm + shift_m * 1e3).tolist())
        moved = type(self)(self._spec.model_copy(update={"feed": feed}), self.layout, self.cell)
        moved.probe = self.probe
        return moved

    @property
    def feed_place_m(self) -> Reals | None:
        place_mm = self._spec.feed.place_mm if self._spec.feed else None
        return None if place_mm is None else np.array(place_mm) * 1e-3

    def element_field(self, rays: Reals) -> Complexes:
        """(1 or F, ..., 1 or N): each element's own pattern along unit vectors (..., 1 or N, 3)."""
        return self.from_file(rays) if self.from_file else self._common_field(rays[..., 2]) + 0j

    def known(self, directions: Complexes) -> Flags:
        if self.from_file is None or self._spec.conformal:
            return super().known(directions)
        return self.from_file.known(unit_vectors(directions.real, directions.imag))

    def _common_field(self, cosine: Reals) -> Reals:
        field = self.radiator(cosine.clip(0, 1).ravel())
        return field.reshape(len(field), *cosine.shape)

    def faces(self, rays: Reals) -> Flags:
        """(..., 1 or N): whether each ray is in front of its element."""
        return np.asarray(rays[..., 2] > 0)

    def paths(
        self, toward: Reals, nearness_per_m: Nearness = 0.0, pivot_m: float = 0.0
    ) -> Complexes:
        places = self.positions_m - [0, 0, pivot_m]
        pattern = self.element_field(probe_rays(places, toward, nearness_per_m))
        return (pattern * probe_waves(places, toward, nearness_per_m, self.wavenumbers))[:, None]

    def radiated(self, state: Complexes) -> Reals:
        """(F,): the gain summed over the front half of the sky, as a share of the whole sphere."""
        size = np.linalg.norm(np.ptp(self.positions_m, axis=0)) + 2 * self.element_radius_m
        count = int(self.wavenumbers.max() * size / 2) + 24
        nodes, weights = np.polynomial.legendre.leggauss(count)
        theta = np.pi / 4 * (nodes + 1)
        ring = np.exp(2j * np.pi * np.arange(3 * count) / (3 * count))
        field = self.radiate(state, Points(np.outer(np.sin(theta), ring)))[:, 0]
        gain = (np.abs(field.reshape(len(field), count, -1)) ** 2).mean(axis=-1)
        return np.asarray(gain @ (weights * np.sin(theta)) * np.pi / 8)

    def _plan_far(self, points: Points) -> Model:
        return ArrayModel(self, points)

    def radiate(self, state: Complexes, points: Points) -> Complexes:
        model = self._plan(points)
        model.uses = state.size // (state.shape[-2] * self.count)
        return model.radiate(state)

    def reference_phase(self, u: float, v: float) -> Reals:
        # By geometry alone, which holds where an element's pattern has a null too.
        paths = self.positions_m @ unit_vectors(np.array(u), np.array(v))
        return np.asarray(-np.angle(self.weights) - self.wavenumbers[:, None] * paths)

    def steering_terms(self, row: int) -> Reals | None:
        terms = [*(self.wavenumbers[row] * self.positions_m.T), np.angle(self.weights[row])]
        return -np.array(terms)

    def drive(self, amplitude: Reals) -> Reals:
        factor = super().drive(amplitude)
        if not self.direct:
            return factor
        # The feed network shares out one unit of power, whatever the amplitudes.
        return np.asarray(factor / np.linalg.norm(factor * self.weights[0], axis=-1, keepdims=True))


class ArrayModel(Model):
    """The far field of like elements: one product for each frequency, times their pattern."""

    def __init__(self, antenna: ArrayAntenna, points: Points) -> None:
        super().__init__(antenna.count, points.shape)
        directions = points.unit_vectors
        self._antenna, self._directions = antenna, directions
        self._weights = antenna.weights
        file = antenna.from_file
        self._pattern = file(directions) if file else antenna.radiator(directions[:, 2])

    @cached_property
    def _products(self) -> list[Product]:
        return [plan_product(*points, uses=self.uses) for points in self._points()]

    @cached_property
    def _single(self) -> list[tuple[Product, Complexes, Complexes, float]]:
        """For each frequency: a product, weights and pattern, and the least peak to trust."""
        patterns = np.broadcast_to(self._pattern, (len(self._weights), len(self._directions)))
        return [
            (
                plan_product(*points, _SINGLE_TOLERANCE, kind=np.complex64),
                weights.astype(np.complex64),
                pattern.astype(np.complex64),
                1.5 * float(np.linalg.norm(weights) * np.abs(pattern).max()),
            )
            for points, weights, pattern in zip(
                self._points(), self._weights, patterns, strict=True
            )
        ]

    def _points(self) -> Iterator[tuple[Reals, Reals]]:
        for k in self._antenna.wavenumbers:
            yield self._antenna.positions_m, k * self._directions

    def _ideal_field(self, phase_deg: Reals) -> Complexes:
        rows, size = len(self._weights), len(self._directions)
        if self.count * size < _MIN_SINGLE_ENTRIES or len(phase_deg) not in (1, rows):
            return super()._ideal_field(phase_deg)
        turns = phase_deg * (1 / 360)
        turns -= np.rint(turns)  # before rounding to single, which would lose a large phase
        state = phasors(turns * (2 * np.pi))
        field = np.empty((rows, size), dtype=complex)
        for f, (product, weights, pattern, least) in enumerate(self._single):
            sums = product.forward(state[f % len(state)] * weights)
            sums *= pattern
            # Errors go with the level over the whole sky, which is the weights' norm. They are
            # not small beside a field that is all low sidelobes.
            parts = sums.view(sums.real.dtype)
            if parts.max() < least and -parts.min() < least:
                return super()._ideal_field(phase_deg)
            field[f] = sums
        return field

    def columns(self) -> Complexes:
        paths = self._directions @ self._antenna.positions_m.T
        waves = np.exp(1j * self._antenna.wavenumbers[:, None, None] * paths)
        return np.asarray(waves * self._weights[:, None] * self._pattern[..., None])[:, None]

    def radiate(self, state: Complexes) -> Complexes:
        if state.shape[-2] not in (1, len(self._products)):
            raise InputError(
                f"{state.shape[-2]} sets of phases for {len(self._products)} frequencies"
            )
        sources = self._weights * state
        sums = [product.forward(sources[..., f, :]) for f, product in enumerate(self._products)]
        return (np.stack(sums, axis=-2) * self._pattern)[..., None, :]

    def adjoint(self, state: Complexes, field_gradient: Complexes) -> Complexes:
        sums = field_gradient[:, 0] * self._pattern.conj()
        back = [product.adjoint(row) for product, row in zip(self._products, sums, strict=True)]
        return np.asarray(self._weights.conj() * back)

    def adjoint_each(
        self, state: Complexes, row: int, channels: Integers, places: Integers, weights: Complexes
    ) -> Complexes:
        waves = self._antenna.wavenumbers[row] * self._directions[places]
        each = phasors(-waves @ self._antenna.positions_m.T)
        each *= (weights * self._pattern[row % len(self._pattern), places].conj())[:, None]
        each *= self._weights[row].conj()
        return each
