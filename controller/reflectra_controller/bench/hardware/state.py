"""What is known of the bench at this moment, and who is told when that changes."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.bench.messages.records import (
    BenchStatus,
    BoardRecord,
    LeaseRecord,
    RunRecord,
    StateRecord,
)

Listener = Callable[[StateRecord | RunRecord], None]

STREAMED_S = 0.05  # between announcements, while switches come in a stream

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class StateFacts:
    starting: bool = True
    moving: bool = False
    goal: CellState | None = None  # of the latest move
    settles_s: float = 0.0  # when that should end, by the monotonic clock
    stopped: bool = False
    unconfirmed: str | None = None  # why the turntable may have missed the latest stop
    fault: str | None = None
    run: int | None = None
    sequence: int | None = None
    settled: CellState | None = None  # acknowledged by every board, and reached
    calibration: int | None = None
    warnings: tuple[str, ...] = ()
    prompt: str | None = None
    lease: LeaseRecord | None = None

    @property
    def status(self) -> BenchStatus:
        if self.fault:
            return "fault"
        if self.stopped:
            return "stopped"
        if self.starting:
            return "starting"
        if self.run is not None or self.sequence is not None:
            return "running"
        return "moving" if self.moving else "ready"


class BenchState:
    """The facts that any thread may read, and the lock under which they change.

    Args:
        name: The bench's name.
        hardware: Its panel gives the boards' status.
        is_current: Says whether a cell state's beam name still means those settings.
        awaited: Says what the worker's next job waits for. It must take no lock.
    """

    def __init__(
        self,
        name: str,
        hardware: Hardware,
        is_current: Callable[[CellState], bool],
        awaited: Callable[[], str | None],
    ) -> None:
        self._name = name
        self._hardware = hardware
        self._is_current = is_current
        self._listeners: list[Listener] = []
        # Runs change under this lock too, so that a run and the state never disagree.
        self.lock = threading.RLock()
        self.facts = StateFacts()
        self._awaited = awaited
        self._announced = self.record()
        self._next_s = 0.0
        self._scheduled = False
        hardware.prompts.watch(lambda prompt: self.update(prompt=prompt))

    def record(self) -> StateRecord:
        """The bench as its boards last acknowledged it."""
        cell = self._hardware.antenna.cell
        with self.lock:
            facts = self.facts
            # The panel is the first to know of a release, or of one board's failure among several.
            settled = None if self._hardware.panel.settings is None else facts.settled
            goal = facts.goal if facts.moving else None
            left_s = round(max(facts.settles_s - time.monotonic(), 0.0), 3)
            return StateRecord(
                name=self._name,
                status=facts.status,
                beam=self.name_of(settled),
                setting=cell.setting,
                settings=cell.plain(settled.settings) if settled else None,
                moving_to=cell.plain(goal.settings) if goal else None,
                settles_in_s=left_s if goal else None,
                run=facts.run,
                sequence=facts.sequence,
                direction=settled.direction if settled else None,
                error=facts.fault or (facts.unconfirmed if facts.stopped else None),
                calibration=facts.calibration,
                warnings=list(facts.warnings),
                prompt=facts.prompt,
                waiting_for=self._awaited(),
                lease=facts.lease,
                emulated=self._hardware.emulated,
                boards=[BoardRecord(**vars(board)) for board in self._hardware.panel.boards()],
            )

    def is_free(self) -> bool:
        """Whether no other thread holds the lock just now."""
        if free := self.lock.acquire(blocking=False):
            self.lock.release()
        return free

    def name_of(self, cell_state: CellState | None) -> str | None:
        return cell_state.beam if cell_state and self._is_current(cell_state) else None

    def update(self, **facts: Any) -> StateRecord:
        """Change some facts, or none, and announce the state if more than the time is new."""
        with self.lock:
            self.facts = replace(self.facts, **facts)
            record = self.record()
            timeless = (
                record.model_copy(update={"settles_in_s": None}) if self.facts.moving else record
            )
            if timeless != self._announced:
                self._announced = timeless
                self.announce(record)
            return record

    def update_awaited(self) -> None:
        """Announce the state if `waiting_for` has changed. Otherwise it takes no lock."""
        if self._awaited() != self._announced.waiting_for:
            self.update()

    def note(self, **facts: Any) -> None:
        """Change some facts. `record` shows them, and listeners get them at the next `update`."""
        with self.lock:
            self.facts = replace(self.facts, **facts)

    def update_soon(self) -> None:
        """Announce the state now, or within `STREAMED_S` if that was done just before."""

        def publish() -> None:
            with self.lock:
                self._scheduled, self._next_s = False, time.monotonic() + STREAMED_S
                self.update()

        with self.lock:
            if self._scheduled:
                return
            if (wait_s := self._next_s - time.monotonic()) <= 0:
                publish()
                return
            self._scheduled = True
        timer = threading.Timer(wait_s, publish)
        timer.daemon = True
        timer.start()

    def announce(self, record: StateRecord | RunRecord) -> None:
        with self.lock:
            for listener in list(self._listeners):
                try:
                    listener(record)
                except Exception:
                    logger.exception("a listener to the bench failed")

    def subscribe(self, listener: Listener) -> Callable[[], None]:
        """Send each new state and run record to a listener. Gives a call that unsubscribes.

        Args:
            listener: Is called with the state locked, so it must not block.
        """

        def unsubscribe() -> None:
            with self.lock:
                if listener in self._listeners:
                    self._listeners.remove(listener)

        with self.lock:
            self._listeners.append(listener)
        return unsubscribe
