"""`max_loss_db`: how far the peak may fall below the gain of all cells in phase."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.geometry.points import on_sphere
from reflectra_synthesis.goals.levels import decibels
from reflectra_synthesis.goals.limit import Limit
from reflectra_synthesis.goals.spec import GoalDraft, GoalSpec, Stage, Term


class MaxLossGoal(GoalSpec):
    stage = Stage.AFTER_AIM
    modifiers = frozenset({"max_loss_db"})

    max_loss_db: Annotated[float, Field(ge=0, le=100)] | None = None

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        if self.max_loss_db is not None:
            aim = draft.aim
            top = aim.uv if aim.brightest is None else aim.brightest
            point = on_sphere(np.array([top]), aim.distance_m)
            level = decibels(antenna.in_phase_gain_at(point))[:, None] - self.max_loss_db
            yield Limit("max_loss_db", "min", point, level, at_peak=True)
