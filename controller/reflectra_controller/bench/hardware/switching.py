"""The panel as the worker drives it: every outcome goes into the state."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from reflectra_controller.bench.hardware.deadlines import start_moving
from reflectra_controller.bench.hardware.lookahead import Lookahead
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.bench.store.journal import Journal, JournalEntry
from reflectra_controller.boards.panel import IdleWork, Panel
from reflectra_controller.errors import STOPPED, DeviceError, Halted

HEARTBEAT_S = 0.25
POLL_S = 0.005  # between checks for a stop, while work is done elsewhere
RECONNECT_S = 1.0
_FIRST_ANSWER_S = 0.5  # that a stop waits for boards that are still starting
MAX_RESTORES = 3  # between two commanded moves, so that a supply that sags cannot start a loop

logger = logging.getLogger(__name__)


class Switcher:
    """Only the worker's thread calls this. `on_switched` gets each move's duration in seconds."""

    def __init__(
        self,
        panel: Panel,
        state: BenchState,
        journal: Journal,
        on_switched: Callable[[float], None],
    ) -> None:
        self._panel = panel
        self._state = state
        self._journal = journal
        self.lookahead = Lookahead(panel)
        self._connected = False
        self._due_s = 0.0
        # A fault that cost the cells their settings outlasts the reconnection, so it is seen.
        self._settings_lost = False
        self._cause = ""
        self._restorable: CellState | None = None  # the last to settle, unless a stop came since
        self._restores = 0
        self._on_switched = on_switched

    def maintain(self, halt: threading.Event) -> None:
        """A heartbeat or an attempt to reconnect, if one is due. Only a restore moves anything."""
        with suppress(DeviceError):  # it is in the state
            if self._connected:
                self.heartbeat()
            elif time.monotonic() >= self._due_s:
                with suppress(DeviceError):
                    self._panel.poll()  # for the boards that are still there
                self.connect(halt)
            if self._connected and self._settings_lost and self._restorable:
                self._restore(self._restorable, halt)

    def connect(self, halt: threading.Event) -> None:
        if self._connected:
            return
        with self._reporting_faults():
            self._panel.connect(halt)
        self._connected = True
        self._due_s = time.monotonic() + HEARTBEAT_S
        fault = None
        if self._settings_lost:
            fault = f"connected again, with the settings lost: apply a beam. It was: {self._cause}"
        self._state.update(starting=False, fault=fault)

    def watch(self) -> None:
        """A heartbeat, if the boards are there. A fault goes into the state alone."""
        with suppress(DeviceError):
            if self._connected:
                self.heartbeat()

    def heartbeat(self) -> None:
        if time.monotonic() >= self._due_s:
            self.verify()

    def wait_for(self, work: Future[Any], halt: threading.Event) -> None:
        """Return once it is done. A stop or a fault of the boards is raised meanwhile."""
        while not halt.is_set():
            if wait([work], POLL_S).done:
                return
            self.heartbeat()
        raise Halted(STOPPED)

    def verify(self) -> None:
        """Raise unless the boards still hold what they acknowledged."""
        with self._reporting_faults():
            self._panel.poll()
        self._due_s = time.monotonic() + HEARTBEAT_S
        self._forget_if_released()

    def switch(self, cell_state: CellState, halt: threading.Event) -> None:
        """Move, by the settings for the state's beam that the servos can reach soonest."""
        settled = self._state.facts.settled
        if cell_state.shortcuts and settled and settled.fingerprint == cell_state.fingerprint:
            chosen = replace(cell_state, settings=settled.settings, shortcuts=None)
        else:
            chosen = self.lookahead.quickest(cell_state, self._panel.shaft_deg, halt)
        self.move(chosen, halt, idle_work=partial(self.lookahead.after, cell_state, halt=halt))
        if cell_state.beam:
            self.lookahead.expect(cell_state)

    def move(
        self,
        cell_state: CellState,
        halt: threading.Event,
        *,
        streamed: bool = False,
        idle_work: IdleWork | None = None,
    ) -> None:
        """Listeners are told of `streamed` moves at a limited rate, so that they keep up."""
        self._panel.prepare(cell_state.settings, self._panel.shaft_deg)
        self.connect(halt)
        start_moving()
        self._restores = 0
        self._move(cell_state, halt, streamed=streamed, idle_work=idle_work)

    def adopt(self, cell_state: CellState, *, streamed: bool = False) -> None:
        """Make a cell state current, when the cells already hold its settings."""
        if self._panel.motion.after_fault == "restore":
            self._restorable = cell_state
        self._state.note(moving=False, settled=cell_state)
        (self._state.update_soon if streamed else self._state.update)()

    def forget_beams(self) -> None:
        """Names may now mean other settings. The cells stay as they are."""
        self.lookahead = Lookahead(self._panel)
        self._restorable = self._restorable and CellState(self._restorable.settings)
        if (settled := self._state.facts.settled) and settled.beam:
            self._state.note(settled=CellState(settled.settings))

    def stop(self) -> None:
        self._restorable = None
        with self._reporting_faults():  # The boards may obey long before they answer.
            self._panel.stop(on_sent=self._state.update)
        self._forget_if_released()

    def confirm_stop(self) -> list[str]:
        """Stop, and give each board that did not confirm it, with the cause."""
        with suppress(DeviceError):  # It is in that board's status.
            self.stop()
        if self._state.facts.starting:  # This very stop may have halted the first connection.
            halt = threading.Event()
            timer = threading.Timer(_FIRST_ANSWER_S, halt.set)
            timer.start()
            with suppress(DeviceError, Halted):
                self.connect(halt)
                self.stop()
            timer.cancel()
        return self._panel.absences()

    def _restore(self, cell_state: CellState, halt: threading.Event) -> None:
        if self._restores == MAX_RESTORES:
            self._restorable = None
            fault = (
                f"{self._state.facts.fault}. The cells were restored {MAX_RESTORES} times, and "
                "now wait for a command: check the supply and motion.current_budget_a"
            )
            logger.error("%s", fault)
            self._state.update(fault=fault)
            return
        self._restores += 1
        logger.warning("restoring the cells after a fault")
        entry = JournalEntry("after_fault", "restore", cell_state.beam)
        with self._journal.during(entry):
            try:
                self._move(cell_state, halt)
            except (DeviceError, Halted) as error:
                self._journal.log(entry, error)
            else:
                self._journal.log(entry)

    def _move(
        self,
        cell_state: CellState,
        halt: threading.Event,
        *,
        streamed: bool = False,
        idle_work: IdleWork | None = None,
    ) -> None:
        if halt.is_set():
            raise Halted("the bench was stopped before this began")
        self._settings_lost, began_s = False, time.monotonic()
        travel_s = self._panel.prepare(cell_state.settings, self._panel.shaft_deg).duration_s
        going = {
            "goal": cell_state,
            "settles_s": time.monotonic() + travel_s / self._panel.clock.speed,
        }
        self._state.note(moving=True, stopped=False, fault=None, settled=None, **going)
        publish = self._state.update_soon if streamed else self._state.update
        try:
            with self._reporting_faults():
                self._panel.move(cell_state.settings, halt, on_sent=publish, idle_work=idle_work)
        except Halted:
            with suppress(DeviceError):
                self.stop()
            self._state.update(moving=False)
            raise
        self._due_s = time.monotonic() + HEARTBEAT_S  # A move ends with one.
        self._on_switched(time.monotonic() - began_s)
        self.adopt(cell_state, streamed=streamed)

    def _forget_if_released(self) -> None:
        settled, held = self._state.facts.settled, self._panel.settings
        if settled and (held is None or not np.array_equal(held, settled.settings)):
            self._state.update(settled=None)

    @contextmanager
    def _reporting_faults(self) -> Iterator[None]:
        """After any failure of the panel, except a halt, the cells' settings are unknown."""
        try:
            yield
        except Halted:
            raise
        except Exception as error:
            self._fault(error)
            raise

    def _fault(self, error: Exception) -> None:
        facts = self._state.facts
        cause = str(error) or type(error).__name__
        if cause != facts.fault:
            logger.error("%s", cause)
        self._connected, self._cause = False, cause
        self._due_s = time.monotonic() + RECONNECT_S
        self._settings_lost |= facts.moving or facts.settled is not None
        self._state.update(starting=False, moving=False, settled=None, fault=cause)
