"""Keeps linear algebra on one thread, and runs independent jobs on all the cores."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

Job = TypeVar("Job")
Result = TypeVar("Result")

# The limit is the whole process's, so it holds until its last user leaves.
_lock, _limit, _users = threading.Lock(), ExitStack(), 0
_limit_saw_scipy: set[bool] = set()  # whether it was set with scipy, or without


@contextmanager
def one_thread(*, scipy: bool = True) -> Iterator[None]:
    """Limit BLAS to one thread: on small products, more are slower and reorder the sums."""
    if scipy:  # it loads a BLAS of its own, which the limit must see
        from scipy import linalg  # noqa: F401

    global _users
    with _lock:
        if not _limit_saw_scipy & {scipy, True}:
            _limit_saw_scipy.add(scipy)
            _limit.enter_context(threadpool_limits(1, "blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()
                _limit_saw_scipy.clear()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_all_cores(work: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
    """The results in order. Jobs not yet begun are dropped if the caller stops early."""
    with one_thread(), ThreadPoolExecutor(cores(), "job") as pool:
        yield from pool.map(work, jobs)
