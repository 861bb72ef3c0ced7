"""The run that refines a beam: each stage measures one round."""

import threading
from concurrent.futures import Future
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from reflectra_controller.bench.compute.jobs import complexes, measured_json
from reflectra_controller.bench.compute.routing import needs_worker_process
from reflectra_controller.bench.messages.plan import CellState, RunPlan
from reflectra_controller.bench.messages.requests import (
    MAX_DIRECTIONS,
    Note,
)
from reflectra_controller.bench.runs.gates import gated_as_calibration, readings_as_calibration
from reflectra_controller.bench.runs.kind import (
    FinalMove,
    RunKind,
    RunResult,
    RunSoFar,
    Stage,
)
from reflectra_controller.bench.runs.reach import can_point, nearest_in_reach, visiting_order
from reflectra_controller.bench.store.beams import Solution
from reflectra_controller.errors import Refused
from reflectra_controller.futures import in_thread
from reflectra_synthesis.calibration.refine import (
    DEFAULT_DIRECTIONS,
    choose_directions,
    goal_directions,
)
from reflectra_synthesis.description.schema import Name, Schema, parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec


class RefineRequest(Schema):
    """Measure a beam, correct the model and solve again, keeping the best measured."""

    kind: Literal["refine"] = "refine"
    beam: Name | None = Field(None, description="By default, the current one.")
    rounds: int = Field(6, ge=1, le=100, description="The most times the beam is measured.")
    directions: int | None = Field(
        None, ge=1, le=MAX_DIRECTIONS, description="About how many to read in each round."
    )
    note: Note = ""


class RefineRun(RunKind):
    """Each round is solved under the calibration that is active at that time."""

    request = RefineRequest

    def plan(self, request: RefineRequest) -> RunPlan:
        self.context.hardware.check_calibratable("refine a beam")
        if (
            self.context.hardware.antenna.probe.feed_fixed_in_room
            and self.context.hardware.turntable
        ):
            raise Refused(
                'this bench cannot refine a beam: antenna.feed.fixed_in is "room", so turning the '
                "surface changes the beam that is measured. Use a maximize run, or a calibration"
            )
        current = self._current()
        name = request.beam or (current.beam if current else None)
        if name is None:
            raise Refused("no beam is current: apply one, or name the beam to refine")
        self.context.library.check_applicable(name)
        table, calibration = (
            self.context.library.record(name).table,
            self.context.calibrations.active_id(),
        )
        antenna = self.context.calibrations.antenna(calibration)
        if needs_worker_process(table, len(antenna.frequencies_hz)):
            text = calibration and self.context.calibrations.file(calibration)
            found = self.context.jobs.ask("directions", table=table, calibration=text)
            vital, spread = complexes(found["vital"]), complexes(found["spread"])
        else:
            vital, spread = goal_directions(antenna, parse(BeamSpec, table))
        directions = choose_directions(
            antenna,
            vital,
            spread,
            request.directions or DEFAULT_DIRECTIONS,
            lambda direction: can_point(self.context.hardware, direction),
        )
        plan = RunPlan(
            visiting_order(directions),
            states=1,
            stages=request.rounds,
            beam=name,
            calibration=calibration,
            context={"table": table},
        )
        return gated_as_calibration(self.context, plan)

    def next_states(self, request: RefineRequest, so_far: RunSoFar) -> Future[Stage]:
        if so_far.states:
            return in_thread(lambda: self._next_round(so_far))
        return in_thread(lambda: [self._first_round(request, so_far)])

    def analyse(self, request: RefineRequest, so_far: RunSoFar) -> Future[FinalMove]:
        def choose() -> FinalMove:
            calibration = self.context.calibrations.active_id()
            best = self._step(so_far, calibration, more=False)["best"]
            return FinalMove(np.array(best["settings"], dtype=float), (calibration, best))

        return in_thread(choose)

    def commit(
        self, request: RefineRequest, so_far: RunSoFar, analysis: tuple[int | None, Solution]
    ) -> RunResult:
        calibration, best = analysis
        name, table = self._name(so_far), so_far.plan.context["table"]
        cell_state = self.context.library.adopt(name, table, calibration, best)
        return RunResult(calibration, best["report"]["refined"], current=cell_state)

    def _current(self) -> CellState | None:
        settled = self.context.settled()
        return settled if settled and self.context.library.holds(settled) else None

    def _name(self, so_far: RunSoFar) -> str:
        """The beam's name, while that still means the table that the run began with."""
        name = so_far.plan.beam
        assert name
        if self.context.library.record(name).table != so_far.plan.context["table"]:
            raise Refused(f"beam {name!r} was defined again meanwhile: refine it again")
        return name

    def _first_round(self, request: RefineRequest, so_far: RunSoFar) -> CellState:
        name, current = self._name(so_far), self._current()
        outdated = request.beam is not None and self.context.library.record(name).stale
        if current and current.beam == name and not outdated:
            return current
        cell_state = self.context.shortcut_cache.prepare(
            self.context.library.cell_state(name)
        ).result()
        settings = cell_state.settings
        if cell_state.shortcuts:  # a common phase may bring it within reach
            settings = cell_state.shortcuts.choose(None, threading.Event())
        reached = nearest_in_reach(self.context.hardware, settings)
        if np.array_equal(reached, settings):
            return replace(cell_state, settings=settings, shortcuts=None)
        return CellState(reached)

    def _next_round(self, so_far: RunSoFar) -> list[CellState]:
        following = self._step(so_far, self.context.calibrations.active_id(), more=True)["next"]
        if following is None:
            return []
        settings = nearest_in_reach(self.context.hardware, np.array(following))
        tried = any(state and np.array_equal(state.settings, settings) for state in so_far.states)
        return [] if tried else [CellState(settings)]

    def _step(self, so_far: RunSoFar, calibration: int | None, *, more: bool) -> Solution:
        self._name(so_far)
        return self.context.jobs.ask(
            "refine",
            measured=measured_json(so_far.states, readings_as_calibration(self.context, so_far)),
            table=so_far.plan.context["table"],
            calibration=calibration and self.context.calibrations.file(calibration),
            more=more,
        )
