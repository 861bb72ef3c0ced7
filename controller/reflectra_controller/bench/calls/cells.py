"""Calls that move the cells or the turntable, or stop them."""

import logging
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

import numpy as np

from reflectra_controller.bench.calls.base import Calls
from reflectra_controller.bench.hardware.deadlines import start_moving
from reflectra_controller.bench.hardware.worker import Job
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.bench.messages.records import (
    ReadingRecord,
    StateRecord,
)
from reflectra_controller.bench.messages.requests import (
    Direction,
    MeasureRequest,
    SettingsRequest,
)
from reflectra_controller.bench.messages.views import (
    WiggleRecord,
)
from reflectra_controller.bench.playback.sequences import SequenceRecord, SequenceRequest
from reflectra_controller.bench.playback.tracking import TrackRecord
from reflectra_controller.bench.store.database import StoreError
from reflectra_controller.bench.store.journal import JournalEntry
from reflectra_controller.errors import DeviceError, Halted, unconfirmed
from reflectra_controller.futures import then
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError

logger = logging.getLogger(__name__)


class CellCalls(Calls):
    def apply(self, name: str, who: str, lease: str | None = None) -> Future[StateRecord]:
        with self._vacant(lease):
            if ready := self._parts.cached(name):
                return self._queue(Job(partial(self._switch, ready)), who, "apply", name)
            beam = self._parts.library.cell_state(name)
            cell_state = self._parts.shortcut_cache.prepare(beam, wait_for_load=False)
            job = Job(lambda halt: self._switch(cell_state.result(), halt), needs=cell_state)
            job.awaits = lambda: (
                f"the {'planning' if beam.done() else 'synthesis'} of beam {name!r}"
            )
            return self._queue(job, who, "apply", name)

    def applies_at_once(self, name: str) -> bool:
        """Whether `apply` would now return with no wait for a lock or the disk."""
        return self._parts.state.is_free() and self._parts.library.cached(name) is not None

    def play(
        self, request: SequenceRequest, who: str, lease: str | None = None
    ) -> Future[SequenceRecord]:
        with self._vacant(lease):
            started = self._parts.sequences.start(request, who)
        return self._logged(started, who, "sequence")

    def sequence(self) -> SequenceRecord:
        return self._parts.sequences.latest()

    def cancel_sequence(self, who: str) -> Future[SequenceRecord]:
        return self._logged(self._parts.sequences.cancel(), who, "cancel sequence")

    def track(
        self, direction: Direction, who: str, lease: str | None = None, overtaken: int = 0
    ) -> TrackRecord:
        """Steer there next. `overtaken` counts directions that the caller dropped for this one."""
        cell_state = self._parts.tracking.cell_state(direction)
        with self._vacant(lease):
            return self._parts.tracking.follow(cell_state, who, overtaken)

    def tracks_at_once(self) -> bool:
        return self._parts.state.is_free() and self._parts.tracking.is_ready

    def tracking(self) -> TrackRecord:
        return self._parts.tracking.record()

    def end_track(self, who: str, lease: str | None = None) -> Future[TrackRecord]:
        self._parts.leases.check(lease)
        return self._logged(self._parts.tracking.end(), who, "end track")

    def set(
        self, request: SettingsRequest, who: str, lease: str | None = None
    ) -> Future[StateRecord]:
        self._parts.hardware.check_switchable("take settings")
        cell_state = CellState(self._settings(request))
        self._parts.hardware.panel.check(cell_state.settings)
        with self._vacant(lease):
            return self._queue(Job(lambda halt: self._switch(cell_state, halt)), who, "set")

    def wiggle(self, element: int, who: str, lease: str | None = None) -> Future[WiggleRecord]:
        """Move one cell to and fro, and back. If the cells are unknown, all go to rest first."""

        def swing(halt: threading.Event) -> WiggleRecord:
            before = self._parts.state.facts.settled
            home = before or CellState(wiggle.rest)
            poses = [CellState(pose) for pose in wiggle.poses(wire, home.settings)]
            for pose in poses if before else (home, *poses):
                self._parts.cells.move(pose, halt)
                wiggle.dwell(halt)
            self._parts.cells.move(home, halt)
            return WiggleRecord(**vars(wire), restored=before is not None)

        self._parts.hardware.check_switchable("wiggle a cell")
        wiggle = self._parts.wiggle
        (wire,) = wiggle.wires([element])
        wiggle.check()
        with self._vacant(lease):
            return self._queue(Job(swing), who, "wiggle", str(element))

    def measure(
        self, request: MeasureRequest, who: str, lease: str | None = None
    ) -> Future[ReadingRecord]:
        def read(halt: threading.Event) -> ReadingRecord:
            self._parts.cells.connect(halt)
            start_moving()
            self._parts.state.update(stopped=False)
            reading = self._parts.range.read(request.theta_deg, request.phi_deg, halt)
            return reading.record(self.state().beam)

        self._parts.range.check([(request.theta_deg, request.phi_deg)])
        with self._vacant(lease):
            return self._queue(Job(read), who, "measure")

    def stop(self, who: str, lease: str | None = None) -> Future[StateRecord]:
        """It waits for no lock and no disk, so the thread that hears a stop should call it.

        The future fails with a `DeviceError` that names each device that did not confirm.
        """

        def tidy(stopped: Future[None]) -> StateRecord:
            self._parts.leases.expire()
            with suppress(StoreError):  # a stop never depends on the disk
                self._parts.runs.cancel_paused()
            stopped.result()
            return self.state()

        self._parts.tracking.stop()  # first, so that no direction can follow the stop
        self._parts.leases.revoke(lease, who)
        entry = JournalEntry(who, "stop")
        job = Job(lambda _: self._stop(entry))
        answer = self._ended(then(job.outcome, tidy), entry)  # none of it on this thread
        self._parts.worker.stop(job)
        return answer

    def check_not_stopped_since(self, sent_s: float) -> None:
        """Refuse a command that a stop overtook on its way here. It never waits.

        Args:
            sent_s: When the command was sent, as a Unix time in seconds on this machine's clock.
        """
        if time.time() - sent_s > time.monotonic() - self._parts.worker.stopped_s:
            raise Halted("the bench was stopped after this command was sent, so nothing moved")

    def _settings(self, request: SettingsRequest) -> Reals:
        antenna = self._parts.hardware.antenna
        key, values = request.chosen()
        if key not in ("phase_deg", antenna.cell.setting):
            raise InputError(f"these cells take {antenna.cell.setting} or phase_deg, not {key}")
        if len(values) != antenna.count:
            raise InputError(f"{key} has {len(values)} values for {antenna.count} elements")
        if key == "phase_deg":
            return antenna.cell.nearest(np.radians(np.mod(values, 360)))
        return antenna.cell.accept(np.array(values))

    def _switch(self, cell_state: CellState, halt: threading.Event) -> StateRecord:
        self._parts.cells.switch(cell_state, halt)
        return self.state()

    def _stop(self, entry: JournalEntry) -> None:
        parts, table = self._parts, None
        try:
            missing = parts.cells.confirm_stop()
        finally:
            parts.state.update(stopped=True)
            parts.journal.begin(entry)  # only now, since no write may delay the boards' stop
            try:
                parts.range.stop()
            except DeviceError as error:
                table = f"the turntable: {error}"
            parts.state.update(unconfirmed=table and unconfirmed([table]))
        if missing := [*missing, table] if table else missing:
            logger.error("%s", unconfirmed(missing))
            raise DeviceError(unconfirmed(missing))
