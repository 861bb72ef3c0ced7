"""The work that a pool is given, and how a worker runs a batch of its jobs, all as JSON text."""

import importlib
import json
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from typing import Any, Protocol

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.threads import one_thread
from reflectra_synthesis.workers.channel import parent_gone

BATCH_S = 0.25  # a worker then returns the jobs that it has not begun

in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)
_prepared = threading.local()


class WorkerError(OSError):
    """The workers cannot be reached, or cannot do the work."""


@dataclass(frozen=True)
class Work:
    """`prepare(**context)` runs once in each worker, and gives the function that does one job.

    `prepare` is found by its name. The context, the jobs and their results are plain data.
    With `threaded`, the jobs release the interpreter's lock, so local cores need no processes.
    """

    prepare: Callable[..., Callable[[Any], object]]
    context: dict[str, Any]
    threaded: bool = False

    def text(self) -> str:
        """The work as JSON, for `do_batch`."""
        return json.dumps([self.prepare.__module__, self.prepare.__name__, self.context])


class WorkerPool(Protocol):
    def capacity(self) -> int:
        """How many batches to keep submitted. It raises `WorkerError` if no worker can be had."""

    def submit(self, version: str, jobs: str) -> Future[str]:
        """Have a worker call `do_batch` with these arguments. The future has its answer."""

    def close(self) -> None:
        """Abandon the batches that have not ended, and release the workers."""


@cache
def own_version() -> str:
    return metadata.version("reflectra")


def do_batch(version: str, work: str, jobs: str) -> str:
    """Run jobs in order, until all are done or `BATCH_S` has passed.

    Args:
        version: The caller's version of Reflectra, which this worker must have too.
        work: From `Work.text`.
        jobs: A JSON list.

    Returns:
        JSON: `{"refused": why}`, or `{"done": [[result, error], ...]}` for the jobs that ran.
    """
    if version != own_version():
        cause = f"a worker has Reflectra {own_version()}, and this command has {version}"
        return json.dumps({"refused": f"{cause}: install the same version on every worker"})
    entered = in_worker.set(True)
    try:
        with one_thread():
            return _run(work, json.loads(jobs))
    finally:
        in_worker.reset(entered)


def _run(work: str, jobs: list[Any]) -> str:
    if getattr(_prepared, "work", None) != work:
        module, name, context = json.loads(work)
        try:
            _prepared.do = getattr(importlib.import_module(module), name)(**context)
        except Exception as error:
            return json.dumps({"refused": f"a worker could not begin: {_cause(error)}"})
        _prepared.work = work
    done: list[tuple[object, str | None]] = []
    until_s = time.monotonic() + BATCH_S
    for job in jobs:
        try:
            done.append((_prepared.do(job), None))
        except Exception as error:
            done.append((None, _cause(error)))
        if time.monotonic() > until_s or parent_gone.is_set():
            break
    return json.dumps({"done": done})


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
