"""The run that searches for the settings that give the receiver most power, or least."""

import threading
import time
import uuid
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from reflectra_controller.bench.messages.plan import CellState, RunPlan
from reflectra_controller.bench.messages.requests import MAX_POINTS, Note, ProbeDirection
from reflectra_controller.bench.runs.kind import (
    FinalMove,
    RunContext,
    RunKind,
    RunResult,
    RunSoFar,
    Stage,
)
from reflectra_controller.bench.runs.reach import nearest_in_reach
from reflectra_controller.bench.store.beams import Solution, TomlTable
from reflectra_controller.futures import completed, in_thread
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.description.schema import Name, Schema
from reflectra_synthesis.search.surface import Surface
from reflectra_synthesis.search.task import MIN_READINGS, MethodName, SearchTask

if TYPE_CHECKING:
    from reflectra_synthesis.search.search import PowerSearch

_Analysis = tuple[dict[str, Any], tuple[TomlTable, Solution] | None]  # the result, and the beam


class Watch(Schema):
    """After the search, keep reading the level, and search again when it drops."""

    readings: int = Field(
        ge=1, le=MAX_POINTS, description="How many more to take, later searches included."
    )
    drop_db: float = Field(3.0, gt=0, le=100, description="The change that starts a search.")
    interval_s: float = Field(1.0, ge=0, le=3600, description="The wait before each check.")


class MaximizeRequest(ProbeDirection):
    """Find the settings that give the receiver most power, and leave them on the cells."""

    kind: Literal["maximize"] = "maximize"
    readings: int = Field(64, ge=MIN_READINGS, le=MAX_POINTS, description="For one search.")
    method: MethodName = Field(
        "model", description="`model` fits the link to all readings. `flip` is flip-and-keep."
    )
    minimize: bool = Field(False, description="Seek the least power instead.")
    save_as: Name | None = Field(None, description="Define or replace a beam of this name.")
    watch: Watch | None = None
    seed: int = Field(0, ge=0, lt=2**63)
    note: Note = ""

    def task(self) -> SearchTask:
        watch = (self.watch.readings, self.watch.drop_db) if self.watch else ()
        return SearchTask(self.readings, self.method, self.minimize, self.seed, *watch)


class MaximizeRun(RunKind):
    """Each stage is one reading. The search follows from the stored readings alone.

    The latest search is kept only to save repeating its fits at every stage.
    """

    request = MaximizeRequest

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._lock = threading.Lock()
        self._latest: tuple[str, PowerSearch] | None = None

    def plan(self, request: MaximizeRequest) -> RunPlan:
        surface, task = self._surface(), request.task()
        task.check(surface)
        if request.save_as:
            self.context.library.check_definable(request.save_as)
        settled = self.context.settled()
        (choice,) = surface.random(np.random.default_rng([request.seed, 1]), 1)
        start = (settled.settings if settled else surface.settings(choice)).tolist()
        return RunPlan(
            np.array([request.angles_deg(self.context.hardware.antenna.probe)]),
            states=1,
            stages=task.readings + task.watch_readings,
            # A restored backup may give another run the same number, but not the same id.
            context={"id": uuid.uuid4().hex, "start": start, "was_set": settled is not None},
            idle_s=request.watch.readings * request.watch.interval_s if request.watch else 0.0,
        )

    def next_states(self, request: MaximizeRequest, so_far: RunSoFar) -> Future[Stage]:
        def choose() -> Stage:
            with self._lock:
                search = self._search(request, so_far)
                settings, watching = search.next_settings(), search.watching
            if watching and request.watch:
                time.sleep(request.watch.interval_s)
            return [] if settings is None else [CellState(settings)]

        if not so_far.states:
            return completed([CellState(np.array(so_far.plan.context["start"]))])
        return in_thread(choose)

    def analyse(self, request: MaximizeRequest, so_far: RunSoFar) -> Future[FinalMove]:
        def conclude() -> FinalMove:
            with self._lock:
                found, self._latest = self._search(request, so_far).result, None
            assert found
            cell = self.context.hardware.antenna.cell
            result = found.report | {
                "beam": request.save_as,
                "setting": cell.setting,
                "settings": cell.plain(found.settings),
            }
            if not so_far.plan.context["was_set"]:
                result["start_db"] = None
            if not request.save_as:
                return FinalMove(found.settings, (result, None))
            table = {"phase_deg": np.degrees(cell.phase(found.settings)).round(9).tolist()}
            solution = self.context.jobs.ask("beam", table=table, calibration=None)
            # Two settings of a measured cell may have one phase. The beam gets the measured one.
            beam = table, solution | {"settings": result["settings"]}
            return FinalMove(found.settings, (result, beam))

        return in_thread(conclude)

    def commit(self, request: MaximizeRequest, so_far: RunSoFar, analysis: _Analysis) -> RunResult:
        result, beam = analysis
        if request.save_as and beam:
            return RunResult(None, result, self.context.library.save(request.save_as, *beam))
        return RunResult(result=result)

    def _surface(self, start: Reals | None = None) -> Surface:
        hardware = self.context.hardware
        return Surface(hardware.antenna, limit=partial(nearest_in_reach, hardware), start=start)

    def _search(self, request: MaximizeRequest, so_far: RunSoFar) -> "PowerSearch":
        """The search after all of the run's readings."""
        from reflectra_synthesis.search.search import PowerSearch  # it loads scipy

        context, latest, self._latest = so_far.plan.context, self._latest, None
        if latest and latest[0] == context["id"] and latest[1].readings <= len(so_far.states):
            search = latest[1]
        else:
            start = np.array(context["start"], dtype=float)
            search = PowerSearch(self._surface(start), request.task(), start)
        new = so_far.states[search.readings :]
        values = self.context.store.readings(so_far.run, after=search.readings).values[:, 0]
        sweeps = np.abs(values).reshape(-1, len(self.context.hardware.frequencies_hz))
        # A run that was paused and resumed meanwhile may have stored more readings.
        for state, amplitudes in zip(new, sweeps, strict=False):
            assert state
            search.add(state.settings, amplitudes)
        self._latest = context["id"], search
        return search
