"""The way of a command to the worker: admitted, queued, noted in the journal, and logged."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

from reflectra_controller.bench.hardware.deadlines import check_deadline
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.hardware.worker import Job, Worker
from reflectra_controller.bench.store.journal import Journal, JournalEntry
from reflectra_controller.futures import then

T = TypeVar("T")


class Dispatcher:
    """Any thread may call this.

    Args:
        state: Its lock makes a check and the command that follows it one step.
        worker: Does the jobs.
        journal: Notes each job while it runs, and then logs it.
        check_lease: Takes the sender's lease token, and refuses if someone else holds a lease.
        no_run: Refuses if a run or a sequence holds the bench, and admits none during its block.
    """

    def __init__(
        self,
        state: BenchState,
        worker: Worker,
        journal: Journal,
        check_lease: Callable[[str | None], None],
        no_run: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self._state = state
        self._worker = worker
        self._journal = journal
        self._check_lease = check_lease
        self._no_run = no_run

    @contextmanager
    def vacant(self, lease: str | None) -> Iterator[None]:
        """Refuse if a run or another's lease holds the bench, and let neither take it meanwhile."""
        with self._state.lock:
            check_deadline()
            self._check_lease(lease)
            with self._no_run():
                yield

    def check_lease(self, lease: str | None) -> None:
        """Refuse unless `lease` is the holder's token, or is None on a bench with no lease."""
        self._check_lease(lease)

    def submit(self, job: Job[T], who: str, action: str, subject: str | None = None) -> Future[T]:
        """Queue a job. It is in the journal from its start until it is in the log."""
        entry, work = JournalEntry(who, action, subject), job.work

        def noted(halt: threading.Event) -> T:
            self._journal.begin(entry)
            return work(halt)

        job.work, job.may_wait = noted, False
        logged = self.logged_as(job.outcome, entry)
        self._worker.submit(job)
        return logged

    def logged(
        self, outcome: Future[T], who: str, action: str, subject: str | None = None
    ) -> Future[T]:
        """The same outcome, once the log has it."""
        return self.logged_as(outcome, JournalEntry(who, action, subject))

    def logged_as(self, outcome: Future[T], entry: JournalEntry) -> Future[T]:
        """As `logged`, for an entry that the journal may hold."""

        def write(done: Future[T]) -> T:
            self._journal.log(entry, done.exception())
            return done.result()

        return then(outcome, write)
