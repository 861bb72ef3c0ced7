"""What is shared out, and how a worker does a batch of it. All that travels is JSON text."""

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

BATCH_S = 0.25  # a worker then hands back the jobs that it has not begun

ending = threading.Event()  # set in a local worker whose command has gone
in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)
_own = threading.local()


class SharingError(OSError):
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
        return json.dumps([self.prepare.__module__, self.prepare.__name__, self.context])


class Workers(Protocol):
    def width(self) -> int:
        """How many batches to have under way. It raises `SharingError` once there is no hope."""

    def submit(self, version: str, jobs: str) -> Future[str]:
        """What `do_batch` answers."""

    def close(self) -> None:
        """Give up whatever is under way."""


@cache
def own_version() -> str:
    return metadata.version("reflectra")


def do_batch(version: str, work: str, jobs: str) -> str:
    """Answers `{"refused": why}`, or `{"done": [[result, error], ...]}` for the first jobs."""
    if version != own_version():
        cause = f"a worker has Reflectra {own_version()}, and this command has {version}"
        return json.dumps({"refused": f"{cause}: install the same version on every worker"})
    entered = in_worker.set(True)
    try:
        with one_thread():
            return _do(work, json.loads(jobs))
    finally:
        in_worker.reset(entered)


def _do(work: str, jobs: list[Any]) -> str:
    if getattr(_own, "work", None) != work:
        module, name, context = json.loads(work)
        try:
            _own.do = getattr(importlib.import_module(module), name)(**context)
        except Exception as error:
            return json.dumps({"refused": f"a worker could not begin: {_cause(error)}"})
        _own.work = work
    done: list[tuple[object, str | None]] = []
    until_s = time.monotonic() + BATCH_S
    for job in jobs:
        try:
            done.append((_own.do(job), None))
        except Exception as error:
            done.append((None, _cause(error)))
        if time.monotonic() > until_s or ending.is_set():
            break
    return json.dumps({"done": done})


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
