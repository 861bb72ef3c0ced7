"""From a beam's table to its goal."""

from collections.abc import Sequence
from typing import Literal, Protocol

import numpy as np

from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.schema import Fault
from reflectra_synthesis.geometry.points import Points
from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.limit import Limit
from reflectra_synthesis.goals.objectives import Gain
from reflectra_synthesis.goals.spec import (
    AntennaFacts,
    GoalDraft,
    GoalSpec,
    Stage,
    check_points,
    spread_floors,
)

# A steered or shaped beam gives up little for spare margin. A bare mask puts margin first.
_LIGHT_PENALTY, _FIRM_PENALTY = 0.125, 8.0


class BeamGoals(Protocol):
    """The part of a beam's table that a goal is built from."""

    @property
    def cost(self) -> Literal["worst", "mean"] | None: ...

    def goals(self) -> Sequence[GoalSpec]: ...

    def check_antenna(self, facts: AntennaFacts) -> None: ...


def build_goal(spec: BeamGoals, antenna: Antenna) -> Goal:
    """Join the terms of a beam's goals into one goal.

    Args:
        spec: The beam's table.
        antenna: The antenna that the beam is for.

    Raises:
        InputError: The table does not suit the antenna, or its limits need too many points.
    """
    spec.check_antenna(AntennaFacts.of(antenna))
    draft, frequencies, points = GoalDraft(antenna), len(antenna.frequencies_hz), 0
    for kind in sorted(spec.goals(), key=lambda kind: kind.stage):
        for term in kind.terms(antenna, draft):
            if isinstance(term, Limit) and kind.stage < Stage.AFTER_AIM:
                points += len(term.points)
                check_points(points, frequencies)
                if not len((term := term.binding()).points):
                    continue
            draft.add(term)
    for limit in draft.limits:
        if limit.channel >= antenna.channels:
            raise Fault(limit.name, "the model of this antenna has no cross-polar field")
    aim = draft.aim
    return Goal(
        frequencies,
        aim.uv,
        draft.objective or _default_objective(draft),
        tuple(draft.limits),
        draft.smoothness,
        _FIRM_PENALTY if len(draft.floors[0]) and not aim.steered else _LIGHT_PENALTY,
        watched=draft.watched,
        pooling=spec.cost,
        zones=tuple(draft.zones),
        warnings=tuple(draft.warnings),
        steered=aim.steered,
        focus_m=aim.distance_m,
        ceiling=draft.ceiling,
    )


def _default_objective(draft: GoalDraft) -> Gain | None:
    """Gain at the aim or over the floors. Floors in dBi keep the power in the beam without it."""
    floors = draft.floors[0]
    if draft.aim.steered or not len(floors):
        return Gain(Points(np.array([draft.aim.uv])))
    absolute = any(k.kind == "min" and k.absolute and not k.at_peak for k in draft.limits)
    return None if absolute else Gain(floors)


def footprint(goal: Goal, antenna: Antenna) -> tuple[Points, Reals]:
    """The points that the goal wants lit, and the relative power wanted at each."""
    if goal.objective and (target_db := goal.target_db) is not None:
        return goal.objective.points, 10 ** ((target_db - target_db.max()) / 10)
    return spread_floors(goal.limits, antenna)
