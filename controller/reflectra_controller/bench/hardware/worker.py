"""The one thread that owns the hardware, and the queue that leads to it."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

from reflectra_controller.bench.hardware.deadlines import (
    check_deadline,
    due_by,
    own_deadline_s,
    own_turn,
)
from reflectra_controller.errors import BenchError, Halted, Late, Refused
from reflectra_controller.futures import accepted
from reflectra_synthesis.errors import InputError

MAX_WAITING = 256
_LONGEST_TIMER_S = 86_400.0
_SHORT_WAIT_S = 0.25  # A shorter wait is not worth announcing.

T = TypeVar("T")
Maintain = Callable[[threading.Event], None]  # is given the event that halts it
logger = logging.getLogger(__name__)


@dataclass(eq=False)
class Job(Generic[T]):
    """`work` is given the event that halts it. It keeps its place until `needs` is done.

    `awaits` says in words what `needs` stands for, and must not block. A job must start by the
    deadline of the command that submits it. With `may_wait` it need only be queued by then, since
    its sender is told at once that it will wait its turn.
    """

    work: Callable[[threading.Event], T]
    needs: Future[Any] | None = None
    halt: threading.Event = field(default_factory=threading.Event)
    outcome: Future[T] = field(default_factory=accepted)
    awaits: Callable[[], str] = lambda: "the synthesis of a run's first settings"
    may_wait: bool = True
    deadline_s: float | None = None  # a Unix time
    made_s: float = field(default_factory=time.monotonic)


class Worker:
    """Does jobs in the order accepted. While it is idle, it wakes every `idle_s` seconds."""

    def __init__(self, idle_s: float) -> None:
        self._idle_s = idle_s
        self._changed = threading.Condition()
        self._waiting: deque[Job[Any]] = deque()
        self._stops: list[Job[Any]] = []
        self._dropped: list[Job[Any]] = []  # by those stops
        self._stopped_at = -1  # the turn of the latest stop
        self._stopped_s = -math.inf  # when it came, by the monotonic clock
        self._halt = threading.Event()  # that of the running job
        self._closed = False
        self._thread: threading.Thread | None = None
        self._answers = ThreadPoolExecutor(1, "answers")

    @property
    def alive(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def awaited(self) -> str | None:
        """What the next job waits for, and so all the others too. It takes no lock."""
        try:
            job = self._waiting[0]
        except IndexError:
            return None
        held = job.needs and not job.needs.done() and time.monotonic() - job.made_s > _SHORT_WAIT_S
        return job.awaits() if held else None

    def start(self, maintain: Maintain) -> None:
        """Start the thread. It calls `maintain` between jobs, and whenever it wakes idle."""
        self._thread = threading.Thread(
            target=self._work, args=[maintain], name="bench", daemon=True
        )
        self._thread.start()

    def check_room(self) -> None:
        """Refuse the current command if it is late, a stop overtook it, or the queue is full."""
        check_deadline()
        self._check_place()

    def check_not_stopped_since(self, sent_s: float) -> None:
        """Refuse a command that a stop overtook on its way here. It never waits.

        Args:
            sent_s: When the command was sent, as a Unix time in seconds on this machine's clock.
        """
        if time.time() - sent_s > time.monotonic() - self._stopped_s:
            raise Halted("the bench was stopped after this command was sent, so nothing moved")

    def _check_place(self) -> None:
        with self._changed:
            if self._closed:
                raise Refused("the service is shutting down")
            if own_turn() < self._stopped_at:
                raise Halted("a stop came before this command's turn, so nothing moved")
            if len(self._waiting) >= MAX_WAITING:
                raise Refused(f"{MAX_WAITING} commands are already waiting: try again later")

    def submit(self, job: Job[T]) -> Future[T]:
        """Queue a job. One that is late by now fails through its outcome."""
        deadline_s = own_deadline_s()
        if deadline_s is not None and (not job.may_wait or time.time() > deadline_s):
            job.deadline_s = deadline_s
        with self._changed:
            self._check_place()
            self._waiting.append(job)
            self._changed.notify()
        if job.deadline_s is not None:
            left_s = min(job.deadline_s - time.time(), _LONGEST_TIMER_S)
            timer = threading.Timer(left_s, self._expire, [job])
            timer.daemon = True
            timer.start()
            job.outcome.add_done_callback(lambda _: timer.cancel())
        if job.needs:
            job.needs.add_done_callback(lambda _: self._wake())
        return job.outcome

    def withdraw(self, job: Job[Any]) -> None:
        """Halt one job, whether it is waiting or running."""
        job.halt.set()
        self.retract(job)

    def retract(self, job: Job[Any], cause: BenchError | None = None) -> bool:
        """Fail a job, with `cause` if given, if it is still waiting. A running job goes on."""
        with self._changed:
            if job not in self._waiting:
                return False
            self._waiting.remove(job)
            self._changed.notify()
        job.outcome.set_exception(cause or Halted("it was withdrawn"))
        return True

    def stop(self, job: Job[T]) -> Future[T]:
        """Halt the running job, fail all waiting jobs, and do `job` next. Stops share their work.

        It never waits. A command that arrived earlier, and is still on its way, is refused.
        """
        with self._changed:
            if self._closed:
                raise Refused("the service is shutting down")
            self._stopped_at = max(self._stopped_at, own_turn())
            self._stopped_s = time.monotonic()
            self._stops.append(job)
            self._dropped += self._clear()
        return job.outcome

    def close(self) -> None:
        with self._changed:
            self._closed = True
            dropped = self._clear()
        _fail_all(dropped, "the service is shutting down")
        if self._thread is not None:
            self._thread.join()
        else:
            _fail_all(self._dropped + self._stops, "the service is shutting down")
        self._answers.shutdown()

    def _expire(self, job: Job[Any]) -> None:
        """This only makes the answer prompt. The deadline is checked again when a job starts."""
        if job.deadline_s is not None and job.deadline_s - time.time() < _SHORT_WAIT_S:
            awaited = self.awaited() or "its turn"
            words = f"this command's deadline passed while it waited for {awaited}"
            self.retract(
                job, Late(f"{words}, so nothing moved: send it again if it is still wanted")
            )

    def _clear(self) -> list[Job[Any]]:
        self._halt.set()
        dropped = list(self._waiting)
        self._waiting.clear()
        self._changed.notify()
        return dropped

    def _wake(self) -> None:
        with self._changed:
            self._changed.notify()

    def _is_due(self) -> bool:
        if self._stops or self._closed:
            return True
        return bool(self._waiting) and (not (needs := self._waiting[0].needs) or needs.done())

    def _work(self, maintain: Maintain) -> None:
        self._idle(maintain)
        while True:
            with self._changed:
                job = None
                due = self._changed.wait_for(self._is_due, self._idle_s)
                if self._closed and not self._stops:
                    return
                if due and not self._stops:
                    job = self._waiting.popleft()
                    self._halt = job.halt
            self._answer([_do(job, [job])] if job else [], maintain)
            self._idle(maintain)

    def _answer(self, answers: list[Callable[[], None]], maintain: Maintain) -> None:
        """Answers may wait for the disk. That delays the next job, but no stop or heartbeat."""
        answered: Future[None] | None = None
        while True:
            with self._changed:
                stops, self._stops = self._stops, []
                dropped, self._dropped = self._dropped, []
            if stops:
                answers.append(
                    partial(_fail_all, dropped, "the bench was stopped before this began")
                )
                answers.append(_do(stops[0], stops))
            while answers:
                answered = self._answers.submit(answers.pop(0))
                answered.add_done_callback(lambda _: self._wake())
            with self._changed:
                if answered and not answered.done() and not self._stops:
                    self._changed.wait(self._idle_s)
                if not self._stops and (answered is None or answered.done()):
                    return
            self._idle(maintain)

    def _idle(self, maintain: Maintain) -> None:
        with self._changed:
            if self._stops or self._closed:
                return
            job = Job(maintain)
            self._halt = job.halt
        _do(job, [])


def _do(job: Job[Any], jobs: list[Job[Any]]) -> Callable[[], None]:
    """Do the work now. The call that it returns gives the outcome to all who asked."""
    result, failure = None, None
    try:
        with due_by(job.deadline_s):
            result = job.work(job.halt)
    except Exception as error:
        if not isinstance(error, BenchError | InputError):
            logger.exception("unexpected failure on the bench")
        failure = error

    def answer() -> None:
        for each in jobs:
            if failure:
                each.outcome.set_exception(failure)
            else:
                each.outcome.set_result(result)

    return answer


def _fail_all(jobs: list[Job[Any]], reason: str) -> None:
    for job in jobs:
        job.outcome.set_exception(Halted(reason))
