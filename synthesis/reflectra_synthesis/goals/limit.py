"""A floor or a ceiling on the pattern: the form that nulls, masks, cuts and zones all take."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from reflectra_synthesis.arrays import Complexes, Flags, Reals
from reflectra_synthesis.geometry.points import Points

Reference = Literal["isotropic", "peak", "co-polar", "trough"]
# For each key: the kind of limit, what it is measured from, and the channel that it limits.
_KEYS: dict[str, tuple[Literal["min", "max"], Reference, int]] = {
    "min_db": ("min", "peak", 0),
    "max_db": ("max", "peak", 0),
    "min_dbi": ("min", "isotropic", 0),
    "max_dbi": ("max", "isotropic", 0),
    "max_cross_db": ("max", "peak", 1),
    "min_xpd_db": ("max", "co-polar", 1),
    "min_xpi_db": ("max", "trough", 1),
    "isolation_db": ("max", "trough", 0),
}


@dataclass(frozen=True)
class Zone:
    """A named area: directions all over it, and the rings that bound it."""

    name: str
    directions: Complexes
    rings: tuple[Complexes, ...]
    shares: Reals  # of its area, for each direction
    applies: Flags  # (F, K): at which frequencies each direction belongs to it


@dataclass(frozen=True)
class Limit:
    """A floor or a ceiling at K points. It is plain data, so every method takes every limit.

    Attributes:
        name: Its name in the report.
        kind: "min" for a floor, "max" for a ceiling.
        points: Where it holds.
        level_db: (F, K) in dB above the reference, with NaN where there is no limit.
        reference: What a level is measured from: "isotropic" for dBi, the pattern's "peak", the
            "co-polar" level at the same point, the "trough" (lowest co-polar level) of the zones
            `served`, or the peak over some points, as for a cut.
        at_peak: Whether it limits the peak over the points of all limits, not its own points.
        corners: (K,) the points that thinning must keep.
        shares: (K,) each point's share of an area, where the points are unevenly spread.
        channel: 0 for the co-polar field, 1 for the cross-polar field.
        zone: The name of the zone that it belongs to.
        served: The names of the zones whose trough is the reference.
        tolerance_db: The distance from the level to the nominal level.
        of_lobes: Whether it holds the beam's lobes against each other, and so marks out no area
            or cut. The report gives only the worst of such limits that share a name.
    """

    name: str
    kind: Literal["min", "max"]
    points: Points
    level_db: Reals
    reference: Reference | Points = "isotropic"
    at_peak: bool = False
    corners: Flags | None = None
    shares: Reals | None = None
    channel: int = 0
    zone: str | None = None
    served: tuple[str, ...] = ()
    tolerance_db: float = 0.0
    of_lobes: bool = False

    @property
    def directions(self) -> Complexes:
        """(K,): u + jv of the points."""
        return self.points.uv

    @property
    def sign(self) -> int:
        return 1 if self.kind == "max" else -1

    @property
    def absolute(self) -> bool:
        return self.measured_from("isotropic")

    @property
    def is_ratio(self) -> bool:
        """Whether users state it as a floor on a ratio, which is minus its level."""
        return self.measured_from("co-polar", "trough")

    def measured_from(self, *references: Reference) -> bool:
        return isinstance(self.reference, str) and self.reference in references

    def served_by(self, limits: Iterable[Self]) -> list[Self]:
        """The limits whose points hold the trough: for isolation, only those of floors."""
        return [k for k in limits if k.zone in self.served and (self.channel or k.kind == "min")]

    def part(self, keep: Flags) -> Self:
        return replace(
            self,
            points=self.points[keep],
            level_db=self.level_db[:, keep],
            corners=None if self.corners is None else self.corners[keep],
            shares=None if self.shares is None else self.shares[keep],
        )

    def binding(self) -> Self:
        """Without the points that limit nothing, such as a ceiling above the peak."""
        level = self.level_db
        if self.kind == "max" and not (
            self.absolute or self.is_ratio or self.channel or self.of_lobes
        ):
            level = np.where(level >= 0, np.nan, level)
        visible = np.abs(self.directions) <= 1 + 1e-9
        return replace(self, level_db=level).part(visible & ~np.isnan(level).all(axis=0))

    def thinned(self, spacing_uv: Reals) -> Flags:
        """The corners, and at each frequency the strictest point in each box of this size."""
        keep = np.zeros(len(self.directions), dtype=bool)
        for level in self.level_db:
            order = np.argsort(self.sign * level, kind="stable")[: np.isfinite(level).sum()]
            keep[order[one_per_box(self.directions[order], spacing_uv)]] = True
        return keep if self.corners is None else keep | self.corners


def keyed_limit(prefix: str, key: str, points: Points, level_db: Reals) -> Limit:
    """Make the limit that a key of a bench file states.

    Args:
        prefix: What comes before the key in the limit's name, such as "mask.".
        key: A key such as `min_dbi` or `max_db`.
        points: Where the limit holds.
        level_db: (F, K) the key's value at each frequency and point, or NaN for none.
    """
    kind, reference, channel = _KEYS[key]
    limit = Limit(prefix + key, kind, points, level_db, reference, channel=channel)
    return replace(limit, level_db=-level_db) if limit.is_ratio else limit


def one_per_box(directions: Complexes, spacing_uv: Reals) -> Flags:
    """The first of the directions in each box of a u–v grid."""
    boxes = np.round(directions.real / spacing_uv[0]) + 1j * np.round(
        directions.imag / spacing_uv[1]
    )
    keep = np.zeros(len(directions), dtype=bool)
    keep[np.unique(boxes, return_index=True)[1]] = True
    return keep
