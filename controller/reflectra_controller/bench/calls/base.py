"""What all calls share: the parts, the right to move, the queue and the log."""

import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import TypeVar

from reflectra_controller.bench.hardware.deadlines import check_deadline
from reflectra_controller.bench.hardware.worker import Job
from reflectra_controller.bench.messages.records import (
    StateRecord,
)
from reflectra_controller.bench.parts import Parts
from reflectra_controller.bench.store.journal import JournalEntry
from reflectra_controller.futures import then

T = TypeVar("T")


class Calls:
    _parts: Parts

    def state(self) -> StateRecord:
        return self._parts.state.record()

    @contextmanager
    def _vacant(self, lease: str | None) -> Iterator[None]:
        """Refuse if a run or another's lease holds the bench, and let neither take it meanwhile."""
        with self._parts.state.lock:
            check_deadline()
            self._parts.leases.check(lease)
            with self._parts.runs.vacant():
                yield

    def _queue(self, job: Job[T], who: str, action: str, subject: str | None = None) -> Future[T]:
        """The job is in the journal from its start until it is in the log."""
        entry, work = JournalEntry(who, action, subject), job.work

        def noted(halt: threading.Event) -> T:
            self._parts.journal.begin(entry)
            return work(halt)

        job.work, job.booked = noted, False
        logged = self._ended(job.outcome, entry)
        self._parts.worker.submit(job)
        return logged

    def _logged(
        self, outcome: Future[T], who: str, action: str, subject: str | None = None
    ) -> Future[T]:
        return self._ended(outcome, JournalEntry(who, action, subject))

    def _ended(self, outcome: Future[T], entry: JournalEntry) -> Future[T]:
        def write(done: Future[T]) -> T:
            self._parts.journal.log(entry, done.exception())
            return done.result()

        return then(outcome, write)
