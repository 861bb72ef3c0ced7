"""The run that refines a beam: each stage measures one round."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from reflectra_controller.bench.beams.calibrations import Calibrations
from reflectra_controller.bench.beams.library import BeamLibrary
from reflectra_controller.bench.beams.shortcut_cache import ShortcutCache
from reflectra_controller.bench.compute.jobs import complexes, measured_json
from reflectra_controller.bench.compute.queue import JobQueue
from reflectra_controller.bench.compute.routing import is_intricate
from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.messages.plan import (
    CellState,
    FinalMove,
    RunPlan,
    RunResult,
    RunSoFar,
)
from reflectra_controller.bench.messages.requests import RefineRequest
from reflectra_controller.bench.runs.reach import can_point, nearest_in_reach, tour
from reflectra_controller.bench.store.beams import Solution
from reflectra_controller.errors import Refused
from reflectra_controller.futures import aside
from reflectra_synthesis.calibration.refine import (
    DEFAULT_DIRECTIONS,
    choose_directions,
    goal_directions,
)
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec


class RefineRun:
    """`settled` is what the cells hold. A round is solved under the calibration then active."""

    def __init__(
        self,
        hardware: Hardware,
        calibrations: Calibrations,
        synthesizer: JobQueue,
        library: BeamLibrary,
        shortening: ShortcutCache,
        settled: Callable[[], CellState | None],
    ) -> None:
        self._hardware = hardware
        self._calibrations = calibrations
        self._synthesizer = synthesizer
        self._library = library
        self._shortening = shortening
        self._settled = settled

    def outline(self, request: RefineRequest) -> RunPlan:
        self._hardware.check_calibratable("refine a beam")
        current = self._current()
        name = request.beam or (current.beam if current else None)
        if name is None:
            raise Refused("no beam is current: apply one, or name the beam to refine")
        self._library.check_applicable(name)
        table, calibration = self._library.record(name).table, self._calibrations.active_id()
        antenna = self._calibrations.antenna(calibration)
        if is_intricate(table, len(antenna.frequencies_hz)):
            text = calibration and self._calibrations.file(calibration)
            found = self._synthesizer.ask("directions", table=table, calibration=text)
            vital, spread = complexes(found["vital"]), complexes(found["spread"])
        else:
            vital, spread = goal_directions(antenna, parse(BeamSpec, table))
        directions = choose_directions(
            antenna,
            vital,
            spread,
            request.directions or DEFAULT_DIRECTIONS,
            lambda direction: can_point(self._hardware, direction),
        )
        return RunPlan(
            tour(directions),
            states=1,
            stages=request.rounds,
            beam=name,
            calibration=calibration,
            context={"table": table},
        )

    def next_states(
        self, request: RefineRequest, measured: RunSoFar
    ) -> Future[Sequence[CellState | None]]:
        if measured.states:
            return aside(lambda: self._next_round(measured))
        return aside(lambda: [self._first_round(request, measured)])

    def conclude(self, request: RefineRequest, measured: RunSoFar) -> Future[FinalMove]:
        def choose() -> FinalMove:
            calibration = self._calibrations.active_id()
            best = self._step(measured, calibration, more=False)["best"]
            return FinalMove(np.array(best["settings"], dtype=float), (calibration, best))

        return aside(choose)

    def keep(
        self, request: RefineRequest, measured: RunSoFar, concluded: tuple[int | None, Solution]
    ) -> RunResult:
        calibration, best = concluded
        name, table = self._name(measured), measured.outline.context["table"]
        target = self._library.adopt(name, table, calibration, best)
        return RunResult(calibration, best["report"]["refined"], current=target)

    def _current(self) -> CellState | None:
        settled = self._settled()
        return settled if settled and self._library.holds(settled) else None

    def _name(self, measured: RunSoFar) -> str:
        """The beam's name, while that still means the table that the run began with."""
        name = measured.outline.beam
        assert name
        if self._library.record(name).table != measured.outline.context["table"]:
            raise Refused(f"beam {name!r} was defined again meanwhile: refine it anew")
        return name

    def _first_round(self, request: RefineRequest, measured: RunSoFar) -> CellState:
        name, current = self._name(measured), self._current()
        renewed = request.beam is not None and self._library.record(name).stale
        if current and current.beam == name and not renewed:
            return current
        target = self._shortening.prepare(self._library.target(name)).result()
        settings = target.settings
        if target.shortcuts:  # a common phase may bring it within reach
            settings = target.shortcuts.choose(None, threading.Event())
        reached = nearest_in_reach(self._hardware, settings)
        if np.array_equal(reached, settings):
            return replace(target, settings=settings, shortcuts=None)
        return CellState(reached)

    def _next_round(self, measured: RunSoFar) -> list[CellState]:
        following = self._step(measured, self._calibrations.active_id(), more=True)["next"]
        if following is None:
            return []
        settings = nearest_in_reach(self._hardware, np.array(following))
        tried = any(state and np.array_equal(state.settings, settings) for state in measured.states)
        return [] if tried else [CellState(settings)]

    def _step(self, measured: RunSoFar, calibration: int | None, *, more: bool) -> Solution:
        self._name(measured)
        return self._synthesizer.ask(
            "refine",
            measured=measured_json(measured.states, measured.readings()),
            table=measured.outline.context["table"],
            calibration=calibration and self._calibrations.file(calibration),
            more=more,
        )
