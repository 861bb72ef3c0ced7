"""The order of a stage's points. It follows from the store alone, so a run resumes by number."""

from collections.abc import Iterator
from dataclasses import dataclass

from reflectra_controller.bench.messages.plan import RunPlan
from reflectra_controller.bench.messages.records import Loop


@dataclass(frozen=True, slots=True)
class RunPoint:
    state: int  # an index into the run's states
    theta_deg: float
    phi_deg: float


def points_per_state(plan: RunPlan) -> int:
    return len(plan.directions) * plan.repeats


def stage_points(plan: RunPlan, outer: Loop, states: range, done: int = 0) -> Iterator[RunPoint]:
    """The points of those states, but for the first `done`.

    With the cells outermost, every second state retraces the directions. The states never run
    backwards, since a fit follows drift along them.
    """
    count = len(plan.directions)
    for number in range(done, len(states) * points_per_state(plan)):
        visit = number // plan.repeats
        if outer == "turntable":
            place, row = divmod(visit, len(states))
        else:
            row, place = divmod(visit, count)
            place = count - 1 - place if states[row] % 2 else place
        yield RunPoint(states[row], *plan.directions[place].tolist())
