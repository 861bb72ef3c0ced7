"""The `[antenna]` table: where the elements are, and how they are fed."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from reflectra_synthesis.description.elements import (
    ElementRows,
    Exponent,
    PatternRows,
    check_elements,
)
from reflectra_synthesis.description.groups import GroupsSpec
from reflectra_synthesis.description.horn import FeedSpec
from reflectra_synthesis.description.pattern import PatternData, SetNumbers
from reflectra_synthesis.description.pattern_files import with_patterns
from reflectra_synthesis.description.quantities import (
    MAX_ELEMENTS,
    Coordinate,
    Frequencies,
    Length,
    Point,
    listed,
)
from reflectra_synthesis.description.schema import Fault, Schema

Count = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]
Polarization = Literal["rhcp", "lhcp", "x", "y"]


def _check_size(count: float) -> None:
    if count > MAX_ELEMENTS:
        raise ValueError(f"about {count:,.0f} elements is past the limit of {MAX_ELEMENTS:,}")


class RectangularSpec(Schema):
    kind: Literal["rectangular"]
    pitch_mm: Length | Annotated[list[Length], Field(min_length=2, max_length=2)]
    columns: Count
    rows: Count
    outline: Literal["rectangle", "ellipse"] = "rectangle"

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_size(self.columns * self.rows)
        return self


class TriangularSpec(Schema):
    kind: Literal["triangular"]
    pitch_mm: Length
    diameter_mm: Length

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_size(0.907 * (self.diameter_mm / self.pitch_mm) ** 2)  # π/(2√3) of them fit
        return self


class RingsSpec(Schema):
    kind: Literal["rings"]
    radii_mm: Annotated[list[Annotated[float, Field(ge=0, le=1e6)]], Field(min_length=1)]
    counts: list[Count]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.counts) != len(self.radii_mm):
            raise Fault("counts", f"{len(self.counts)} counts for {len(self.radii_mm)} radii")
        if len(set(self.radii_mm)) < len(self.radii_mm):
            raise Fault("radii_mm", "two rings have the same radius")
        if dict(zip(self.radii_mm, self.counts, strict=True)).get(0, 1) > 1:
            raise Fault("counts", "a ring of radius 0 holds one element")
        _check_size(sum(self.counts))
        return self


LatticeSpec = Annotated[RectangularSpec | TriangularSpec | RingsSpec, Field(discriminator="kind")]


class RadiatorSpec(Schema):
    """The pattern of one directly fed element."""

    q: Exponent | list[Exponent] | None = None
    aperture_radius_mm: Length | None = None
    pattern: PatternData | None = None
    pattern_set: SetNumbers | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.pattern_set and not self.pattern:
            raise Fault("pattern_set", "there is no pattern")
        if len(self.given("q", "aperture_radius_mm", "pattern")) != 1:
            raise ValueError("give either q or aperture_radius_mm, or a pattern")
        return self


class DishSpec(Schema):
    """`focus_mm` and `axis` are in the array's frame; the rim and the offset in the dish's."""

    diameter_mm: Length | Annotated[list[Length], Field(min_length=2, max_length=2)]
    focal_mm: Length
    offset_mm: Coordinate = 0.0
    focus_mm: Point
    axis: Point

    @model_validator(mode="after")
    def _check(self) -> Self:
        if math.hypot(*self.axis) < 1e-9:
            raise Fault("axis", "it has no length: give the direction in which the dish looks")
        if math.hypot(*self.axis[1:]) < 1e-3 * abs(self.axis[0]):
            raise Fault("axis", "it lies along the array's x, which must also be the dish's x")
        return self


class DistortionSpec(Schema):
    """Lets a printed array's grid move, by Chebyshev terms up to a total `order`."""

    order: Annotated[int, Field(ge=0, le=4)] = 2
    max_stretch: Annotated[float, Field(ge=0.001, le=0.4)] = 0.1


class AntennaSpec(Schema):
    frequency_ghz: Frequencies
    lattice: LatticeSpec | None = None
    elements: ElementRows | None = None
    groups: GroupsSpec | None = None
    feed: FeedSpec | None = None
    element: RadiatorSpec | None = None
    patterns: PatternRows | PatternData | None = None
    patterns_set: SetNumbers | None = None
    patterns_origin: Literal["array", "element"] | None = None
    dish: DishSpec | None = None
    distortion: DistortionSpec | None = None
    analysis: Literal["scalar", "polarimetric"] | None = None
    cell_area_mm2: Annotated[float, Field(gt=0, le=1e12)] | None = None
    polarization: Polarization | Annotated[list[Polarization], Field(min_length=1)] = "rhcp"

    @property
    def frequencies_ghz(self) -> list[float]:
        return listed(self.frequency_ghz)

    @property
    def polarizations(self) -> list[Polarization]:
        return self.polarization if isinstance(self.polarization, list) else [self.polarization]

    @model_validator(mode="before")
    @classmethod
    def _read_patterns(cls, data: Any, info: ValidationInfo) -> Any:
        return with_patterns(data, info)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.given("lattice", "elements")) != 1:
            raise ValueError("give either a lattice or a table of elements")
        self._check_patterns()
        count = len(self.frequencies_ghz)
        if len(set(self.frequencies_ghz)) < count:
            raise Fault("frequency_ghz", "a frequency is listed twice")
        for part, key in (("feed", "q"), ("feed", "gain_dbi"), ("element", "q")):
            values = getattr(getattr(self, part), key, None)
            if isinstance(values, list) and len(values) not in (1, count):
                raise Fault((part, key), f"{len(values)} values for {count} frequencies")
        if self.dish and self.feed and self.feed.fixed_in_room:
            raise Fault(("feed", "fixed_in"), "with a dish, the feed turns with the antenna")
        if self.elements:
            check_elements(self.elements)
        if len(set(self.polarizations)) < len(self.polarizations):
            raise Fault("polarization", "a polarisation is listed twice")
        if self.dish and len(self.polarizations) > 1:
            raise Fault("polarization", "with a dish, give one: the other is the cross-polar field")
        return self

    @property
    def conformal(self) -> bool:
        """Whether the table of elements gives any its own pointing or q."""
        return any(row.has_own_pattern for row in self.elements or ())

    def _check_patterns(self) -> None:
        for key in self.given("element", "patterns") if self.feed else ():
            raise Fault(key, "this is for direct feeding, and the antenna has a feed")
        if self.feed and self.conformal:
            raise Fault("elements", "pointing and q are for direct feeding, and there is a feed")
        if self.patterns and (self.element or self.dish or self.conformal):
            raise Fault(
                "patterns", "they are the whole pattern: leave out element, dish, pointing and q"
            )
        if self.patterns_origin and not self.patterns:
            raise Fault("patterns_origin", "there are no patterns")
        files = self.patterns if isinstance(self.patterns, PatternData) else None
        if self.patterns_set and not files:
            raise Fault("patterns_set", "there is no folder of patterns")
        element = self.element.pattern if self.element else None
        if element and not element.phase and (self.conformal or self.dish):
            raise Fault(
                ("element", "pattern"),
                "it has no phase, which is needed with a dish, or where elements point apart",
            )
        for keys, data, columns in (
            (("feed", "pattern"), self.feed.pattern if self.feed else None, 2),
            (("element", "pattern"), element, 1),
            (("patterns",), files, files.columns if files and files.frequencies_ghz else 0),
        ):
            if data and (len(data.sets or ()), data.columns) != (
                len(self.frequencies_ghz),
                columns,
            ):
                raise Fault(keys, "this data was read for another use, or for other frequencies")
