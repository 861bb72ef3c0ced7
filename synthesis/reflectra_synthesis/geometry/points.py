"""The points at which a field is wanted: directions, each far away or at a stated distance."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Integers, Reals
from reflectra_synthesis.directions import unit_vectors
from reflectra_synthesis.errors import InputError


@dataclass(frozen=True, eq=False)
class Points:
    """M points, as seen from the origin of the antenna's frame.

    `Points(uv)` is a set of far-field directions. The arrays may have any shape and are stored
    flat, so `len` and indexing go over the M points in row order.

    Attributes:
        uv: (M,) direction cosines, written u + jv.
        distance_m: (M,) metres from the origin, with infinity for the far field. It is None when
            every point is in the far field. It may be given in any shape that broadcasts to `uv`.
        feed_fixed_in_room: Whether each direction is reached by turning the surface while the
            feed stays still. Otherwise the feed turns with the surface.
        cut_phi_deg: The φ of the cut that the turntable's azimuth makes. With the antenna's
            `probe`, it gives the pose for each direction, and so the place of a fixed feed.
        probe_q: The exponent of the cos^q field of a probe that is at each point and aims at the
            origin. It weights the cells as a near probe does, and is 1 on the probe's axis.
        shape: The shape in which `uv` was given.

    Raises:
        InputError: A distance is not above zero, the distances do not match the directions, or a
            near point is beyond the horizon.
    """

    uv: Complexes
    distance_m: Reals | None = None
    feed_fixed_in_room: bool = False
    cut_phi_deg: float = 0.0
    probe_q: float = 0.0
    shape: tuple[int, ...] = field(init=False)

    def __post_init__(self) -> None:
        uv, distance_m = np.asarray(self.uv, dtype=complex), self.distance_m
        if distance_m is not None:
            try:
                distance_m = np.broadcast_to(np.asarray(distance_m, dtype=float), uv.shape).ravel()
            except ValueError:
                raise InputError(
                    f"distances of shape {np.shape(distance_m)} for directions of shape {uv.shape}"
                ) from None
            if not (distance_m > 0).all():
                raise InputError("every distance must be above zero, or infinite for the far field")
            if (np.isfinite(distance_m) & (np.abs(uv).ravel() > 1 + 1e-9)).any():
                raise InputError("a point at a finite distance needs u² + v² of at most 1")
            if np.isinf(distance_m).all():
                distance_m = None
        vars(self).update(uv=uv.ravel(), distance_m=distance_m, shape=uv.shape)

    @classmethod
    def concatenate(cls, parts: Iterable["Points"]) -> "Points":
        """Join sets of points in order. Far and near points may be mixed.

        Args:
            parts: Any number of sets. Empty sets are ignored.

        Raises:
            InputError: The feed is fixed in the room for some of the sets, and not for others.
        """
        sets = [part for part in parts if len(part)]
        if not sets:
            return cls(np.zeros(0, dtype=complex))
        if len({part.feed_fixed_in_room for part in sets}) > 1:
            raise InputError("points with a feed fixed in the room cannot be joined with others")
        if len({(part.cut_phi_deg, part.probe_q) for part in sets}) > 1:
            raise InputError("points of different probes or turntables cannot be joined")
        distances = [
            np.full(len(part), np.inf) if part.distance_m is None else part.distance_m
            for part in sets
        ]
        uv = np.concatenate([part.uv for part in sets])
        return replace(sets[0], uv=uv, distance_m=np.concatenate(distances))

    def __len__(self) -> int:
        return len(self.uv)

    def __getitem__(self, index: int | slice | Integers | Flags) -> "Points":
        """The points that `index` selects from the M, as numpy would. A number gives one point."""
        distance_m = None if self.distance_m is None else np.atleast_1d(self.distance_m[index])
        return replace(self, uv=np.atleast_1d(self.uv[index]), distance_m=distance_m)

    @property
    def is_far(self) -> bool:
        """Whether every point is in the far field."""
        return self.distance_m is None

    @property
    def unit_vectors(self) -> Reals:
        """(M, 3): u, v and w of each direction. Beyond the horizon, w is zero."""
        return unit_vectors(self.uv.real, self.uv.imag)

    @property
    def nearness_per_m(self) -> Reals:
        """(M,): one over each distance, which is zero in the far field."""
        return np.zeros(len(self)) if self.distance_m is None else 1 / self.distance_m

    def require_far(self, subject: str) -> None:
        """Refuse a finite distance or a fixed feed, which `subject` cannot model.

        Raises:
            InputError: A point is near, or the feed is fixed in the room.
        """
        if self.feed_fixed_in_room:
            raise InputError(f"{subject} has no model of a feed that is fixed in the room")
        if not self.is_far:
            raise InputError(f"{subject} has no model of its field at a finite distance")


def on_sphere(uv: Complexes, distance_m: float | None) -> Points:
    """The directions `uv` at one distance in metres, or in the far field if that is None."""
    return Points(uv, None if distance_m is None else np.array(distance_m))


PointsOf = Callable[[Complexes], Points]  # from directions u + jv to where the field is taken
