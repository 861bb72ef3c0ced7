"""The queue of beams to synthesise and readings to fit, run in worker processes."""

import logging
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from reflectra_controller.bench.compute.ceilings import (
    CHECK_INTERVAL_S,
    offer_to_oom_killer,
    overrun,
)
from reflectra_controller.bench.messages.json_text import loads, pieces
from reflectra_controller.bench.store.beams import Solution, TomlTable
from reflectra_controller.bench.store.files import StoreError
from reflectra_controller.errors import BenchError, Halted, Refused
from reflectra_controller.futures import accepted
from reflectra_synthesis.workers.process import (
    RequestError,
    WorkerExitError,
    WorkerProcess,
    worker_command,
)

COMMAND = worker_command("reflectra_controller.bench.compute.child")
MAX_AWAITED = 64
MAX_RUNNING = 3
GRACE_S = 3.0  # after this long, a job no longer keeps the next from starting

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class Task:
    """A job in the queue. `awaited` says that a client waits for its `solution`."""

    job: TomlTable
    awaited: bool
    solution: Future[Solution] = field(default_factory=accepted)
    progress: float = 0.0
    cancelled: bool = False
    dropped: BenchError | None = None
    preempted: bool = False

    @property
    def urgent(self) -> bool:
        """Whether it may take a running job's place: a client waits, and it may yet be quick."""
        return self.cancelled or (self.awaited and not self.preempted)


@dataclass(eq=False)
class _RunningJob:
    process: WorkerProcess
    began_s: float = field(default_factory=time.monotonic)
    killed: bool = False
    uncancelled_s: float = field(default_factory=time.monotonic)  # when last seen not cancelled

    def overrun(self, task: Task) -> str | None:
        now_s = time.monotonic()
        if not task.cancelled:
            self.uncancelled_s = now_s
        unresponsive_s = now_s - max(self.uncancelled_s, self.process.last_heard_s)
        return overrun(task.job, self.process.pid, now_s - self.began_s, unresponsive_s)

    def kill(self) -> None:
        self.killed = True
        self.process.kill()


