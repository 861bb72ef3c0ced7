"""`mask`: a table of floors and ceilings, one direction to a row."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.description.coverage import LEVEL_KEYS, Levels
from reflectra_synthesis.description.quantities import MAX_DIRECTIONS
from reflectra_synthesis.description.schema import Fault, from_table
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.limit import keyed_limit
from reflectra_synthesis.goals.spec import AntennaFacts, GoalDraft, GoalSpec, Term, only_at
from reflectra_synthesis.goals.steer import DirectionSpec


class MaskRow(Levels, DirectionSpec):
    def _check_visible(self, sine_squared: float) -> None:
        """A mask is often a square grid. Its corners limit nothing, and are ignored."""


MaskRows = Annotated[
    list[MaskRow],
    Field(min_length=1, max_length=MAX_DIRECTIONS, fail_fast=True),
    from_table(list(MaskRow.model_fields)),
]


class MaskGoal(GoalSpec):
    mask: MaskRows | None = None

    def check_keys(self) -> None:
        if not any(row.given(*LEVEL_KEYS) for row in self.mask or ()):
            raise Fault("mask", "no row has min_db, max_db, min_dbi or max_dbi")

    def check_antenna(self, facts: AntennaFacts) -> None:
        for place, row in enumerate(self.mask or ()):
            facts.check_frequencies(row.frequency_ghz, "mask", place)

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        rows = self.mask or []
        points = Points(np.array([complex(*row.uv) for row in rows]))
        where = np.zeros((len(antenna.frequencies_hz), len(rows)))
        for place, row in enumerate(rows):
            if row.frequency_ghz is not None:
                where[:, [place]] = only_at(row.frequency_ghz, antenna)
        for key in LEVEL_KEYS:
            level = where + np.array([getattr(row, key) for row in rows], dtype=float)
            yield keyed_limit("mask.", key, points, level)
