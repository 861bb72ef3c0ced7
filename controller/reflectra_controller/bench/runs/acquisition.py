"""A run on the worker's thread: its stages, its points, its provenance and its result."""

import hashlib
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from typing import Any, TypeVar

import numpy as np

from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.hardware.reading import Range
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.hardware.switching import POLL_S, Switcher
from reflectra_controller.bench.hardware.worker import Job
from reflectra_controller.bench.messages.plan import (
    CellState,
    RunPlan,
    RunPoint,
    points_per_state,
    stage_points,
)
from reflectra_controller.bench.messages.readings import Reading
from reflectra_controller.bench.messages.records import ProvenanceRecord, RunRecord
from reflectra_controller.bench.messages.requests import KindRequest
from reflectra_controller.bench.runs.estimate import remaining_s
from reflectra_controller.bench.runs.kind import FinalMove, RunKind, RunSoFar, Stage
from reflectra_controller.bench.store.runs import RunStore
from reflectra_controller.errors import STOPPED, Halted, Refused, check_halt
from reflectra_controller.futures import in_thread

T = TypeVar("T")


@dataclass(eq=False)
class Attempt:
    """One part of a run, from its start or a resume until it next leaves the queue."""

    run: RunRecord
    request: KindRequest
    kind: RunKind
    plan: RunPlan
    first: Future[Stage] | None  # the first stage, unless it is stored
    job: Job[None] = field(init=False)
    facing: tuple[float, float] | None = None  # where this attempt last sent the turntable
    began_s: float = 0.0
    timed: int = 0  # the points it has read
    writing: threading.Lock = field(default_factory=threading.Lock)  # while `run` is being stored


class Provenance:
    """What a run is measured with: the bench file, firmware, instruments and calibration."""

    def __init__(self, bench_file: str, hardware: Hardware) -> None:
        self.bench_file = bench_file
        self.bench_sha256 = hashlib.sha256(bench_file.encode()).hexdigest()
        self._hardware = hardware
        self._version = version("reflectra")

    def extended(
        self, earlier: list[ProvenanceRecord], point: int, calibration: int | None
    ) -> list[ProvenanceRecord]:
        """With an entry from `point` on, if anything changed. Ask once the devices were reached."""
        receiver, turntable = self._hardware.receiver, self._hardware.turntable
        now = ProvenanceRecord(
            from_point=point,
            version=self._version,
            bench_sha256=self.bench_sha256,
            firmware={board.name: board.firmware for board in self._hardware.panel.boards()},
            receiver=receiver.identity if receiver else None,
            turntable=turntable.identity if turntable else None,
            calibration=calibration,
        )
        if earlier and earlier[-1].model_copy(update={"from_point": point}) == now:
            return earlier
        return [*earlier, now]


