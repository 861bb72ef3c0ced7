"""A move that has been checked and planned, so that only its bytes are left to send."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from reflectra_controller.boards.motion.planner import Planner, Step
from reflectra_synthesis.arrays import Reals


@dataclass(frozen=True)
class Move:
    settings: Reals
    first: Reals | None  # the outputs to latch first; None if nothing need move
    shaft_deg: Reals | None = None  # where servos end up
    steps: Sequence[Step] = ()
    duration_s: float = 0.0  # until the cells have settled, if the boards answer at once


@dataclass(frozen=True)
class Cost:
    """The least that a move could have taken."""

    bytes: int = 0  # both ways, on the busiest link
    link_s: float = 0.0  # those bytes at the link's baud rate
    settling_s: float = 0.0  # travel and settling, in bench time


def servo_move(planner: Planner, settings: Reals, start: Reals | None) -> Move:
    goal = planner.servos.shaft_for(settings, start)
    steps = planner.plan(start, goal)
    if not steps:
        return Move(settings, None, start)
    first = next(pulses(planner, start, steps))
    return Move(settings, first, goal, steps, planner.duration_s(steps))


def pulses(planner: Planner, start: Reals | None, steps: Sequence[Step]) -> Iterator[Reals]:
    """Every servo's pulse after each step."""
    count = len(planner.servos.zero_deg)
    # A servo that is not being held gets no pulse before its turn, since it might jump.
    driven = np.full(count, start is not None and not planner.motion.release_when_settled)
    sent = np.zeros(count) if start is None else start.copy()
    for step in steps:
        sent[step.cells], driven[step.cells] = step.shaft_deg, True
        yield np.where(driven, planner.servos.pulse_for(sent), 0.0)
