"""A state of the cells, the plan of a run, and the order of its points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reflectra_controller.bench.messages.records import DirectionRecord, Loop
from reflectra_controller.boards.motion.shortcuts import Shortcuts
from reflectra_synthesis.arrays import Reals


@dataclass(frozen=True, eq=False)
class CellState:
    """Settings (N,) for the cells, and the version of the beam they came from, if any."""

    settings: Reals
    beam: str | None = None
    fingerprint: str | None = None
    table: dict[str, Any] | None = None
    shortcuts: Shortcuts | None = None  # given only where other settings may stand in for these
    calibration: int | None = None  # the one that made the beam
    direction: DirectionRecord | None = None  # what tracking steered to


@dataclass(frozen=True, eq=False)
class RunPlan:
    """What is fixed when a run is created. Each stage reads its states in every direction."""

    directions: Reals  # (M, 2) theta_deg and phi_deg, in the order to visit them
    states: int  # in one stage
    stages: int = 1  # at most
    repeats: int = 1
    frequencies_hz: Reals | None = None  # None for the antenna's own
    beam: str | None = None
    calibration: int | None = None  # the one that the run checks or builds on
    context: dict[str, Any] = field(default_factory=dict)  # JSON, stored for the run's kind
    # Successive settings (K, N) to time a switch by. None is random ones; empty, no switch.
    typical: Reals | None = None
    idle_s: float = 0.0  # what the kind will spend waiting, for the estimate
    warnings: tuple[str, ...] = ()  # for the estimate: why the result may be poor


def grid(theta_deg: Sequence[float], phi_deg: Sequence[float], *, rewind: bool = False) -> Reals:
    """Directions (M, 2): every theta for each phi, back and forth unless told to rewind."""
    theta, phi = np.meshgrid(np.array(theta_deg, float), np.array(phi_deg, float))
    if not rewind:
        theta[1::2] = theta[1::2, ::-1]
    return np.column_stack([theta.ravel(), phi.ravel()])


@dataclass(frozen=True, slots=True)
class RunPoint:
    state: int  # an index into the run's states
    theta_deg: float
    phi_deg: float


def points_per_state(plan: RunPlan) -> int:
    return len(plan.directions) * plan.repeats


def stage_points(plan: RunPlan, outer: Loop, states: range, done: int = 0) -> Iterator[RunPoint]:
    """The points of those states, without the first `done`.

    The order follows from the store alone, so a run resumes by its point number.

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
