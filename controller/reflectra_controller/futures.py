"""Futures for commands that, once accepted, only the bench can end."""

import itertools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")
U = TypeVar("U")


def accepted() -> Future[T]:
    """A future that cannot be cancelled, so a client that hangs up changes nothing."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()
    return future


def completed(result: T) -> Future[T]:
    """A future that already has `result`."""
    future: Future[T] = accepted()
    future.set_result(result)
    return future


def in_thread(work: Callable[[], T]) -> Future[T]:
    """What `work` returns or raises, on a thread of its own."""
    begun: Future[None] = accepted()
    outcome = then(begun, lambda _: work())
    threading.Thread(target=begun.set_result, args=(None,), name="background", daemon=True).start()
    return outcome


def then(first: Future[T], step: Callable[[Future[T]], U]) -> Future[U]:
    """What `step` returns or raises when given `first`, once that is done."""
    second: Future[U] = accepted()

    def settle(done: Future[T]) -> None:
        try:
            result = step(done)
        except Exception as error:
            second.set_exception(error)
        else:
            second.set_result(result)

    first.add_done_callback(settle)
    return second


def gathered(futures: Sequence[Future[T]]) -> Future[list[T]]:
    """All their results, or the first failure among them, once all are done."""
    all_done: Future[None] = accepted()
    left = itertools.count(len(futures), -1)

    def count(_: object = None) -> None:
        if next(left) == 0:
            all_done.set_result(None)

    for future in futures:
        future.add_done_callback(count)
    count()
    return then(all_done, lambda _: [future.result() for future in futures])


def earliest(futures: Sequence[Future[Any]]) -> Future[Future[Any]]:
    """Whichever future is done first.

    Args:
        futures: Of those that are done already, the first in this order counts.
    """
    first: Future[Future[Any]] = accepted()
    done = itertools.count()

    def settle(future: Future[Any]) -> None:
        if next(done) == 0:
            first.set_result(future)

    for future in futures:
        future.add_done_callback(settle)
    return first
