"""`zones`, `coverage` and `outside`: limits over named areas, on the Earth or in u–v."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import Field

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.description.coverage import (
    OUTSIDE,
    SHAPE_KEYS,
    Coverage,
    OutsideSpec,
    ZoneSpec,
)
from reflectra_synthesis.description.schema import Fault, suggest
from reflectra_synthesis.formats.geojson import UNNAMED, Polygon, polygons_by_name
from reflectra_synthesis.goals.limit import Limit, Zone
from reflectra_synthesis.goals.spec import AntennaFacts, GoalDraft, GoalSpec, Stage, Term


class ZonesGoal(GoalSpec):
    stage = Stage.ZONES
    modifiers = frozenset({"coverage", "outside"})

    coverage: Coverage | None = None
    zones: Annotated[list[ZoneSpec], Field(max_length=200, fail_fast=True)] | None = None
    outside: OutsideSpec | None = None

    def check_keys(self) -> None:
        for key in self.given("coverage", "outside") if not self.zones else ():
            raise Fault(key, "this needs zones, which say what each area should get")
        if self.zones:
            self._check_zones(self.zones)

    def check_antenna(self, facts: AntennaFacts) -> None:
        for place, zone in enumerate(self.zones or ()):
            facts.check_frequencies(zone.frequency_ghz, "zones", place)
        if self.outside:
            facts.check_frequencies(self.outside.frequency_ghz, "outside")
        if self.coverage and not facts.in_orbit:
            raise Fault("coverage", "places on the Earth need a [satellite] in the bench file")

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        zones, limits, warnings = self.sample_zones(antenna)
        return [*zones, *limits, *warnings]

    def sample_zones(self, antenna: Antenna) -> tuple[list[Zone], list[Limit], list[str]]:
        """The zones as this antenna sees them, their limits, and any warnings."""
        if not self.zones:
            return [], [], []
        # The geometry library is slow to load, so only a beam with zones imports it.
        from reflectra_synthesis.goals.coverage.sampling import sample_zones

        return sample_zones(self.zones, self.outside, self.places(), antenna)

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
