"""A bench's health, and what it has done since it started, for the metrics and the logger."""

import logging
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass

from reflectra_controller.bench.compute.queue import JobQueue
from reflectra_controller.bench.hardware.reading import Range
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.hardware.worker import Worker
from reflectra_controller.bench.messages.records import (
    BenchStatus,
    RunRecord,
    RunStatus,
    StateRecord,
)
from reflectra_controller.bench.store.database import Database
from reflectra_controller.boards.panel import Panel

SWITCH_BOUNDS_S = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0)

logger = logging.getLogger(__name__)


class Counters:
    """Any thread may read it with no lock. `on_record` is a listener to the state."""

    def __init__(self) -> None:
        self.switches = [0] * (len(SWITCH_BOUNDS_S) + 1)  # by the bound that each was within
        self.switching_s = 0.0
        self.faults = 0
        self.endings: Counter[RunStatus] = Counter()
        self._at_fault = self._unconnected = False
        self._running: int | None = None

    def switched(self, took_s: float) -> None:
        self.switches[bisect_left(SWITCH_BOUNDS_S, took_s)] += 1
        self.switching_s += took_s

    def on_record(self, record: StateRecord | RunRecord) -> None:
        if isinstance(record, RunRecord):
            self._follow_run(record)
        elif self._at_fault or record.status == "fault":
            self._follow_fault(record)

    def _follow_fault(self, state: StateRecord) -> None:
        """The switcher logs the fault's cause."""
        at_fault = state.status == "fault"
        unconnected = not all(board.connected for board in state.boards)
        if not self._at_fault or (unconnected and not self._unconnected):
            self.faults += 1
        elif not at_fault:
            logger.info("the fault is over")
        elif self._unconnected and not unconnected:
            logger.warning("the boards answer again, with their settings lost: apply a beam")
        self._at_fault, self._unconnected = at_fault, unconnected

    def _follow_run(self, run: RunRecord) -> None:
        if run.status == "queued" or (run.status == "running" and run.id == self._running):
            return
        if run.status == "running":
            self._running = run.id
            logger.info(
                "run %d (%s, by %s) starts at point %d of %d",
                *(run.id, run.kind, run.who, run.points_done + 1, run.points_total),
            )
            return
        if run.id == self._running:
            self._running = None
        self.endings[run.status] += 1
        logger.log(
            logging.ERROR if run.status == "failed" else logging.INFO,
            "run %d is %s, with %d of %d points%s",
            *(run.id, run.status, run.points_done, run.points_total),
            f": {run.error}" if run.error else "",
        )


@dataclass(frozen=True)
class BenchMetrics:
    status: BenchStatus
    boards: list[tuple[str, bool, int]]  # each one's name, whether it is connected, its retries
    readings: int
    waiting: int
    synthesis: tuple[int, int]  # jobs that wait, and jobs being solved
    counters: Counters


class Monitor:
    """Reports on a bench without waiting for any lock."""

    def __init__(
        self,
        panel: Panel,
        state: BenchState,
        database: Database,
        worker: Worker,
        range_: Range,
        jobs: JobQueue,
        counters: Counters,
    ) -> None:
        self._panel = panel
        self._state = state
        self._database = database
        self._worker = worker
        self._range = range_
        self._jobs = jobs
        self._counters = counters

    def health(self) -> dict[str, bool]:
        """Whether the boards, the store and the worker each work."""
        connected = all(board.connected for board in self._panel.boards())
        return {
            "boards": connected and not self._state.facts.fault,
            "store": self._database.is_writable(),
            "worker": self._worker.alive,
        }

    def metrics(self) -> BenchMetrics:
        """The figures for the metrics."""
        boards = zip(self._panel.boards(), self._panel.retries(), strict=True)
        return BenchMetrics(
            self._state.facts.status,
            [(board.name, board.connected, retries) for board, retries in boards],
            self._range.readings,
            self._worker.waiting,
            self._jobs.jobs,
            self._counters,
        )
