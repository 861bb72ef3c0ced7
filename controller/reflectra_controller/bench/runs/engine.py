"""The life of a run: estimated, queued, paused, resumed and ended."""

import logging
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial

import numpy as np

from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.hardware.reading import Range
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.hardware.worker import Job, Worker
from reflectra_controller.bench.messages.plan import RunKind, RunPlan, RunSoFar
from reflectra_controller.bench.messages.readings import csv_chunks
from reflectra_controller.bench.messages.records import EstimateRecord, RunRecord, RunStatus
from reflectra_controller.bench.messages.requests import AnyRun, RunRequest
from reflectra_controller.bench.runs.acquisition import Acquisition, Attempt
from reflectra_controller.bench.runs.estimate import estimate_run
from reflectra_controller.bench.store.database import StoreError
from reflectra_controller.bench.store.log import Log
from reflectra_controller.bench.store.runs import RunStore
from reflectra_controller.errors import STOPPED, BenchError, Halted, Refused
from reflectra_synthesis.calibration.tables import plan_csv
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

RESUMABLE = ("paused", "interrupted", "failed")
_INTERRUPTED = "the service went down before the run had finished"

logger = logging.getLogger(__name__)


class RunEngine:
    """`procedures` has one for each `kind` of request."""

    def __init__(
        self,
        store: RunStore,
        log: Log,
        state: BenchState,
        worker: Worker,
        hardware: Hardware,
        range_: Range,
        measuring: Acquisition,
        procedures: Mapping[str, RunKind],
    ) -> None:
        self._store = store
        self._log = log
        self._state = state
        self._worker = worker
        self._hardware = hardware
        self._range = range_
        self._measuring = measuring
        self._procedures = procedures
        self._active: dict[int, Attempt] = {}
        self._unsaved: dict[int, RunRecord] = {}  # endings that a full disk kept out of the store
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
        stored = self._store.all()  # The state is free meanwhile.
        with self._state.lock:
            return [self._in_memory(run.id) or run for run in stored]

    def recall(self, run_id: int) -> RunSoFar:
        """A run as its procedure sees it, to conclude from its readings once more."""
        self._current(run_id)
        states = [state for stage in self._store.stages(run_id) for state in stage]
        return self._measuring.measured(run_id, self._store.outline(run_id), states)

    def points_csv(self, run_id: int) -> Iterator[str]:
        """The points so far, in pieces of whole lines. An unknown run is raised at once."""
        pages = self._store.pages(self._current(run_id))
        return csv_chunks(pages, self._store.beams(run_id), self._store.channels(run_id))

    def states_csv(self, run_id: int) -> str:
        """The states fixed so far, as `calibration plan` writes them."""
        states = self.recall(run_id).states
        self.check_same_bench(run_id, "serve the bench file that it records")
        if None in states:
            raise Refused(f"run {run_id} began before the cells were set, so it has no states")
        settings = np.array([state.settings for state in states if state])
        return plan_csv(self._hardware.antenna, settings.reshape(-1, self._hardware.antenna.count))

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
        outline, estimate = self._plan(request.root)
        with self._state.lock:
            self._worker.check_room()
            run = self._store.create(request.root, outline, estimate, self._range.channels, who)
            try:
                attempt = self._attempt(run, request.root, outline, begun=False)
            except (BenchError, InputError) as error:
                return self._end(run, "failed", str(error))
            return self._enqueue(attempt)

    def resume(self, run_id: int) -> RunRecord:
        request = parse(RunRequest, self._current(run_id).request).root
        outline, stages = self._store.outline(run_id), self._store.stages(run_id)
        self._range.check(outline.directions.tolist())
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
                self._measuring.check_untouched(run_id)
            run = run.model_copy(update={"status": "queued", "error": None, "finished": None})
            attempt = self._attempt(run, request, outline, begun=bool(stages))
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
        stored = [run.id for run in self._store.having("paused")]  # The state is free meanwhile.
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

    def _plan(self, request: AnyRun) -> tuple[RunPlan, EstimateRecord]:
        self._range.check([])  # a bench with no receiver is told so before anything else
        outline = self._procedures[request.kind].outline(request)
        self._range.check(outline.directions.tolist())
        return outline, estimate_run(self._hardware, request.kind, outline)

    def _attempt(
        self, run: RunRecord, request: AnyRun, outline: RunPlan, *, begun: bool
    ) -> Attempt:
        """The first states are asked for now, so that a beam means what it did when accepted."""
        procedure, nothing = (
            self._procedures[run.kind],
            self._measuring.measured(run.id, outline, []),
        )
        first = None if begun else procedure.next_states(request, nothing)
        return Attempt(run, request, procedure, outline, first)

    def _enqueue(self, attempt: Attempt) -> RunRecord:
        run = attempt.run
        work = partial(self._measuring.carry_out, attempt, lambda: self._end(attempt.run, "done"))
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
    """Why a run ended before its time, unless someone paused or cancelled that very run."""
    return _INTERRUPTED if run.status == "interrupted" else run.error
