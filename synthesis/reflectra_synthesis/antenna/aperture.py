"""A reflectarray's vector fields: a polarised feed, and the equivalent currents that radiate.

There is one row for each frequency and polarisation, with polarisation changing faster.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from reflectra_synthesis.antenna.feeds import illuminate_parts
from reflectra_synthesis.antenna.polarisation import ORTHOGONAL, Z_AXIS, ludwig3
from reflectra_synthesis.arrays import Complexes, Integers, Reals
from reflectra_synthesis.description.antenna import Polarization
from reflectra_synthesis.description.horn import FeedSpec
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.patterns.ludwig import jones
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.geometry.pose import feed_vector
from reflectra_synthesis.geometry.probe import probe_taper, probe_waves
from reflectra_synthesis.models.model import MatrixModel
from reflectra_synthesis.models.products import Product, phasors, plan_product


@dataclass(frozen=True, eq=False)
class Aperture:
    """Cells under a feed. Where x and y act at different `offsets_m`, they make two groups.

    Polarisations name the beam. Mirror-like cells reverse the hand, so the feed has the other one,
    unless the cells `keep_hand`.
    """

    feed: FeedSpec
    positions_m: Reals
    amplitude: Reals
    area_m2: float | Reals
    wavenumbers: Reals
    polarizations: tuple[Polarization, ...]
    offsets_m: Reals
    keep_hand: bool

    @cached_property
    def jones(self) -> Complexes:
        """(P, 2, 2): the x and y parts of each co-polar field, and of its cross-polar field."""
        return np.array([[jones(name), jones(ORTHOGONAL[name])] for name in self.polarizations])

    @cached_property
    def groups_m(self) -> Reals:
        return self.offsets_m if np.ptp(self.offsets_m, axis=0).any() else self.offsets_m[:1]

    @property
    def sent(self) -> Complexes:
        """(P, 2): the x and y parts of what the feed sends along its axis."""
        return self.jones[:, 0].conj() if self.keep_hand else self.jones[:, 0]

    @cached_property
    def waves(self) -> Complexes:
        """(F, P, 2, N): the power wave that meets each cell, in x and in y."""
        waves = []
        for places in self._places():
            rays, axis = _rays(self.feed, places)
            parts = np.einsum("ink,jnk->ijn", ludwig3(rays, -Z_AXIS), ludwig3(rays, axis))
            caught = illuminate_parts(self.feed, places, self.area_m2, self.wavenumbers, self.sent)
            waves.append(np.einsum("ijn,fpjn->fpin", self.amplitude * parts, caught))
        return np.stack([waves[0][:, :, 0], waves[-1][:, :, 1]], axis=2)

    @cached_property
    def _currents(self) -> Reals:
        """(groups, 4, 2, N): the tangential E and ηH, times the area, of a wave that leaves."""
        currents = []
        for places in self._places():
            mirrored = _rays(self.feed, places)[0] * [1, 1, -1]
            electric = ludwig3(mirrored, Z_AXIS)
            fields = np.concatenate([electric[..., :2], np.cross(mirrored, electric)[..., :2]], -1)
            currents.append(fields.transpose(2, 0, 1) * np.sqrt(self.area_m2 / mirrored[:, 2]))
        return np.array(currents)

    def _places(self) -> list[Reals]:
        return [self.positions_m + np.append(offset, 0) for offset in self.groups_m]

    @cached_property
    def incidence(self) -> tuple[Reals, Reals]:
        """θ and φ of the feed, as each cell sees it."""
        centres = self.positions_m + np.append(self.offsets_m.mean(axis=0), 0)
        x, y, z = -_rays(self.feed, centres)[0].T
        return np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)

    def moved_to(self, positions_m: Reals, scale: Reals | float = 1.0) -> "Aperture":
        """With each cell elsewhere, and its sides so many times as long."""
        return replace(self, positions_m=positions_m, area_m2=self.area_m2 * scale**2)

    def sources(self, matrices: Complexes) -> Complexes:
        """Matrices (..., 1 or F, N, 2, 2) to sources (..., rows, groups, 4, N)."""
        leaving = np.moveaxis(matrices, -3, -1)[..., None, :, :, :] * self.waves[:, :, None]
        if len(self._currents) == 1:
            leaving = leaving.sum(axis=-2, keepdims=True)
        sources = sum(self._currents[:, :, i] * leaving[..., i, :, None, :] for i in (0, 1))
        return np.reshape(sources, (*leaving.shape[:-5], -1, *self._currents[:, :, 0].shape))

    def adjoint(self, source_gradient: Complexes) -> Complexes:
        """From sources (rows, groups, 4, N) back to matrices (F, N, 2, 2)."""
        on_sources = source_gradient.reshape(*self.waves.shape[:2], *source_gradient.shape[1:])
        on_leaving = np.einsum("fpgcn,gcin->fpign", on_sources, self._currents)
        on_matrices = (on_leaving * self.waves[:, :, None].conj()).sum(axis=1)
        return np.asarray(np.moveaxis(on_matrices, -1, 1))

    def absorbed(self, matrices: Complexes) -> Reals:
        """(rows,): the share of the feed's power lost in cells of matrices (F, N, 2, 2)."""
        leaving = np.einsum("fnij,fpjn->fpin", matrices, self.waves)
        lost = np.abs(self.waves) ** 2 - np.abs(leaving) ** 2
        return np.asarray(lost.sum(axis=(2, 3)).ravel())