class Acquisition:
    """Only the worker's thread calls `execute`."""

    def __init__(
        self,
        store: RunStore,
        state: BenchState,
        switcher: Switcher,
        range_: Range,
        provenance: Provenance,
    ) -> None:
        self._store = store
        self._state = state
        self._switcher = switcher
        self._range = range_
        self._provenance = provenance

    def execute(self, attempt: Attempt, done: Callable[[], object], halt: threading.Event) -> None:
        """Go on from the next point. `done` is called at the end, with the state locked."""
        with self._unless_halted(halt):
            started = attempt.run.started or datetime.now(UTC)
            self._change(attempt, status="running", started=started)
            self._state.update(run=attempt.run.id, stopped=False)
            self._state.announce(attempt.run)
        attempt.began_s = time.monotonic()
        self._finish(attempt, self._read_stages(attempt, halt), done, halt)

    def so_far(self, run_id: int, plan: RunPlan, states: Stage) -> RunSoFar:
        return RunSoFar(run_id, plan, tuple(states), lambda: self._store.readings(run_id))

    def check_untouched(self, run_id: int) -> None:
        if self._state.facts.settled:
            raise Refused(
                f"run {run_id} began before the cells were set, so their settings cannot be "
                "restored: start a new one"
            )

    def _read_stages(self, attempt: Attempt, halt: threading.Event) -> list[CellState | None]:
        """Read all that is left, and give the run's states."""
        stored = self._store.stages(attempt.run.id)
        states: list[CellState | None] = []
        if attempt.run.points_done == attempt.run.points_total:
            return [state for stage in stored for state in stage]
        for number in range(attempt.plan.stages):
            if number < len(stored):
                stage = stored[number]
            elif not (stage := self._new_stage(attempt, number, states, halt)):
                break
            numbers = range(len(states), len(states) + len(stage))
            states += stage
            self._recount(attempt, len(states), number + 1, halt)
            self._read_stage(attempt, states, numbers, halt)
        self._recount(attempt, len(states), attempt.plan.stages, halt)
        return states

    def _new_stage(
        self, attempt: Attempt, number: int, states: list[CellState | None], halt: threading.Event
    ) -> list[CellState | None]:
        """Store the next states, before any of them is measured."""
        coming = attempt.first
        if number or coming is None:
            so_far = self.so_far(attempt.run.id, attempt.plan, states)
            coming = attempt.kind.next_states(attempt.request, so_far)
        stage = [state or self._as_set() for state in self._await(coming, halt)]

        def store() -> None:
            only = stage[0] if attempt.plan.stages == len(stage) == 1 else None
            if only and only.beam:  # A run of one state records which beam that turned out to be.
                self._change(attempt, beam=only.beam)
            self._store.add_stage(attempt.run.id, number, len(states), stage)

        self._await(_write(attempt, store, halt), halt)
        return stage

    def _as_set(self) -> CellState | None:
        settled = self._state.facts.settled
        if settled is None or self._state.name_of(settled):
            return settled
        return CellState(settled.settings)

    def _recount(self, attempt: Attempt, states: int, stages: int, halt: threading.Event) -> None:
        """Correct the total, now that so many stages have given so many states."""
        plan, run = attempt.plan, attempt.run
        total = (states + (plan.stages - stages) * plan.states) * points_per_state(plan)
        if total and total != run.points_total:
            counts = {"points_total": total, "progress": run.points_done / total}
            self._await(_write(attempt, partial(self._change, attempt, **counts), halt), halt)

    def _read_stage(
        self,
        attempt: Attempt,
        states: list[CellState | None],
        numbers: range,
        halt: threading.Event,
    ) -> None:
        run, plan = attempt.run, attempt.plan
        done = run.points_done - numbers.start * points_per_state(plan)
        for point in stage_points(plan, run.outer_loop, numbers, done):
            self._reach(run.id, states[point.state], halt)
            self._read(attempt, point, halt)

    def _read(self, attempt: Attempt, point: RunPoint, halt: threading.Event) -> None:
        direction = point.theta_deg, point.phi_deg
        reading = self._range.read(
            *direction,
            halt,
            frequencies_hz=attempt.plan.frequencies_hz,
            turn=direction != attempt.facing,
        )
        attempt.facing = direction
        stored = _write(attempt, partial(self._store_point, attempt, point, reading), halt)
        self._switcher.wait_for(stored, halt)
        stored.result()
        with self._unless_halted(halt):
            self._state.announce(attempt.run)

    def _store_point(self, attempt: Attempt, point: RunPoint, reading: Reading) -> None:
        run, number = attempt.run, attempt.run.points_done + 1
        if not attempt.timed:
            active = self._state.facts.calibration
            self._store.add_bench_file(self._provenance.bench_sha256, self._provenance.bench_file)
            self._change(
                attempt, provenance=self._provenance.extended(run.provenance, number, active)
            )
        self._store.add_reading(run.id, number, point.state, reading)
        attempt.timed += 1
        timing = attempt.timed, time.monotonic() - attempt.began_s
        attempt.run = attempt.run.model_copy(
            update={
                "points_done": number,
                "progress": number / run.points_total,
                "remaining_s": remaining_s(run.estimate_s, run.points_total, number, *timing),
            }
        )

    def _finish(
        self,
        attempt: Attempt,
        states: list[CellState | None],
        done: Callable[[], object],
        halt: threading.Event,
    ) -> None:
        kind, request = attempt.kind, attempt.request
        so_far = self.so_far(attempt.run.id, attempt.plan, states)
        analysis = self._await(kind.analyse(request, so_far), halt)
        if isinstance(analysis, FinalMove):
            self._reach(attempt.run.id, CellState(analysis.settings), halt)
            analysis = analysis.analysis
        with self._unless_halted(halt):  # so a run that was cancelled commits nothing
            result = kind.commit(request, so_far, analysis)
            calibration = result.calibration or attempt.run.calibration
            self._change(attempt, calibration=calibration, result=result.result)
            if result.current:
                self._switcher.adopt(result.current)
            done()

    def _reach(self, run_id: int, cell_state: CellState | None, halt: threading.Event) -> None:
        settled = self._state.facts.settled
        if cell_state is None:
            self.check_untouched(run_id)
        elif settled is None or not np.array_equal(settled.settings, cell_state.settings):
            self._switcher.move(cell_state, halt)
        elif settled is not cell_state:
            self._switcher.adopt(cell_state)

    def _await(self, future: Future[T], halt: threading.Event) -> T:
        """Wait for work done elsewhere, while the boards get their heartbeat and a stop works."""
        while not halt.is_set():
            if wait([future], POLL_S).done:
                return future.result()
            self._switcher.maintain(halt)
        raise Halted(STOPPED)

    def _change(self, attempt: Attempt, **fields: Any) -> None:
        run = attempt.run.model_copy(update=fields)
        self._store.update(run)
        attempt.run = run

    @contextmanager
    def _unless_halted(self, halt: threading.Event) -> Iterator[None]:
        """Once a pause or cancel has answered, its run changes no further."""
        with self._state.lock:
            check_halt(halt)
            yield


def _write(attempt: Attempt, write: Callable[[], None], halt: threading.Event) -> Future[None]:
    """Off the worker and the state's lock, so that a slow store delays no stop and no fault."""

    def unless_halted() -> None:
        with attempt.writing:
            check_halt(halt)
            write()

    return in_thread(unless_halted)
