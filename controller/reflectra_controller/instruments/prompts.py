"""Requests to the operator of the bench, such as to turn a table by hand."""

import threading
from collections.abc import Callable

from reflectra_controller.errors import Refused, check_halt

_HALT_CHECK_S = 0.01


class Prompts:
    """At most one request at a time. Any thread may read `current` or `confirm` it."""

    def __init__(self) -> None:
        self._pending: tuple[str, threading.Event] | None = None
        self._listeners: list[Callable[[str | None], object]] = []

    @property
    def current(self) -> str | None:
        asked = self._pending
        return asked[0] if asked and not asked[1].is_set() else None

    def watch(self, listener: Callable[[str | None], object]) -> None:
        """Call `listener` with each prompt, and with None when it ends, on the asking thread."""
        self._listeners.append(listener)

    def confirm(self) -> None:
        """Confirm the current prompt. A confirmation is never saved for a later prompt."""
        asked = self._pending
        if asked is None or asked[1].is_set():
            raise Refused("the bench is not waiting for a confirmation")
        asked[1].set()

    def ask(self, text: str, halt: threading.Event) -> None:
        """Return once confirmed. `halt` withdraws the prompt and raises `Halted`."""
        confirmed = threading.Event()
        self._pending = text, confirmed
        try:
            self._notify(text)
            while not confirmed.wait(_HALT_CHECK_S):
                check_halt(halt)
        finally:
            self._pending = None
            self._notify(None)

    def _notify(self, text: str | None) -> None:
        for listener in self._listeners:
            listener(text)
