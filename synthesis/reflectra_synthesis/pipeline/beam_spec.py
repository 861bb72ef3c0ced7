"""A `[beams.NAME]` table: what a beam should do."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from reflectra_synthesis.description.coverage import (
    LEVEL_KEYS,
    OUTSIDE,
    SHAPE_KEYS,
    ZONE_KEYS,
    Coverage,
    Levels,
    OutsideSpec,
    ZoneSpec,
)
from reflectra_synthesis.description.pattern import PatternData, SetNumber
from reflectra_synthesis.description.pattern_files import read_target
from reflectra_synthesis.description.phase_files import in_degrees, read_phase_file
from reflectra_synthesis.description.quantities import (
    MAX_DIRECTIONS,
    MAX_ELEMENTS,
    Cosine,
    Frequencies,
    Level,
    Phase,
    Phi,
    Theta,
)
from reflectra_synthesis.description.schema import Fault, Schema, from_table, named_file, suggest
from reflectra_synthesis.description.solver import SolverSpec, ZernikeSpec
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.formats.geojson import UNNAMED, Polygon, polygons_by_name


class DirectionSpec(Schema):
    """Angles, or direction cosines."""

    theta_deg: Theta | None = None
    phi_deg: Phi | None = None
    u: Cosine | None = None
    v: Cosine | None = None

    @model_validator(mode="after")
    def _check_direction(self) -> Self:
        if self.u is not None and self.v is not None and not self.given("theta_deg", "phi_deg"):
            self._check_visible(self.u**2 + self.v**2)
        elif self.theta_deg is None or self.given("u", "v"):
            raise ValueError("give either theta_deg and phi_deg, or u and v")
        return self

    def _check_visible(self, sine_squared: float) -> None:
        if sine_squared > 1 + 1e-9:
            raise ValueError("u² + v² is over 1, so there is no such direction")

    @property
    def uv(self) -> tuple[float, float]:
        if self.u is not None and self.v is not None:
            return self.u, self.v
        u, v = direction_cosines(self.theta_deg or 0.0, self.phi_deg or 0.0)
        return float(u), float(v)


class NullSpec(DirectionSpec):
    """A ceiling in one direction. With no level given it is 40 dB below the peak."""

    max_db: Annotated[float, Field(ge=-300, le=0)] | None = None
    max_dbi: Level | None = None
    frequency_ghz: Frequencies | None = None


class MaskRow(Levels, DirectionSpec):
    def _check_visible(self, sine_squared: float) -> None:
        """A mask is often a square grid. Its corners limit nothing, and are passed over."""


def _check_breakpoints(points: list[list[float]]) -> list[list[float]]:
    for place, (theta, _) in enumerate(points):
        if abs(theta) > 90:
            raise Fault((place,), f"θ must be within ±90°, not {theta:g}")
    for place, (before, after) in enumerate(pairwise(points), 1):
        if after[0] < before[0]:
            raise Fault((place,), "breakpoints must be in order of rising θ")
    return points


Breakpoints = Annotated[
    list[Annotated[list[Level], Field(min_length=2, max_length=2)]],
    Field(min_length=1, max_length=10_000, fail_fast=True),
    AfterValidator(_check_breakpoints),
]


class CutSpec(Schema):
    """Limits along one plane, as `[theta_deg, level]` breakpoints."""

    phi_deg: Phi = 0.0
    frequency_ghz: Frequencies | None = None
    min_db: Breakpoints | None = None
    max_db: Breakpoints | None = None
    min_dbi: Breakpoints | None = None
    max_dbi: Breakpoints | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.given("min_db", "max_db", "min_dbi", "max_dbi"):
            raise ValueError("give at least one of min_db, max_db, min_dbi and max_dbi")
        return self


Sigma = Annotated[float, Field(ge=1e-4, le=10)]


class GaussianSpec(Schema):
    sigma_u: Sigma
    sigma_v: Sigma
    span_uv: Annotated[float, Field(ge=1e-4, le=1)] | None = None
    samples: Annotated[int, Field(ge=3, le=401)] | None = None


class TargetRow(DirectionSpec):
    level_db: Level

    def _check_visible(self, sine_squared: float) -> None:
        """The corners of a square grid are passed over."""


def _read_target(value: object, info: ValidationInfo) -> object:
    return read_target(named_file(value, info)) if isinstance(value, str) else value


Target = Annotated[
    Annotated[list[TargetRow], Field(min_length=1, max_length=MAX_DIRECTIONS, fail_fast=True)]
    | PatternData,
    BeforeValidator(_read_target),
]


PhaseList = Annotated[
    list[Phase],
    Field(min_length=1, max_length=MAX_ELEMENTS, fail_fast=True),
    BeforeValidator(read_phase_file),
]
MaskRows = Annotated[
    list[MaskRow],
    Field(min_length=1, max_length=MAX_DIRECTIONS, fail_fast=True),
    from_table(list(MaskRow.model_fields)),
]
_SHAPES = ("steer", "gaussian", "target", "nulls", "mask", "cuts", "zones")


class BeamSpec(Schema):
    """Any mix of goals, or phases that were optimised elsewhere."""

    steer: DirectionSpec | None = None
    gaussian: GaussianSpec | None = None
    target: Target | None = None
    target_set: SetNumber | None = None
    nulls: Annotated[list[NullSpec], Field(max_length=1000, fail_fast=True)] | None = None
    mask: MaskRows | None = None
    cuts: Annotated[list[CutSpec], Field(max_length=360, fail_fast=True)] | None = None
    max_loss_db: Annotated[float, Field(ge=0, le=100)] | None = None
    smoothness: Annotated[float, Field(ge=0, le=1e3)] | None = None
    phase_deg: PhaseList | None = None
    coverage: Coverage | None = None
    zones: Annotated[list[ZoneSpec], Field(max_length=200, fail_fast=True)] | None = None
    outside: OutsideSpec | None = None
    max_cross_db: Level | None = None
    min_xpd_db: Level | None = None
    amplitude_ratio: Annotated[float, Field(ge=1, le=1e6)] | None = None
    phases: Literal["common", "per-frequency"] | None = None
    zernike: ZernikeSpec | Literal[False] | None = None
    solver: SolverSpec | None = None
    cost: Literal["worst", "mean"] | None = None
    time_budget_s: Annotated[float, Field(gt=0, le=1e6)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _take_radians(cls, data: object, info: ValidationInfo) -> object:
        return in_degrees(data, info)

    @property
    def solver_name(self) -> str:
        return self.solver.name if self.solver else "gradient"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.phase_deg is None and not any(getattr(self, key) for key in _SHAPES):
            raise ValueError(f"a beam needs phase_deg, or one of {', '.join(_SHAPES)}")
        if self.target and self.gaussian:
            raise Fault("target", "give gaussian or target, not both")
        if self.target_set and not isinstance(self.target, PatternData):
            raise Fault("target_set", "there is no target from a file")
        limited = (row.given(*LEVEL_KEYS) for row in self.mask or ())
        if self.mask and not any(limited):
            raise Fault("mask", "no row has min_db, max_db, min_dbi or max_dbi")
        for key in self.given("coverage", "outside") if not self.zones else ():
            raise Fault(key, "this needs zones, which say what each area should get")
        if self.zones:
            self._check_zones(self.zones)
        return self

    def places(self) -> dict[str, list[Polygon]]:
        """The coverage's polygons by name. If none has a name, a lone zone takes them all."""
        features = polygons_by_name(self.coverage) if self.coverage else {}
        drawn = {zone.name for zone in self.zones or () if zone.has_shape}
        wanted = {zone.name for zone in self.zones or ()} - drawn
        if list(features) == [UNNAMED] and len(wanted) == 1:
            return {wanted.pop(): features[UNNAMED]}
        return features

    def _check_zones(self, zones: list[ZoneSpec]) -> None:
        features = self.places()
        first: dict[str, ZoneSpec] = {}
        for place, zone in enumerate(zones):
            # A name can come again, with other limits for other frequencies.
            own = first.setdefault(zone.name, zone)
            if (self.outside and zone.name == OUTSIDE) or (
                zone.has_shape
                and any(getattr(zone, key) != getattr(own, key) for key in SHAPE_KEYS)
            ):
                raise Fault(("zones", place, "name"), f"{zone.name!r} names two zones")
            if not (own.has_shape or zone.name in features):
                cause = "give polygon_uv or radius_uv, or the beam a coverage"
                if features:
                    cause = f"the coverage has no {zone.name!r}; {suggest(zone.name, features)}"
                raise Fault(("zones", place, "name"), cause)
            if zone.isolation_db is not None and not any(
                other.has_floor for other in zones if other.name != zone.name
            ):
                raise Fault(("zones", place, "isolation_db"), "no other zone has a floor")
        limited = any(zone.given(*ZONE_KEYS) for zone in zones)
        if not (limited or self.given("phase_deg", *_SHAPES[:-1])):
            raise Fault("zones", "no zone has a limit, such as min_dbi")
