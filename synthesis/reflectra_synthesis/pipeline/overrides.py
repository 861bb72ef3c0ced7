"""A beam's table, with the solver and the time budget that a caller chose in place of its own."""

from collections.abc import Mapping

from reflectra_synthesis.description.schema import Schema, parse
from reflectra_synthesis.description.solver import SolverSpec
from reflectra_synthesis.pipeline.beam_spec import BeamSpec


class _Choice(Schema):
    solver: SolverSpec


def overridden(
    spec: BeamSpec, solver: str | Mapping[str, object] | None, time_budget_s: float | None
) -> BeamSpec:
    """Naming the solver that the beam already has keeps its settings. A table replaces them."""
    changes: dict[str, object] = {}
    if isinstance(solver, Mapping):
        changes["solver"] = dict(solver)
    elif solver is not None and parse(_Choice, {"solver": solver}).solver.name != spec.solver_name:
        changes["solver"] = solver
    if time_budget_s is not None:
        changes["time_budget_s"] = time_budget_s
    return parse(BeamSpec, spec.table() | changes) if changes else spec
