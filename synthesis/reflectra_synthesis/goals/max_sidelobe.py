"""`max_sidelobe_db`: a ceiling on every lobe but the main lobes, wherever those are."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.goals.sidelobes import MainLobes, SidelobeCeiling
from reflectra_synthesis.goals.spec import GoalDraft, GoalSpec, Stage, Term

_LOBE_RANGE_DB = 20.0  # rows of a sparse target that are lower are sidelobes or nulls


class MaxSidelobeGoal(GoalSpec):
    stage = Stage.AFTER_AIM
    modifiers = frozenset({"max_sidelobe_db"})

    max_sidelobe_db: Annotated[float, Field(ge=-100, lt=0)] | None = None

    def terms(self, antenna: Antenna, draft: GoalDraft) -> Iterable[Term]:
        if self.max_sidelobe_db is not None:
            yield SidelobeCeiling(self.max_sidelobe_db, _main_lobes(draft, self.max_sidelobe_db))


def _main_lobes(draft: GoalDraft, ceiling_db: float) -> MainLobes:
    """Where the beam's other goals want power."""
    aim, objective, floors = draft.aim, draft.objective, draft.floors[0].uv
    if aim.distance_m is not None:
        return MainLobes(np.array([aim.uv]), distance_m=aim.distance_m)
    area = floors
    if objective and objective.lobes is not None:
        lit = objective.lobes
    elif objective and (target_db := objective.target_db) is not None:
        level_db, uv = target_db - target_db.max(), objective.points.uv
        if objective.sparse:
            lit = uv[level_db > max(ceiling_db, -_LOBE_RANGE_DB)]
        else:
            lit, area = objective.half_power().uv, np.append(floors, uv[level_db > ceiling_db])
    else:
        lit = np.array([aim.uv] if aim.steered or not floors.size else [], dtype=complex)
    return MainLobes(np.append(lit, floors), area)
