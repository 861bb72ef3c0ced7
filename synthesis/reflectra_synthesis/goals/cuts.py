"""`cuts`: floors and ceilings along planes of constant φ."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.description.quantities import Frequencies, Level, Phi
from reflectra_synthesis.description.schema import Fault, Schema
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.limit import Limit, keyed_limit
from reflectra_synthesis.goals.spec import AntennaFacts, GoalDraft, GoalSpec, Term, only_at

_SAMPLES_PER_LOBE = 32  # a sidelobe's top is then missed by at most 0.01 dB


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


class CutsGoal(GoalSpec):
    cuts: Annotated[list[CutSpec], Field(max_length=360, fail_fast=True)] | None = None

    def check_antenna(self, facts: AntennaFacts) -> None:
        for place, cut in enumerate(self.cuts or ()):
            facts.check_frequencies(cut.frequency_ghz, "cuts", place)

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        for place, cut in enumerate(self.cuts or ()):
            yield from _cut_limits(f"cuts[{place}]", cut, antenna)


def _cut_limits(name: str, cut: CutSpec, antenna: Antenna) -> Iterator[Limit]:
    lines = {
        key: np.array(getattr(cut, key))
        for key in cut.given("min_db", "max_db", "min_dbi", "max_dbi")
    }
    corners = np.concatenate([line[:, 0] for line in lines.values()])
    step_deg = np.clip(np.degrees(antenna.lobe_uv.min() / _SAMPLES_PER_LOBE), 0.005, 0.25)
    theta = np.union1d(np.linspace(-90, 90, 2 * int(90 / step_deg) + 1), corners)
    u, v = direction_cosines(theta, cut.phi_deg)
    points = Points(u + 1j * v)
    for key, line in lines.items():
        level = np.interp(theta, line[:, 0], line[:, 1], left=np.nan, right=np.nan)
        # Two breakpoints at one angle make a step, where the stricter one holds.
        stricter = np.minimum if key.startswith("max") else np.maximum
        stricter.at(level, np.searchsorted(theta, line[:, 0]), line[:, 1])
        limit = keyed_limit(f"{name}.", key, points, level + only_at(cut.frequency_ghz, antenna))
        yield replace(
            limit,
            reference="isotropic" if limit.absolute else points[antenna.known(points.uv)],
            corners=np.isin(theta, line[:, 0]),
        )
