"""A `[beams.NAME]` table. It lists every kind of goal and every method."""

from collections.abc import Mapping
from itertools import product
from typing import Annotated, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from reflectra_synthesis.description.coverage import ZONE_KEYS
from reflectra_synthesis.description.schema import Fault, Schema, parse
from reflectra_synthesis.goals.cross import CrossPolarGoal
from reflectra_synthesis.goals.cuts import CutsGoal
from reflectra_synthesis.goals.difference import DifferenceGoal
from reflectra_synthesis.goals.focus import FocusGoal
from reflectra_synthesis.goals.gaussian import GaussianGoal
from reflectra_synthesis.goals.given_phases import GivenPhases
from reflectra_synthesis.goals.mask import MaskGoal
from reflectra_synthesis.goals.max_loss import MaxLossGoal
from reflectra_synthesis.goals.max_sidelobe import MaxSidelobeGoal
from reflectra_synthesis.goals.nulls import NullsGoal
from reflectra_synthesis.goals.smoothness import SmoothnessGoal
from reflectra_synthesis.goals.spec import AntennaFacts, GoalSpec
from reflectra_synthesis.goals.steer import SteerGoal
from reflectra_synthesis.goals.target import TargetGoal
from reflectra_synthesis.goals.zones import ZonesGoal
from reflectra_synthesis.solvers.method import MethodSpec
from reflectra_synthesis.solvers.methods.gradient import GradientSpec
from reflectra_synthesis.solvers.methods.intersection import IntersectionSpec
from reflectra_synthesis.solvers.methods.projections import ProjectionsSpec
from reflectra_synthesis.solvers.methods.swarm import SwarmSpec
from reflectra_synthesis.solvers.methods.weeds import WeedsSpec
from reflectra_synthesis.solvers.zernike import ZernikeSpec

_METHODS = (
    GradientSpec  # the default
    | SwarmSpec
    | WeedsSpec
    | ProjectionsSpec
    | IntersectionSpec
)
_ALIASES = {
    alias: get_args(method.model_fields["name"].annotation)[0]
    for method in get_args(_METHODS)
    for alias in method.aliases
}


def _as_table(value: object) -> object:
    table = {"name": value} if isinstance(value, str) else value
    if isinstance(table, dict) and isinstance(name := table.get("name"), str):
        return table | {"name": _ALIASES.get(name, name)}
    return table


SolverSpec = Annotated[_METHODS, Field(discriminator="name"), BeforeValidator(_as_table)]


# Each base adds its keys, and `goals()` gives their code. Pydantic lists the keys of the last base
# first, so a new kind of goal goes at the top.
class BeamSpec(
    MaxSidelobeGoal,
    DifferenceGoal,
    FocusGoal,
    CrossPolarGoal,
    ZonesGoal,
    GivenPhases,
    SmoothnessGoal,
    MaxLossGoal,
    CutsGoal,
    MaskGoal,
    NullsGoal,
    TargetGoal,
    GaussianGoal,
    SteerGoal,
):
    """Any mix of goals, or phases that were optimised elsewhere."""

    amplitude_ratio: Annotated[float, Field(ge=1, le=1e6)] | None = None
    phases: Literal["common", "per-frequency"] | None = None
    zernike: ZernikeSpec | Literal[False] | None = None
    solver: SolverSpec | None = None
    cost: Literal["worst", "mean"] | None = None
    time_budget_s: Annotated[float, Field(gt=0, le=1e6)] | None = None

    @property
    def method(self) -> MethodSpec:
        """The beam's `solver`, or the default."""
        return self.solver or GradientSpec()

    def goals(self) -> list[GoalSpec]:
        """Each kind of goal that the beam gives a key of, with only its own keys."""
        return [
            kind.model_construct(**{key: getattr(self, key) for key in keys})
            for kind in _GOALS
            if (keys := self.given(*kind.model_fields))
        ]

    def check_antenna(self, facts: AntennaFacts) -> None:
        for goal in self.goals():
            goal.check_antenna(facts)
        if facts.printed and self.phases == "per-frequency":
            raise Fault("phases", "a printed cell has one geometry for all frequencies")
        if (self.amplitude_ratio or 1) > 1 and not facts.fed_directly:
            raise Fault("amplitude_ratio", "amplitudes are free only in a directly fed array")

    def overridden(
        self, solver: str | Mapping[str, object] | None, time_budget_s: float | None
    ) -> Self:
        """The same beam with a caller's solver and time budget, where they are not None.

        Args:
            solver: A table replaces the beam's own. The name of its own keeps its settings.
            time_budget_s: The most time that the synthesis may take, in seconds.
        """
        changes: dict[str, object] = {}
        if isinstance(solver, Mapping):
            changes["solver"] = dict(solver)
        elif solver is not None and _method_name(solver) != self.method.name:
            changes["solver"] = solver
        if time_budget_s is not None:
            changes["time_budget_s"] = time_budget_s
        return parse(type(self), self.table() | changes) if changes else self

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.difference and len(self.steered_uv) != 1:
            raise Fault("difference", "this needs steer with one direction, which is the null's")
        if not any(getattr(self, key) for key in _SUFFICIENT_KEYS):
            others = ", ".join(key for key in _SUFFICIENT_KEYS if key != "phase_deg")
            raise ValueError(f"a beam needs phase_deg, or one of {others}")
        if self.target and self.gaussian:
            raise Fault("target", "give gaussian or target, not both")
        for key in self.given("gaussian", "target") if len(self.steered_uv) > 1 else ():
            raise Fault("steer", f"give one direction with {key}, which is the shape's centre")
        for kind in _GOALS:
            keys = self.given(*kind.model_fields), self.given(*sorted(kind.excludes))
            for own, other in product(*keys):
                raise Fault(own, f"give {other} or {own}, not both")
        for goal in self.goals():
            goal.check_keys()
        limited = any(zone.given(*ZONE_KEYS) for zone in self.zones or ())
        if self.zones and not limited and self.given(*_SUFFICIENT_KEYS) == ["zones"]:
            raise Fault("zones", "no zone has a limit, such as min_dbi")
        return self


class _SolverChoice(Schema):
    solver: SolverSpec


def _method_name(name_or_alias: object) -> str:
    return parse(_SolverChoice, {"solver": name_or_alias}).solver.name


_GOALS = [kind for kind in reversed(BeamSpec.__bases__) if issubclass(kind, GoalSpec)]
_SUFFICIENT_KEYS = [
    key for kind in _GOALS for key in kind.model_fields if key not in kind.modifiers
]
