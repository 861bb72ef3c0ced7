"""The queue of beams to synthesise and readings to fit, worked off in other processes."""

import logging
import threading
import time
import traceback
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field

from reflectra_controller.bench.compute.ceilings import LOOK_S, overrun
from reflectra_controller.bench.compute.process import COMMAND, JobProcess
from reflectra_controller.bench.store.beams import Solution, TomlTable
from reflectra_controller.errors import BenchError, Halted, Refused
from reflectra_controller.futures import accepted

MAX_AWAITED = 64
MAX_RUNNING = 3
GRACE_S = 3.0  # after this long, a job no longer keeps the next from starting

logger = logging.getLogger(__name__)


@dataclass(eq=False)
class Task:
    job: TomlTable
    awaited: bool
    solution: Future[Solution] = field(default_factory=accepted)
    progress: float = 0.0
    cancelled: bool = False
    dropped: BenchError | None = None
    gave_way: bool = False

    @property
    def pressing(self) -> bool:
        """Whether someone waits for it, and it may yet be quick."""
        return self.cancelled or (self.awaited and not self.gave_way)


@dataclass(eq=False)
class _Turn:
    process: JobProcess
    began_s: float = field(default_factory=time.monotonic)
    killed: bool = False
    wanted_s: float = field(default_factory=time.monotonic)  # when last seen not cancelled

    def overrun(self, task: Task) -> str | None:
        now_s = time.monotonic()
        if not task.cancelled:
            self.wanted_s = now_s
        deaf_s = now_s - max(self.wanted_s, self.process.heard_s)
        return overrun(task.job, self.process.pid, now_s - self.began_s, deaf_s)

    def kill(self) -> None:
        self.killed = True
        self.process.kill()


class JobQueue:
    """Quick jobs go one at a time, awaited ones first. A long one gets a process to itself.

    A crash, or a job past its ceilings, fails only that job. Futures are settled under no lock.
    """

    def __init__(self, design: TomlTable, command: Sequence[str] = COMMAND) -> None:
        self._design = design
        self._command = command
        self._changed = threading.Condition()
        self._tasks: list[Task] = []
        self._running: dict[Task, _Turn] = {}  # the latest to begin comes last
        self._spare: JobProcess | None = None
        self._closed = False
        self._pipes = ThreadPoolExecutor(2 * MAX_RUNNING, "synthesis-pipe")
        self._thread = threading.Thread(target=self._work, name="synthesis", daemon=True)

    @property
    def jobs(self) -> tuple[int, int]:
        """How many wait, and how many are being solved. It takes no lock."""
        running = len(self._running)
        return max(len(self._tasks) - running, 0), running

    def start(self) -> None:
        self._thread.start()

    def submit(self, job: TomlTable, *, awaited: bool) -> Task:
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
        """Do one of the process's jobs, and wait for its answer."""
        return self.submit({"job": job, **arguments}, awaited=True).solution.result()

    def hurry(self, task: Task) -> None:
        """Someone now waits for it."""
        with self._changed:
            task.awaited = True
            self._changed.notify()

    def cancel(self, task: Task) -> None:
        """End a search with its best so far. One that has not begun gives its starting point."""
        with self._changed:
            task.cancelled = True
            self._changed.notify()

    def drop(self, task: Task, reason: BenchError) -> None:
        """Fail a task at once, even one that is being solved."""
        with self._changed:
            task.dropped = reason
            if task in self._running:
                self._running[task].kill()
            self._changed.notify()

    def abandon(self, task: Task, reason: BenchError) -> None:
        """Be done with a task soon, and keep its process."""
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
        self._pipes.shutdown()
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
                        wait_s = LOOK_S if wait_s is None else min(wait_s, LOOK_S)
                    self._changed.wait(wait_s)
                    continue
                self._tasks.remove(dropped)
            dropped.solution.set_exception(dropped.dropped)

    def _drop_overruns(self) -> None:
        for task, turn in self._running.items():
            if not turn.killed and (reason := turn.overrun(task)):
                logger.error("%s", reason)
                self.drop(task, BenchError(reason))

    def _admit(self, waiting: list[Task]) -> float | None:
        """Start the next task, or make room for it. Gives the time until it is worth a new look."""
        if not waiting:
            return None
        task = min(waiting, key=lambda t: (not t.cancelled, not t.pressing, not t.awaited))
        began_s = max((turn.began_s for turn in self._running.values()), default=-float("inf"))
        if (left_s := began_s + GRACE_S - time.monotonic()) > 0:
            return left_s
        if len(self._running) < (MAX_RUNNING if task.awaited or task.pressing else MAX_RUNNING - 1):
            self._begin(task)
            return 0
        if task.pressing and not any(turn.killed for turn in self._running.values()):
            # The latest to begin has the least to lose.
            latest = next((t for t in reversed(self._running) if not t.cancelled), None)
            if latest:
                latest.gave_way = True
                self._running[latest].kill()
        return None

    def _begin(self, task: Task) -> None:
        process, self._spare = self._spare, None
        if process and not process.alive:
            process.close()
            process = None
        try:
            turn = _Turn(process or JobProcess(self._command, self._design))
        except BenchError as error:
            task.dropped = error
            return
        self._running[task] = turn
        self._pipes.submit(self._solve, task, turn)

    def _solve(self, task: Task, turn: _Turn) -> None:
        def show(fraction: float) -> None:
            task.progress = max(task.progress, min(fraction, 1.0))

        outcome: Solution | Exception
        try:
            outcome = turn.process.solve(task.job, show, lambda: task.cancelled)
        except Exception as error:
            traceback.clear_frames(error.__traceback__)
            outcome = error
        with self._changed:
            del self._running[task]
            if turn.killed:  # it is failed as dropped, or begins again later
                task.progress = 0.0
            else:
                self._tasks.remove(task)
            if spare := not (turn.killed or self._spare):
                self._spare = turn.process
            self._changed.notify()
        if not spare:
            turn.process.close()
        if turn.killed:
            return
        task.job = {}  # It may be large, and a failure lives on until garbage is collected.
        if isinstance(outcome, BenchError):
            logger.error("%s", outcome)
        if isinstance(outcome, Exception):
            task.solution.set_exception(outcome)
        else:
            task.solution.set_result(outcome)
