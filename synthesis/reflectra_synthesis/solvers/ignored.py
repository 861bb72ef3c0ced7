"""The parts of a goal that a paper's solver leaves out, as warnings for the report."""

from collections.abc import Iterator

from reflectra_synthesis.goals.goal import Goal
from reflectra_synthesis.goals.objectives import Gain, Shape
from reflectra_synthesis.pipeline.beam_spec import BeamSpec


def solver_warnings(spec: BeamSpec, goal: Goal) -> list[str]:
    """Say what the beam's solver does not work towards.

    Args:
        spec: The beam's table, which names the solver.
        goal: The goal that was built from that table.

    Returns:
        One line for each such part of the goal. The default solver has none.
    """
    if spec.zernike and spec.zernike.then_free:  # the default solver ends the search
        return []
    return [
        f"the solver {spec.solver_name} {omission}: the default solver does not"
        for omission in _omissions(spec, goal)
    ]


def _omissions(spec: BeamSpec, goal: Goal) -> Iterator[str]:
    name = spec.solver_name
    if name in ("swarm", "weeds") and goal.limits and spec.cost == "worst":
        yield 'ignores cost = "worst", and minimises the mean miss'
    if name not in ("projections", "intersection"):
        return
    if goal.smoothness:
        yield "ignores smoothness"
    if goal.objective and not isinstance(goal.objective, Shape):
        if goal.limits:
            aim = "gain" if isinstance(goal.objective, Gain) else "the objective"
            yield f"ignores {aim} when there are limits, and stops once they hold"
        elif not isinstance(goal.objective, Gain):
            yield "treats this objective as gain"
    if goal.sparse:
        yield "fits the levels of a sparse target, and ignores its gain after the start"
    if name == "projections" and spec.max_loss_db is not None:
        yield "ignores max_loss_db"
    if name == "projections" and goal.limits and spec.cost:
        yield f'ignores cost = "{spec.cost}", and minimises the miss in field'