def _rays(feed: FeedSpec, places_m: Reals) -> tuple[Reals, Reals]:
    """The direction of travel at each place, and that of the feed's axis."""
    if feed.place_mm is None:
        axis = -feed_vector(feed)
        return np.tile(axis, (len(places_m), 1)), axis
    rays = (
        np.vstack([np.array(feed.aim_mm or [0, 0, 0]) * 1e-3, places_m])
        - np.array(feed.place_mm) * 1e-3
    )
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    return rays[1:], rays[0]


class FarField:
    """Love's equivalence: from an aperture's sources to co- and cross-polar fields (rows, 2, M).

    At a near point, each cell has its own path, and the polarisation of the point's direction.
    """

    def __init__(self, aperture: Aperture, points: Points) -> None:
        if points.feed_fixed_in_room:
            raise InputError("polarimetric analysis has no model of a feed fixed in the room")
        self._points, self._wavenumbers = points, aperture.wavenumbers
        self._positions_m, k = aperture.positions_m, aperture.wavenumbers
        directions = points.unit_vectors
        self.waves = k[:, None, None] * directions  # (F, M, 3)
        probes = np.einsum("pci,imk->pcmk", aperture.jones.conj(), ludwig3(directions, Z_AXIS))
        on_electric, on_magnetic = (
            np.cross(np.cross(directions, probes), Z_AXIS),
            np.cross(Z_AXIS, probes),
        )
        parts = np.concatenate([on_electric[..., :2], on_magnetic[..., :2]], axis=-1).swapaxes(2, 3)
        visible = np.abs(points.uv) <= 1 + 1e-9
        # Each source's part in each channel is (P, 2, 4, M), times its group's (F, groups, M).
        self.parts = parts * visible / (2 * np.sqrt(np.pi))
        self.shifts = k[:, None, None] * np.exp(
            1j * aperture.groups_m @ self.waves[..., :2].swapaxes(1, 2)
        )

    @cached_property
    def _products(self) -> Sequence["Product | _NearProduct"]:
        if self._points.is_far:
            return [plan_product(self._positions_m, waves) for waves in self.waves]
        count, size = len(self._positions_m), len(self._points)
        return [
            _NearProduct(partial(self._cell_waves, slice(f, f + 1)), count, size)
            for f in range(len(self.waves))
        ]

    def _cell_waves(self, frequencies: slice, places: int | slice | Integers) -> Complexes:
        """(F, M, N): the wave from each cell to some of the points, relative to the origin's."""
        points, k = self._points[places], self._wavenumbers[frequencies]
        geometry = self._positions_m, points.unit_vectors, points.nearness_per_m
        waves = probe_waves(*geometry, k)
        if points.is_far:
            return waves
        # A cell of a flat array sees the point at cos θ · R/r, and its field goes as the root.
        return np.asarray(waves * np.sqrt(np.abs(waves)) * probe_taper(*geometry, points.probe_q))

    def forward(self, sources: Complexes) -> Complexes:
        batch, fields = sources.shape[:-4], []
        sources = sources.reshape(*batch, len(self.waves), -1, *sources.shape[-3:])
        for f, product in enumerate(self._products):
            sums = (product.forward(sources[..., f, :, :, :, :]) * self.shifts[f, :, None]).sum(-3)
            fields.append((self.parts * sums[..., None, :, :]).sum(axis=-2))
        return np.concatenate(fields, axis=-3)

    def adjoint(self, field_gradient: Complexes) -> Complexes:
        channels, backs = field_gradient.shape[1], []
        by_frequency = field_gradient.reshape(
            len(self.waves), -1, channels, 1, field_gradient.shape[2]
        )
        for product, gradient, shifts in zip(
            self._products, by_frequency, self.shifts, strict=True
        ):
            sums = (self.parts[:, :channels].conj() * gradient).sum(axis=1)[:, None] * shifts[
                :, None
            ].conj()
            back = [product.adjoint(row) for row in sums.reshape(-1, sums.shape[-1])]
            backs.append(np.reshape(back, (*sums.shape[:-1], -1)))
        return np.concatenate(backs)

    def entries(
        self, sources: Complexes, row: int, channels: Integers, places: Integers
    ) -> Complexes:
        """(K, N, S): what each cell adds to K entries of a row, for its sources (groups, 4, N, S).

        It has the precision of the sources.
        """
        f, p = divmod(row, len(self.parts))
        parts = self.shifts[f].T[places, :, None] * self.parts[p, channels, :, places][:, None]
        own = parts.reshape(len(places), -1).astype(sources.dtype) @ sources.reshape(
            parts[0].size, -1
        )
        own = own.reshape(len(places), *sources.shape[2:])
        if self._points.is_far:
            own *= phasors(self.waves[f, places] @ self._positions_m.T, sources.dtype)[..., None]
        else:
            own *= self._cell_waves(slice(f, f + 1), places)[0, ..., None]
        return np.asarray(own)

    def columns(self, sources: Complexes) -> Complexes:
        """(..., rows, 2, M, N): the field of each cell's sources (..., rows, groups, 4, N)."""
        lead = sources.shape[:-4]
        sources = sources.reshape(*lead, len(self.waves), -1, *sources.shape[-3:])
        own = np.einsum("...fpgsn,pcsm,fgm->...fpcmn", sources, self.parts, self.shifts)
        own = own * self._cell_waves(slice(None), slice(None))[:, None, None]
        return np.asarray(own.reshape(*lead, -1, *own.shape[-3:]))

    def contributions(self, sources: Complexes, place: int) -> Complexes:
        """(..., rows, N): the co-polar field that each cell's sources add in one direction."""
        sources = sources.reshape(*sources.shape[:-4], len(self.waves), -1, *sources.shape[-3:])
        own = np.einsum(
            "...fpgcn,pc,fg->...fpn", sources, self.parts[:, 0, :, place], self.shifts[..., place]
        )
        own = own * self._cell_waves(slice(None), place)
        return np.asarray(own.reshape(*own.shape[:-3], -1, own.shape[-1]))


class _NearProduct:
    """The sum over N cells at M points, from their waves (1, M, N) for any slice of the points."""

    def __init__(self, waves: Callable[[slice], Complexes], count: int, size: int) -> None:
        self._model = MatrixModel(lambda part: waves(part)[:, None], count, (size,))

    def forward(self, sources: Complexes) -> Complexes:
        return self._model.radiate(sources[..., None, :])[..., 0, 0, :]

    def adjoint(self, sums: Complexes) -> Complexes:
        return np.asarray(self._model.adjoint(sums, sums[None, None])[0])
