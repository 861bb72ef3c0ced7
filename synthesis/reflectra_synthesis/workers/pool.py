"""Runs independent jobs in batches, on local cores or on a Dask cluster."""

import json
import os
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from reflectra_synthesis.workers.cluster import DaskPool
from reflectra_synthesis.workers.local import ProcessPool, ThreadPool
from reflectra_synthesis.workers.work import Work, WorkerError, WorkerPool, in_worker, own_version

VARIABLE = "REFLECTRA_SCHEDULER"
_MAX_BATCH = 256
_POLL_S = 0.5

_scheduler: ContextVar[str | None] = ContextVar("scheduler", default=None)


class JobOutcome(NamedTuple):
    """The job's index in the list, and its result or why it has none."""

    place: int
    result: Any
    error: str | None


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """Within the block, jobs go to the Dask scheduler at `address`. None leaves the default."""
    before = _scheduler.set(address)
    try:
        yield
    finally:
        _scheduler.reset(before)


def run_jobs(work: Work, jobs: Sequence[object]) -> Generator[list[JobOutcome], None, None]:
    """Run jobs in parallel. Closing the generator abandons those that have not ended.

    Args:
        work: Prepares the function that runs one job.
        jobs: That function's argument for each job, as values that JSON can hold.

    Yields:
        The outcomes of each batch as it ends. Every job appears once.

    Raises:
        WorkerError: The workers cannot be reached, or cannot run the work.
    """
    if not jobs:
        return
    waiting, size = deque(range(len(jobs))), 1
    sent: dict[Future[str], list[int]] = {}
    with closing(_pool_for(work)) as workers:
        while waiting or sent:
            capacity = workers.capacity()
            while waiting and len(sent) < capacity:
                count = min(size, -(-len(waiting) // capacity))  # smaller toward the end
                indices = [waiting.popleft() for _ in range(count)]
                sent[workers.submit(own_version(), json.dumps([jobs[n] for n in indices]))] = (
                    indices
                )
            for future in wait(sent, _POLL_S, FIRST_COMPLETED).done:
                indices, answer = sent.pop(future), json.loads(future.result())
                if "refused" in answer:
                    raise WorkerError(answer["refused"])
                done = answer["done"]
                waiting.extendleft(reversed(indices[len(done) :]))
                size = min(2 * len(done), _MAX_BATCH)
                yield [JobOutcome(n, *outcome) for n, outcome in zip(indices, done, strict=False)]


def _pool_for(work: Work) -> WorkerPool:
    # A worker that waited for its own cluster could wait for ever.
    address = None if in_worker.get() else _scheduler.get() or os.environ.get(VARIABLE)
    if address:
        return DaskPool(address, work.text())
    return ThreadPool(work.text()) if work.threaded else ProcessPool(work.text())
