"""Choosing a beam's quickest settings, where possible before anyone asks for that beam."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.boards.panel import Panel
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError

LIKELY_BEAMS = 8


class Lookahead:
    """While servos travel, plans the switch from their goal to each beam that was used lately."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._lock = threading.Lock()
        self._likely: dict[tuple[str | None, str | None], CellState] = {}  # the latest comes last
        self._start: bytes | None = None
        self._chosen: dict[tuple[str | None, str | None], CellState] = {}  # from that start

    def expect(self, cell_state: CellState) -> None:
        """Any thread may call this. The other calls are the worker's."""
        key = cell_state.beam, cell_state.fingerprint
        with self._lock:
            self._likely.pop(key, None)
            self._likely[key] = cell_state
            if len(self._likely) > LIKELY_BEAMS:
                del self._likely[next(iter(self._likely))]

    def quickest(
        self, cell_state: CellState, start: Reals | None, halt: threading.Event
    ) -> CellState:
        """The cell state, with the settings for its beam that servos at `start` reach soonest."""
        if cell_state.shortcuts is None:
            return cell_state
        if (place := None if start is None else start.tobytes()) != self._start:
            self._start, self._chosen = place, {}
        key = cell_state.beam, cell_state.fingerprint
        if key not in self._chosen:
            settings = cell_state.shortcuts.choose(start, halt)
            try:
                self._panel.prepare(settings, start)
            except InputError as error:
                raise InputError(
                    f"{error}. No common phase brings every servo within its limits and keeps the "
                    "beam's goal: widen the limits, or raise motion.tolerance_db"
                ) from None
            self._chosen[key] = replace(cell_state, settings=settings, shortcuts=None)
        return self._chosen[key]

    def after(self, current: CellState, shaft_deg: Reals, halt: threading.Event) -> Iterator[None]:
        """Plans one switch each time it is advanced."""
        with self._lock:
            likely = list(self._likely.values())
        for cell_state in reversed(likely):
            if cell_state.fingerprint != current.fingerprint:
                with suppress(InputError):  # It is raised again if that beam is applied.
                    self._panel.prepare(
                        self.quickest(cell_state, shaft_deg, halt).settings, shaft_deg
                    )
                yield
