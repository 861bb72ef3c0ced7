"""When commands reach the service, by any route, and by when they must start.

Their order lets a stop overtake them. A deadline is a Unix time on this machine's clock.
"""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from reflectra_controller.errors import Late

_TURNS = itertools.count()
_TURN: ContextVar[int] = ContextVar("turn")
_DEADLINE_S: ContextVar[float | None] = ContextVar("deadline_s", default=None)


def next_turn() -> int:
    return next(_TURNS)


def own_turn() -> int:
    """The current command's place in the order of arrival. A command with none arrives now."""
    turn = _TURN.get(None)
    return next_turn() if turn is None else turn


@contextmanager
def arrived(turn: int) -> Iterator[None]:
    """Calls in the block belong to the command that arrived at that turn."""
    token = _TURN.set(turn)
    try:
        yield
    finally:
        _TURN.reset(token)


@contextmanager
def due_by(deadline_s: float | None) -> Iterator[None]:
    """Calls in the block belong to a command with a deadline.

    Args:
        deadline_s: The Unix time in seconds by which it must start, or None for no deadline.

    Raises:
        Late: The deadline has passed already.
    """
    token = _DEADLINE_S.set(deadline_s)
    try:
        check_deadline()
        yield
    finally:
        _DEADLINE_S.reset(token)


def own_deadline_s() -> float | None:
    """The deadline of the current command, as a Unix time in seconds."""
    return _DEADLINE_S.get()


def check_deadline() -> None:
    """Raise `Late` if the current command's deadline has passed."""
    if (deadline_s := _DEADLINE_S.get()) is not None and (now_s := time.time()) > deadline_s:
        raise Late(
            f"this command's deadline passed {now_s - deadline_s:.1f} s ago, so nothing moved: "
            f"send it again if it is still wanted (the service's clock reads {now_s:.3f})"
        )


def start_moving() -> None:
    """Check the deadline for the last time. A command that has started goes on to its end."""
    if _DEADLINE_S.get() is not None:
        check_deadline()
        _DEADLINE_S.set(None)
