"""`smoothness`: the weight of a cost on phases that change quickly from cell to cell."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import Field

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.goals.roughness import Smoothness
from reflectra_synthesis.goals.spec import GoalDraft, GoalSpec, Stage, Term


class SmoothnessGoal(GoalSpec):
    stage = Stage.AFTER_AIM
    modifiers = frozenset({"smoothness"})

    smoothness: Annotated[float, Field(ge=0, le=1e3)] | None = None

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        if self.smoothness:
            reference = antenna.reference_phase_at(draft.aim.point)[[antenna.middle]]
            yield Smoothness(self.smoothness, antenna.layout.neighbours, reference)
