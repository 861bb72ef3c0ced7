"""Ctrl-C and SIGTERM for `serve`, from the first moment of the program to its last."""

import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_ECHO_S = 0.5  # `timeout` and other wrappers pass on a signal that the group has had already


@contextmanager
def quitting_on_signals() -> Iterator[None]:
    """Until `end_on_signals` no port is open, and the store is safe at any moment: just go."""

    def leave(number: int, frame: object) -> None:
        os._exit(0)

    before = [(number, signal.signal(number, leave)) for number in _SIGNALS]
    try:
        yield
    finally:
        for number, handler in before:
            if signal.getsignal(number) is leave:
                signal.signal(number, handler)


def end_on_signals(end: Callable[[], None]) -> None:
    """A later signal does not wait for the clean stop."""
    first_s: list[float] = []

    def handle(number: int, frame: object) -> None:
        if not first_s:
            first_s.append(time.monotonic())
            end()
        elif time.monotonic() - first_s[0] > _ECHO_S:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    for number in _SIGNALS:
        signal.signal(number, handle)
