"""Pools of threads or of processes on this machine, with one worker for each core."""

import threading
from concurrent.futures import Future, ThreadPoolExecutor

from reflectra_synthesis.threads import cores
from reflectra_synthesis.workers.channel import Channel, Handler
from reflectra_synthesis.workers.process import (
    RequestError,
    WorkerExitError,
    WorkerProcess,
    worker_command,
)
from reflectra_synthesis.workers.work import WorkerError, do_batch

_GRACE_S = 1.5  # for the running job to end any program that it started
_EXIT_S = 2.0  # before a worker that was asked to exit is killed


class ThreadPool:
    """A `WorkerPool` for jobs that release the interpreter's lock."""

    def __init__(self, work: str) -> None:
        self._work = work
        self._pool = ThreadPoolExecutor(cores(), "job")

    def capacity(self) -> int:
        return 2 * cores()  # so that each worker's next batch is already queued

    def submit(self, version: str, jobs: str) -> Future[str]:
        return self._pool.submit(self._run, version, jobs)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _run(self, version: str, jobs: str) -> str:
        return do_batch(version, self._work, jobs)


class ProcessPool(ThreadPool):
    """A `WorkerPool` in which each thread passes its batches to a process of its own."""

    def __init__(self, work: str) -> None:
        super().__init__(work)
        self._processes: dict[int, WorkerProcess] = {}  # by thread
        self._lock = threading.Lock()
        self._closed = False

    def close(self) -> None:
        with self._lock:
            self._closed = True
            processes = list(self._processes.values())
        for process in processes:
            process.close_input()
        try:
            for process in processes:
                process.wait(_EXIT_S)
        finally:
            for process in processes:
                process.kill()
        super().close()
        for process in processes:
            process.close()

    def _run(self, version: str, jobs: str) -> str:
        for _ in range(2):  # a batch whose process dies is tried once more
            process = self._own_process()
            try:
                answer: bytes = process.call([version, jobs])
            except WorkerExitError as error:
                status = error.status
                process.close()
            except RequestError as error:
                raise WorkerError(f"a worker process could not run its jobs: {error}") from None
            else:
                return answer.decode()
        raise WorkerError(
            f"a worker process ended twice on the same job, with status {status}, "
            "perhaps for lack of memory"
        )

    def _own_process(self) -> WorkerProcess:
        with self._lock:
            if self._closed:
                raise WorkerError("the work was cancelled")
            thread = threading.get_ident()
            process = self._processes.get(thread)
            if process and process.alive:
                return process
            if process:
                process.close()
            self._processes[thread] = WorkerProcess(worker_command(__name__), self._work)
            return self._processes[thread]


def main(channel: Channel) -> None:
    """Serve a `ProcessPool`. The setup is the work, and a request is a version and its jobs."""

    def start(work: str) -> Handler:
        return lambda request: do_batch(request[0], work, request[1]).encode()

    channel.serve(start, grace_s=_GRACE_S)
