"""The one way in which jobs are shared out: in batches, to local cores or to a cluster."""

import json
import os
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from reflectra_synthesis.workers.local import Processes, Threads
from reflectra_synthesis.workers.work import SharingError, Work, Workers, in_worker, own_version

VARIABLE = "REFLECTRA_SCHEDULER"
_MOST_IN_BATCH = 256
_LOOK_S = 0.5

_scheduler: ContextVar[str | None] = ContextVar("scheduler", default=None)


class Done(NamedTuple):
    """The job's place in the list, and its result or why it has none."""

    place: int
    result: Any
    error: str | None


@contextmanager
def on_cluster(address: str | None) -> Iterator[None]:
    """Within the block, work goes to that Dask scheduler, whatever the environment names."""
    before = _scheduler.set(address)
    try:
        yield
    finally:
        _scheduler.reset(before)


def share(work: Work, jobs: Sequence[object]) -> Generator[list[Done], None, None]:
    """Each job's outcome once, in batches as they end. Closing this gives up the rest."""
    if not jobs:
        return
    waiting, size = deque(range(len(jobs))), 1
    sent: dict[Future[str], list[int]] = {}
    with closing(_workers(work)) as workers:
        while waiting or sent:
            width = workers.width()
            while waiting and len(sent) < width:
                count = min(size, -(-len(waiting) // width))  # smaller toward the end
                places = [waiting.popleft() for _ in range(count)]
                sent[workers.submit(own_version(), json.dumps([jobs[n] for n in places]))] = places
            for future in wait(sent, _LOOK_S, FIRST_COMPLETED).done:
                places, answer = sent.pop(future), json.loads(future.result())
                if "refused" in answer:
                    raise SharingError(answer["refused"])
                done = answer["done"]
                waiting.extendleft(reversed(places[len(done) :]))
                size = min(2 * len(done), _MOST_IN_BATCH)
                yield [Done(n, *outcome) for n, outcome in zip(places, done, strict=False)]


def _workers(work: Work) -> Workers:
    # A worker that waited for its own cluster could wait for ever.
    address = None if in_worker.get() else _scheduler.get() or os.environ.get(VARIABLE)
    if address:
        from reflectra_synthesis.workers.cluster import Cluster

        return Cluster(address, work.text())
    return Threads(work.text()) if work.threaded else Processes(work.text())
