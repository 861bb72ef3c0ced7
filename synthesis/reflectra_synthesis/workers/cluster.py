"""Workers of a Dask cluster. The scheduler gives a lost worker's batches to the others."""

import time
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.workers.work import WorkerError, do_batch

CONNECT_S = 5.0
NO_WORKERS_S = 30.0
_COUNT_EVERY_S = 1.0


class DaskPool:
    """A `WorkerPool` on the Dask scheduler at `address`."""

    def __init__(self, address: str, work: str) -> None:
        self._name = f"the Dask scheduler at {address[:200]}"
        self._client = _connect(address, self._name)
        self._sent: dict[Future[str], Any] = {}
        self._threads, self._counted_s = 0, -_COUNT_EVERY_S
        self._had_workers_s = time.monotonic()
        # A task, and not scattered data, so that it is sent once and outlives any worker.
        self._work = self._client.submit(str, work, pure=False)

    def capacity(self) -> int:
        if (now_s := time.monotonic()) >= self._counted_s + _COUNT_EVERY_S:
            try:
                self._threads = sum(self._client.nthreads(callback_timeout=NO_WORKERS_S).values())
            except Exception as error:
                raise WorkerError(f"lost {self._name} ({error!r:.200})") from error
            self._counted_s = now_s
            if self._threads:
                self._had_workers_s = now_s
            elif now_s > self._had_workers_s + NO_WORKERS_S:
                raise WorkerError(
                    f"{self._name} has had no workers for {NO_WORKERS_S:g} s: "
                    "start some with `dask worker`"
                )
        return max(2 * self._threads, 1)

    def submit(self, version: str, jobs: str) -> Future[str]:
        answer: Future[str] = Future()

        def complete(ended: Any) -> None:
            try:
                answer.set_result(ended.result())
            except BaseException as error:
                answer.set_exception(self._failure(error))
            del self._sent[answer]

        try:
            sent = self._client.submit(do_batch, version, self._work, jobs, pure=False)
        except Exception as error:
            raise self._failure(error) from error
        self._sent[answer] = sent  # Dask drops a task that nobody holds
        sent.add_done_callback(complete)
        return answer

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=CONNECT_S)

    def _failure(self, error: BaseException) -> WorkerError:
        return WorkerError(
            f"{self._name} could not do a job ({type(error).__name__}: {error!s:.300}): "
            "check that it and its workers are running, with this version of Reflectra installed"
        )


def _connect(address: str, name: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "a scheduler needs Dask, from the extra `cluster`: pip install 'reflectra[cluster]'"
        ) from None
    connect: Any = distributed.Client
    try:
        return connect(address, timeout=CONNECT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"{address[:200]!r} is not a scheduler's address, such as tcp://HOST:8786 ({error})"
        ) from None
    except Exception as error:
        raise WorkerError(
            f"cannot reach {name} within {CONNECT_S:g} s: "
            "check the address, and that `dask scheduler` is running there"
        ) from error
