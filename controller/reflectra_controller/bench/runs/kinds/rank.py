"""The run that reads the level of each of many beams in one place, and sorts them."""

import threading
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from pydantic import Field

from reflectra_controller.bench.messages.plan import CellState, RunPlan
from reflectra_controller.bench.messages.readings import FLOOR
from reflectra_controller.bench.messages.requests import MAX_POINTS, Note, ProbeDirection, Repeats
from reflectra_controller.bench.runs.kind import FinalMove, RunKind, RunResult, RunSoFar, Stage
from reflectra_controller.bench.runs.reach import nearest_in_reach
from reflectra_controller.errors import BenchError, Refused
from reflectra_controller.futures import completed, in_thread
from reflectra_synthesis.description.schema import Name
from reflectra_synthesis.errors import InputError

_MAX_NAMED = 10

_Analysis = tuple[dict[str, Any], CellState | None]  # the result, and the beam to make current


class RankRequest(ProbeDirection):
    """Read the level of each beam, and list the beams from strongest to weakest."""

    kind: Literal["rank"] = "rank"
    beams: list[Name] | None = Field(
        None,
        min_length=1,
        max_length=MAX_POINTS,
        fail_fast=True,
        description="By default, all that can be applied, a codebook's included.",
    )
    apply: bool = Field(False, description="End with the strongest beam on the cells.")
    repeats: Repeats = 1
    note: Note = ""


class RankRun(RunKind):
    """Reads all the beams in one stage. A level is the mean power over frequencies and repeats."""

    request = RankRequest

    def plan(self, request: RankRequest) -> RunPlan:
        library = self.context.library
        names = list(dict.fromkeys(map(library.spelling, request.beams or library.names())))
        if not names:
            raise Refused("this bench has no beams to rank: define some, or make a codebook")
        for name in names if request.beams else ():
            library.check_applicable(name)
        return RunPlan(
            np.array([request.angles_deg(self.context.hardware.antenna.probe)]),
            len(names),
            repeats=request.repeats,
            context={"beams": names},
        )

    def next_states(self, request: RankRequest, so_far: RunSoFar) -> Future[Stage]:
        def gather() -> Stage:
            states, first_error = [], None
            for name in so_far.plan.context["beams"]:
                try:
                    states.append(self._in_reach(name))
                except (BenchError, InputError) as error:
                    if request.beams:
                        raise
                    first_error = first_error or error
            if not states:
                raise Refused(f"none of the beams can be applied: {first_error}")
            return states

        return in_thread(gather)

    def analyse(self, request: RankRequest, so_far: RunSoFar) -> Future[FinalMove | _Analysis]:
        def sort() -> FinalMove | _Analysis:
            readings, states = so_far.readings(), [state for state in so_far.states if state]
            power = np.bincount(readings.state, np.abs(readings.values[:, 0]) ** 2)
            levels_db = 10 * np.log10(np.maximum(power / np.bincount(readings.state), FLOOR**2))
            order = np.argsort(-levels_db, kind="stable").tolist()
            best = states[order[0]]
            result = {
                "best": best.beam,
                "level_db": round(float(levels_db[order[0]]), 3),
                "applied": request.apply,
                "ranking": [
                    {"beam": states[n].beam, "level_db": round(float(levels_db[n]), 3)}
                    for n in order
                ],
                "warnings": _left_out(so_far.plan.context["beams"], states),
            }
            return FinalMove(best.settings, (result, best)) if request.apply else (result, None)

        return in_thread(sort)

    def commit(self, request: RankRequest, so_far: RunSoFar, analysis: _Analysis) -> RunResult:
        result, best = analysis
        return RunResult(result=result, current=best)

    def _in_reach(self, name: str) -> CellState:
        """The beam's settings, or equivalent ones where a servo cannot reach its own."""

        def reaches(state: CellState) -> bool:
            reached = nearest_in_reach(self.context.hardware, state.settings)
            return np.array_equal(reached, state.settings)

        state = self.context.library.cell_state(name).result()
        if reaches(state):
            return state
        if shortcuts := self.context.shortcut_cache.prepare(completed(state)).result().shortcuts:
            state = replace(state, settings=shortcuts.choose(None, threading.Event()))
        if not reaches(state):
            raise Refused(f"beam {name!r} needs a servo to pass its limit")
        return state


def _left_out(names: list[str], states: list[CellState]) -> list[str]:
    read = {state.beam for state in states}
    if not (missing := [name for name in names if name not in read]):
        return []
    shown = ", ".join(missing[:_MAX_NAMED]) + ", …" * (len(missing) > _MAX_NAMED)
    return [f"{len(missing)} of {len(names)} beams cannot be applied, and were not read: {shown}"]
