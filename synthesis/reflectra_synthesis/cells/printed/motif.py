"""The metal of a printed cell: rectangles whose sides follow one or two sizes."""

from dataclasses import dataclass

import numpy as np

from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.description.printed import DipolesSpec, PatchSpec


@dataclass(frozen=True)
class Motif:
    """R rectangles, before any rotation. Their sides are `fixed_m` plus sizes times `shares`."""

    names: tuple[str, ...]  # of the S sizes
    layers: Integers  # (R,), from 0 for the top of the lowest layer
    centres_m: Reals  # (R, 2)
    fixed_m: Reals  # (R, 2)
    shares: Reals  # (S, R, 2)

    def sides_m(self, sizes_m: Reals) -> Reals:
        """(S, ...) to (..., R, 2)."""
        return np.asarray(self.fixed_m + np.tensordot(sizes_m, self.shares, (0, 0)))

    def corners_m(self, sizes_m: Reals, rotation: Reals) -> Reals:
        """Sizes (S, N) and rotations (N,) to corners (N, R, 4, 2), counter-clockwise."""
        signs = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
        corners = self.centres_m[:, None] + self.sides_m(sizes_m)[:, :, None] * signs
        turned = (corners @ np.array([1, 1j])) * np.exp(1j * rotation)[:, None, None]
        return np.stack([turned.real, turned.imag], axis=-1)

    def gaps_m(self, sides_m: Reals, pitch_m: Reals, rotation: float) -> Reals:
        """(G,) for sides (G, R, 2): the least gap within a layer, or to a rectangle's repeat."""
        cos, sin = abs(np.cos(rotation)), abs(np.sin(rotation))
        outer = (pitch_m - sides_m @ [[cos, sin], [sin, cos]]).min(axis=(1, 2))
        a, b = np.nonzero(np.triu(self.layers[:, None] == self.layers, 1))
        inner = np.abs(self.centres_m[a] - self.centres_m[b]) - (sides_m[:, a] + sides_m[:, b]) / 2
        return np.asarray(np.minimum(outer, inner.max(axis=2).min(axis=1, initial=np.inf)))

    @property
    def offsets_m(self) -> Reals:
        """(2, 2): the centre of the metal that reflects x, and of the metal that reflects y."""
        lengths = self.shares.sum(axis=0).T
        if not lengths.any(axis=1).all():
            lengths = np.tile(lengths.sum(axis=0), (2, 1))
        return np.asarray(lengths @ self.centres_m / lengths.sum(axis=1, keepdims=True))

    @property
    def repeats_every_half_turn(self) -> bool:
        shapes = np.column_stack([self.layers, self.fixed_m, *self.shares])
        alike = np.isclose(shapes[:, None], shapes).all(axis=2)
        opposite = np.isclose(self.centres_m[:, None], -self.centres_m).all(axis=2)
        return bool(np.any(alike & opposite, axis=1).all())


def motif_of(spec: PatchSpec | DipolesSpec) -> Motif:
    top = len(spec.layers) - 1
    if isinstance(spec, PatchSpec):
        scales = np.array([1, spec.under] if spec.under else [1], dtype=float)
        lengths = np.outer(scales, [1, spec.aspect])
        layers, centres, fixed = top - np.arange(len(scales)), 0 * lengths, 0 * lengths
        apart = not spec.square
    else:
        along = np.array([[d.along == "x", d.along == "y"] for d in spec.dipoles])
        lengths = along * np.array([[d.length] for d in spec.dipoles])
        fixed = ~along * np.array([[d.width_mm * 1e-3] for d in spec.dipoles])
        centres = np.array([d.centre_mm for d in spec.dipoles]) * 1e-3
        layers = np.array([d.layer - 1 if d.layer else top for d in spec.dipoles])
        apart = bool(along.any(axis=0).all())
    if apart:
        return Motif(
            ("size_x_mm", "size_y_mm"), layers, centres, fixed, lengths * np.eye(2)[:, None]
        )
    return Motif(("size_mm",), layers, centres, fixed, lengths[None])
