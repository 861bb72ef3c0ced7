"""Estimates, queues, pauses, resumes and ends runs of any kind."""

import logging
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial

from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.hardware.reading import Range
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.hardware.worker import Job, Worker
from reflectra_controller.bench.messages.plan import RunPlan
from reflectra_controller.bench.messages.records import (
    CalibrationRecord,
    EstimateRecord,
    RunRecord,
    RunStatus,
)
from reflectra_controller.bench.messages.requests import KindRequest
from reflectra_controller.bench.runs.acquisition import Acquisition, Attempt
from reflectra_controller.bench.runs.estimate import estimate_run
from reflectra_controller.bench.runs.kind import RunKind, RunSoFar, Stage
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.bench.store.database import StoreError
from reflectra_controller.bench.store.log import Log
from reflectra_controller.bench.store.runs import RunStore
from reflectra_controller.errors import STOPPED, BenchError, Halted, Refused
from reflectra_synthesis.calibration.gating import GateSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

RESUMABLE = ("paused", "interrupted", "failed")
_INTERRUPTED = "the service went down before the run had finished"

logger = logging.getLogger(__name__)


class RunEngine:
    """Takes runs of any kind through the worker's queue. `kinds` has each kind by its name."""

    def __init__(
        self,
        store: RunStore,
        log: Log,
        state: BenchState,
        worker: Worker,
        hardware: Hardware,
        range_: Range,
        acquisition: Acquisition,
        kinds: Mapping[str, RunKind],
    ) -> None:
        self._store = store
        self._log = log
        self._state = state
        self._worker = worker
        self._hardware = hardware
        self._range = range_
        self._acquisition = acquisition
        self._kinds = kinds
        self._active: dict[int, Attempt] = {}
        self._unsaved: dict[int, RunRecord] = {}  # endings that a full disk kept out of the store
        self._refits: set[Future[CalibrationRecord]] = set()  # those under way
        self.reload()

    def get(self, run_id: int) -> RunRecord:
        """One run, with the text of its bench file."""
        run = self._current(run_id)
        provenance = [
            entry.model_copy(update={"bench_file": self._store.bench_file(entry.bench_sha256)})
            for entry in run.provenance
        ]
        return run.model_copy(update={"provenance": provenance})

    def all(self) -> list[RunRecord]:
        stored = self._store.all()  # without the state's lock
        with self._state.lock:
            return [self._in_memory(run.id) or run for run in stored]

    @property
    def is_refitting(self) -> bool:
        return bool(self._refits)

    def refit(self, run_id: int, gate: GateSpec | None) -> Future[CalibrationRecord]:
        """Fit a new calibration to the readings of run `run_id`, if its kind can."""
        run = self.get(run_id)
        self._refits.add(fitted := self._kinds[run.kind].refit(run, gate))
        fitted.add_done_callback(self._refits.discard)
        return fitted

    def regate(self, run_id: int, gate: GateSpec) -> RunRecord:
        """Give run `run_id` the result that `gate` makes of its readings, if its kind can."""
        before = self._current(run_id)
        if before.status in ("queued", "running") or not before.points_done:
            raise Refused(f"run {run_id} is {before.status}, with {before.points_done} points read")
        run = before.model_copy(update={"result": self._kinds[before.kind].regate(before, gate)})
        with self._state.lock:
            if self._current(run_id) != before:
                raise Refused(f"run {run_id} changed while it was being gated: try again")
            self._store.update(run)
            self._unsaved.pop(run_id, None)
            self._state.announce(run)
        return run

    def to_predict(self, run_id: int) -> tuple[RunPlan, Stage]:
        """The plan of run `run_id`, and the states whose pattern to predict, if its kind can."""
        run, so_far = self._store.get(run_id), RunSoFar.load(self._store, run_id)
        states = self._kinds[run.kind].states_to_predict(run, so_far)
        self.check_same_bench(run_id, "serve the bench file that it records")
        return so_far.plan, states

    @contextmanager
    def vacant(self) -> Iterator[None]:
        """Refuse if a run or a sequence holds the bench, and let none take it during the block."""
        with self._state.lock:
            if self._active:
                raise Refused(
                    f"run {next(iter(self._active))} holds the bench: "
                    "wait for it, pause or cancel it, or stop the bench"
                )
            if (sequence := self._state.facts.sequence) is not None:
                raise Refused(
                    f"sequence {sequence} holds the bench: "
                    "wait for it, cancel it, or stop the bench"
                )
            yield

    def estimate(self, request: RunRequest) -> EstimateRecord:
        """Check a request as `start` does, and start nothing."""
        return self._plan(request.root)[1]

    def start(self, request: RunRequest, who: str) -> RunRecord:
        plan, estimate = self._plan(request.root)
        with self._state.lock:
            self._worker.check_room()
            run = self._store.create(request.root, plan, estimate, self._range.channels, who)
            try:
                attempt = self._attempt(run, request.root, plan, begun=False)
            except (BenchError, InputError) as error:
                return self._end(run, "failed", str(error))
            return self._enqueue(attempt)

    def resume(self, run_id: int) -> RunRecord:
        request = parse(RunRequest, self._current(run_id).request).root
        plan, stages = self._store.plan(run_id), self._store.stages(run_id)
        self._range.check(plan.directions.tolist())
        with self._state.lock:
            run = self._current(run_id)
            if run_id in self._active:
                return run
            if run.status not in RESUMABLE:
                raise Refused(f"run {run_id} is {run.status}, so it cannot resume: start a new one")
            self.check_same_bench(run_id, "start a new one")
            if self._store.has_other_wiring(run_id):
                raise Refused(
                    f"the wiring or the trims have changed since run {run_id} began: "
                    "put them back, or start a new run"
                )
            if self._store.channels(run_id) != self._range.channels:
                raise Refused(
                    f"the receiver has gained or lost its cross-polar channel since run {run_id} "
                    "began: put that back, or start a new run"
                )
            self._worker.check_room()
            if stages and None in stages[0] and run.points_done < run.points_total:
                self._acquisition.check_untouched(run_id)
            run = run.model_copy(update={"status": "queued", "error": None, "finished": None})
            attempt = self._attempt(run, request, plan, begun=bool(stages))
            self._store.update(run)
            self._unsaved.pop(run_id, None)
            return self._enqueue(attempt)

    def pause(self, run_id: int) -> RunRecord:
        with self._state.lock:
            run = self._current(run_id)
            if run.status == "paused":
                return run
            if run_id not in self._active:
                raise Refused(f"run {run_id} is {run.status}, so there is nothing to pause")
            return self._end(run, "paused")

    def cancel(self, run_id: int) -> RunRecord:
        with self._state.lock:
            run = self._current(run_id)
            if run.status == "cancelled":
                return run
            if run.status in ("done", "failed"):
                raise Refused(f"run {run_id} is {run.status}, so there is nothing to cancel")
            return self._end(run, "cancelled")

    def cancel_paused(self) -> None:
        """The part of a stop that the worker cannot do, since paused runs are not in its queue."""
        stored = [run.id for run in self._store.having("paused")]  # without the state's lock
        with self._state.lock:
            for run in map(self._current, {*stored, *self._unsaved}):
                if run.status == "paused":
                    self._end(run, "cancelled", STOPPED)

    def interrupt(self) -> None:
        with self._state.lock:
            for attempt in reversed(list(self._active.values())):
                self._end(attempt.run, "interrupted")

    def reload(self) -> None:
        """Take over a store that another service, or a backup, has left."""
        self._unsaved.clear()
        for run_id in self._store.interrupt_unfinished():
            self._log.fail_run(run_id, _INTERRUPTED)

    def log_start(self, run_id: int, who: str, action: str) -> None:
        """Log that `who` started or resumed run `run_id`, which may already have failed."""
        with self._state.lock:
            self._log.add(who, action, str(run_id), _failure(self._current(run_id)))

    def _current(self, run_id: int) -> RunRecord:
        with self._state.lock:
            run = self._in_memory(run_id)
        return run or self._store.get(run_id)

    def _in_memory(self, run_id: int) -> RunRecord | None:
        attempt = self._active.get(run_id)
        return attempt.run if attempt else self._unsaved.get(run_id)

    def check_same_bench(self, run_id: int, remedy: str) -> None:
        if not self._store.is_of_this_bench(run_id):
            raise Refused(
                f"run {run_id} began on another antenna or cell, or with emulation switched "
                f"the other way: {remedy}"
            )

    def _plan(self, request: KindRequest) -> tuple[RunPlan, EstimateRecord]:
        self._range.check([])  # a bench with no receiver is told so before anything else
        plan = self._kinds[request.kind].plan(request)
        self._range.check(plan.directions.tolist())
        return plan, estimate_run(self._hardware, request.kind, plan)

    def _attempt(
        self, run: RunRecord, request: KindRequest, plan: RunPlan, *, begun: bool
    ) -> Attempt:
        """The first states are asked for now, so that a beam means what it did when accepted."""
        kind, nothing = self._kinds[run.kind], self._acquisition.so_far(run.id, plan, [])
        first = None if begun else kind.next_states(request, nothing)
        return Attempt(run, request, kind, plan, first)

    def _enqueue(self, attempt: Attempt) -> RunRecord:
        run = attempt.run
        work = partial(self._acquisition.execute, attempt, lambda: self._end(attempt.run, "done"))
        attempt.job = Job(work, needs=attempt.first)
        attempt.job.outcome.add_done_callback(partial(self._finish, attempt))
        try:
            self._worker.submit(attempt.job)
        except Halted:  # The stop came while the run was being stored.
            return self._end(run, "cancelled", STOPPED)
        self._active[run.id] = attempt
        self._state.announce(run)
        return run

    def _finish(self, attempt: Attempt, outcome: Future[None]) -> None:
        with self._state.lock:
            if self._active.get(attempt.run.id) is not attempt:
                return
            error = outcome.exception()
            if isinstance(error, Halted):
                self._end(attempt.run, "cancelled", STOPPED)
            else:
                self._end(attempt.run, "failed", str(error) or type(error).__name__)

    def _end(self, run: RunRecord, status: RunStatus, error: str | None = None) -> RunRecord:
        if attempt := self._active.pop(run.id, None):
            self._worker.withdraw(attempt.job)
            with attempt.writing:  # A point on its way to the store still counts.
                run = attempt.run
        finished = None if status in ("paused", "interrupted") else datetime.now(UTC)
        run = run.model_copy(update={"status": status, "error": error, "finished": finished})
        run = run.model_copy(update={"remaining_s": run.remaining_at_rest_s()})
        try:
            self._store.update(run)
            self._unsaved.pop(run.id, None)
        except StoreError as failure:
            logger.error("run %d is %s, but that could not be stored: %s", run.id, status, failure)
            self._unsaved[run.id] = run
        if cause := _failure(run):
            self._log.fail_run(run.id, cause)
        if self._state.facts.run == run.id:
            self._state.update(run=None)
        self._state.announce(run)
        return run


def _failure(run: RunRecord) -> str | None:
    """Why a run ended early, unless someone paused or cancelled that run itself."""
    return _INTERRUPTED if run.status == "interrupted" else run.error
