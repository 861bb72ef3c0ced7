"""How a part of the bench tells the parts above it of a change, without knowing them."""

from collections.abc import Callable


class Signal:
    """Calls its listeners in order, on the thread that emits it."""

    def __init__(self) -> None:
        self._listeners: list[Callable[[], object]] = []

    def connect(self, listener: Callable[[], object]) -> None:
        """Call `listener`, with no arguments, at each `emit` from now on."""
        self._listeners.append(listener)

    def emit(self) -> None:
        for listener in self._listeners:
            listener()
