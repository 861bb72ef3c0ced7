"""`nulls`: ceilings in single directions."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.description.quantities import Frequencies, Level
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.limit import Limit
from reflectra_synthesis.goals.spec import AntennaFacts, GoalDraft, GoalSpec, Term, only_at
from reflectra_synthesis.goals.steer import DirectionSpec

DEFAULT_NULL_DB = -40.0


class NullSpec(DirectionSpec):
    """A ceiling in one direction. With no level given it is 40 dB below the peak."""

    max_db: Annotated[float, Field(ge=-300, le=0)] | None = None
    max_dbi: Level | None = None
    frequency_ghz: Frequencies | None = None


class NullsGoal(GoalSpec):
    nulls: Annotated[list[NullSpec], Field(max_length=1000, fail_fast=True)] | None = None

    def check_antenna(self, facts: AntennaFacts) -> None:
        for place, null in enumerate(self.nulls or ()):
            facts.check_frequencies(null.frequency_ghz, "nulls", place)

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        for place, null in enumerate(self.nulls or ()):
            point = Points(np.array([complex(*null.uv)]))
            where = only_at(null.frequency_ghz, antenna)
            if null.max_dbi is not None:
                yield Limit(f"nulls[{place}].max_dbi", "max", point, where + null.max_dbi)
            if null.max_db is not None or null.max_dbi is None:
                level = DEFAULT_NULL_DB if null.max_db is None else null.max_db
                yield Limit(f"nulls[{place}].max_db", "max", point, where + level, "peak")
