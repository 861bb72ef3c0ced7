"""How commands respond to Ctrl-C and SIGTERM. It is imported first, so it loads nothing slow."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_DUPLICATE_S = 0.5  # `timeout` and other wrappers pass on a signal that the group has had already


@contextmanager
def quitting_on_signals() -> Iterator[None]:
    """Exit at once on a signal. Before `end_on_signals` no port is open, so that is safe."""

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
    """Call `end` on the first signal. A later signal ends the process without waiting."""
    first_s: list[float] = []

    def handle(number: int, frame: object) -> None:
        if not first_s:
            first_s.append(time.monotonic())
            end()
        elif time.monotonic() - first_s[0] > _DUPLICATE_S:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    for number in _SIGNALS:
        signal.signal(number, handle)


@contextmanager
def interruptible() -> Iterator[Callable[[], bool]]:
    """Yield `cancelled()`, which the first Ctrl-C turns true. A second one quits."""
    pressed = False

    def note(*_: object) -> None:
        nonlocal pressed
        pressed = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
        print("Ending with the best so far. Press Ctrl-C again to quit.", file=sys.stderr)

    if threading.current_thread() is not threading.main_thread():  # Only it gets signals.
        yield lambda: False
        return
    before = signal.signal(signal.SIGINT, note)
    try:
        yield lambda: pressed
    finally:
        signal.signal(signal.SIGINT, before)


def run_until_signal(work: Callable[[threading.Event], None]) -> None:
    """Work in another thread, so that a signal asks for a halt and never cuts a frame short."""
    from concurrent.futures import ThreadPoolExecutor, wait

    halt = threading.Event()

    def handle(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # A second one does not wait.
        halt.set()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        with ThreadPoolExecutor(1, "check") as pool:
            outcome = pool.submit(work, halt)
            while not outcome.done():
                wait([outcome], 0.05)  # on Windows, a signal cannot interrupt an endless wait
        outcome.result()
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