class JobQueue:
    """Runs jobs one at a time, awaited ones first, until one has taken `GRACE_S`.

    The next job then starts in another process, up to `MAX_RUNNING` in all. A crash, or a job
    past its ceilings, fails only that job. No lock is held while a future is completed.
    """

    def __init__(self, design: TomlTable, command: Sequence[str] = COMMAND) -> None:
        self._design = design
        self._command = command
        self._changed = threading.Condition()
        self._tasks: list[Task] = []
        self._running: dict[Task, _RunningJob] = {}  # the latest to begin comes last
        self._spare: WorkerProcess | None = None
        self._closed = False
        self._callers = ThreadPoolExecutor(2 * MAX_RUNNING, "synthesis-pipe")
        self._thread = threading.Thread(target=self._work, name="synthesis", daemon=True)

    @property
    def jobs(self) -> tuple[int, int]:
        """How many wait, and how many are being solved. It takes no lock."""
        running = len(self._running)
        return max(len(self._tasks) - running, 0), running

    def start(self) -> None:
        self._thread.start()

    def submit(self, job: TomlTable, *, awaited: bool) -> Task:
        """Queue a job.

        Args:
            job: The name of a method of `Jobs` or `ExportJobs` as `job`, and its arguments.
            awaited: Whether a client waits for the result. Such jobs go first.

        Raises:
            Refused: The service is shutting down, or `MAX_AWAITED` jobs are awaited already.
        """
        with self._changed:
            if self._closed:
                raise Refused("the service is shutting down")
            if awaited and sum(task.awaited for task in self._tasks) >= MAX_AWAITED:
                raise Refused(f"{MAX_AWAITED} beams are waiting for synthesis: try again later")
            task = Task(job, awaited)
            self._tasks.append(task)
            self._changed.notify()
            return task

    def ask(self, job: str, **arguments: object) -> Solution:
        """Run the job named `job` with `arguments`, as an awaited one, and return its result."""
        return self.submit({"job": job, **arguments}, awaited=True).solution.result()

    def prioritise(self, task: Task) -> None:
        """Mark `task` as awaited, which moves it ahead of the jobs that are not."""
        with self._changed:
            task.awaited = True
            self._changed.notify()

    def cancel(self, task: Task) -> None:
        """End the search of `task` with its best so far, or its starting point if not begun."""
        with self._changed:
            task.cancelled = True
            self._changed.notify()

    def drop(self, task: Task, reason: BenchError) -> None:
        """Fail `task` at once with `reason`. If it is running, its process is killed."""
        with self._changed:
            task.dropped = reason
            if task in self._running:
                self._running[task].kill()
            self._changed.notify()

    def abandon(self, task: Task, reason: BenchError) -> None:
        """Cancel `task` if it runs, which keeps its process. Otherwise fail it with `reason`."""
        with self._changed:
            if task in self._running:
                self.cancel(task)
            else:
                self.drop(task, reason)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            for task in self._tasks:
                self.drop(task, Halted("the service is shutting down"))
            self._changed.notify()
        if self._thread.ident is None:
            self._work()
        else:
            self._thread.join()
        self._callers.shutdown()
        if self._spare:
            self._spare.close()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._drop_overruns()
                waiting = [task for task in self._tasks if task not in self._running]
                dropped = next((task for task in waiting if task.dropped), None)
                if dropped is None:
                    if self._closed and not self._tasks:
                        return
                    wait_s = self._admit(waiting)
                    if self._running:
                        wait_s = (
                            CHECK_INTERVAL_S if wait_s is None else min(wait_s, CHECK_INTERVAL_S)
                        )
                    self._changed.wait(wait_s)
                    continue
                self._tasks.remove(dropped)
            dropped.solution.set_exception(dropped.dropped)

    def _drop_overruns(self) -> None:
        for task, running in self._running.items():
            if not running.killed and (reason := running.overrun(task)):
                logger.error("%s", reason)
                self.drop(task, BenchError(reason))

    def _admit(self, waiting: list[Task]) -> float | None:
        """Start the next task, or make room for it. Returns the seconds until the next attempt."""
        if not waiting:
            return None
        task = min(waiting, key=lambda t: (not t.cancelled, not t.urgent, not t.awaited))
        began_s = max(
            (running.began_s for running in self._running.values()), default=-float("inf")
        )
        if (left_s := began_s + GRACE_S - time.monotonic()) > 0:
            return left_s
        if len(self._running) < (MAX_RUNNING if task.awaited or task.urgent else MAX_RUNNING - 1):
            self._begin(task)
            return 0
        if task.urgent and not any(running.killed for running in self._running.values()):
            # The latest to begin has the least to lose.
            latest = next((t for t in reversed(self._running) if not t.cancelled), None)
            if latest:
                latest.preempted = True
                self._running[latest].kill()
        return None

    def _begin(self, task: Task) -> None:
        process, self._spare = self._spare, None
        if process and not process.alive:
            process.close()
            process = None
        try:
            running = _RunningJob(process or self._start_process())
        except BenchError as error:
            task.dropped = error
            return
        self._running[task] = running
        self._callers.submit(self._solve, task, running)

    def _start_process(self) -> WorkerProcess:
        try:
            # `pieces` and `loads` work in short steps, so a large message does not delay a stop.
            process = WorkerProcess(
                self._command, self._design, low_priority=True, encode=pieces, decode=loads
            )
        except OSError as error:
            raise BenchError(f"cannot start the synthesis process: {error}") from error
        offer_to_oom_killer(process.pid)
        return process

    def _solve(self, task: Task, running: _RunningJob) -> None:
        def show(fraction: float) -> None:
            task.progress = max(task.progress, min(fraction, 1.0))

        outcome: Solution | Exception
        try:
            outcome = _result(running.process, task, show)
        except Exception as error:
            _clear_frames(error)
            outcome = error
        with self._changed:
            del self._running[task]
            if running.killed:  # it is failed as dropped, or begins again later
                task.progress = 0.0
            else:
                self._tasks.remove(task)
            if spare := not (running.killed or self._spare):
                self._spare = running.process
            self._changed.notify()
        if not spare:
            running.process.close()
        if running.killed:
            return
        task.job = {}  # It may be large, and a failure lives on until garbage is collected.
        if isinstance(outcome, BenchError):
            logger.error("%s", outcome)
        if isinstance(outcome, Exception):
            task.solution.set_exception(outcome)
        else:
            task.solution.set_result(outcome)


def _clear_frames(error: BaseException | None) -> None:
    """Free the locals, which include the job, that a failure and its causes would keep alive."""
    while error is not None:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__


def _result(process: WorkerProcess, task: Task, progress: Callable[[float], None]) -> Solution:
    """Run a task in a process, and turn the process's failures into the bench's errors."""
    try:
        result = process.call(task.job, progress, lambda: task.cancelled)
    except WorkerExitError as error:
        advice = ": see the service's output" if error.status >= 0 else ""
        raise BenchError(f"the synthesis process {error}{advice}") from None
    except RequestError as error:
        if error.kind == StoreError.__name__:
            raise StoreError(error.message) from None
        if error.kind == MemoryError.__name__:
            raise BenchError(
                "synthesis failed: it needs more memory than this machine has"
            ) from None
        raise BenchError(f"synthesis failed: {error}") from None
    return {"file": result} if isinstance(result, bytes) else dict(result)
