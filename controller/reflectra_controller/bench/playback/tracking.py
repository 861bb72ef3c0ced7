"""Following a stream of directions: the newest wins, and at most one ever waits."""

import math
import threading
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Literal

import numpy as np
from pydantic import Field

from reflectra_controller.bench.beams.calibrations import Calibrations
from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.hardware.dispatch import Dispatcher
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.hardware.switching import Switcher
from reflectra_controller.bench.hardware.worker import Job, Worker
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.bench.messages.records import DirectionRecord, Record
from reflectra_controller.bench.messages.requests import Direction
from reflectra_controller.bench.playback.switch_rate import RateMeter, RateRecord
from reflectra_controller.bench.store.journal import Journal, JournalEntry
from reflectra_controller.errors import Halted, Refused
from reflectra_controller.futures import completed, in_thread, then
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.pipeline.steering import PencilBeams

_COMMON_PHASES = np.radians(np.arange(2, 360, 2))  # tried when a servo cannot reach its angle


class TrackRecord(Record):
    """The latest stream. Every direction received is applied, dropped, failed or pending."""

    status: Literal["idle", "tracking", "stopped"]
    direction: DirectionRecord | None = Field(description="The one that the cells now hold.")
    received: int
    applied: int
    dropped: int = Field(description="Overtaken by a newer direction, or by a stop.")
    failed: int
    pending: int = Field(description="At most one under way, and one waiting.")
    rate: RateRecord
    error: str | None = Field(description="Why the latest failure happened.")


@dataclass(eq=False)
class _Stream:
    meter: RateMeter
    status: Literal["idle", "tracking", "stopped"] = "idle"
    received: int = 0
    dropped: int = 0
    failed: int = 0
    error: str | None = None
    newest: Job[None] | None = None
    logged: bool = False


class Tracker:
    """It changes under the state's lock, which is never held while a direction is worked out."""

    def __init__(
        self,
        hardware: Hardware,
        calibrations: Calibrations,
        state: BenchState,
        worker: Worker,
        switcher: Switcher,
        journal: Journal,
        dispatcher: Dispatcher,
    ) -> None:
        self._hardware = hardware
        self._calibrations = calibrations
        self._state = state
        self._worker = worker
        self._switcher = switcher
        self._journal = journal
        self._dispatcher = dispatcher
        self._stop_lock = (
            threading.Lock()
        )  # between a stop and a direction; taken after the state's
        self._steering = lru_cache(2)(self._load)
        self._loaded: int | Literal["nothing"] | None = "nothing"
        self._stream = _Stream(RateMeter(hardware.clock.speed))

    def tracks_at_once(self) -> bool:
        """Whether `track` would now return with no wait for a lock, or for a calibration."""
        return self._state.is_free() and self._loaded == self._calibrations.active_id()

    def forget(self) -> None:
        """A calibration's number may now mean another."""
        self._steering.cache_clear()
        self._loaded = "nothing"

    def warm_up(self) -> None:
        """Load the active calibration's steering in the background. Errors wait for `track`."""
        if self._hardware.antenna.switchable:
            in_thread(partial(self._cell_state, Direction(theta_deg=0)))

    def _cell_state(self, direction: Direction) -> CellState:
        """The settings for a direction, checked against the cells' limits."""
        self._hardware.check_switchable("track")
        theta_deg, phi_deg = direction.angles_deg()
        sine, phi = math.sin(math.radians(theta_deg)), math.radians(phi_deg)
        number = self._calibrations.active_id()
        settings = self._within_limits(number, sine * math.cos(phi), sine * math.sin(phi))
        self._loaded = number
        held = DirectionRecord(theta_deg=theta_deg, phi_deg=phi_deg)
        return CellState(settings, calibration=number, direction=held)

    def track(
        self, direction: Direction, who: str, lease: str | None = None, overtaken: int = 0
    ) -> TrackRecord:
        """Steer to a direction next, in place of any direction that is still waiting.

        Args:
            direction: θ and φ in degrees, or u and v.
            who: The sender, for the log.
            lease: The token of the sender's lease, if it holds one.
            overtaken: How many directions the caller dropped for this one.
        """
        cell_state = self._cell_state(direction)
        with self._dispatcher.vacant(lease):
            with self._stop_lock:
                self._admit(cell_state, who, overtaken)
            return self.record()

    def _admit(self, cell_state: CellState, who: str, overtaken: int) -> None:
        stream = self._stream
        if stream.status == "stopped":
            raise Refused(
                "the bench was stopped while tracking: end this stream, with DELETE /track or "
                "the action end_track, before you send more directions"
            )
        if stream.newest and self._worker.retract(stream.newest):
            stream.newest = None
        if stream.status == "idle":
            stream = _Stream(RateMeter(self._hardware.clock.speed), "tracking")
        job = Job(
            partial(self._steer, stream, cell_state, JournalEntry(who, "track")), may_wait=False
        )
        self._worker.submit(job)
        self._stream, stream.newest = stream, job
        stream.received += 1 + overtaken
        stream.dropped += overtaken
        job.outcome.add_done_callback(partial(self._count, stream, who))

    def stop(self) -> None:
        """A stream that went on would undo the stop at once. It never waits for the disk."""
        with self._stop_lock:
            if self._stream.status == "tracking":
                self._stream.status = "stopped"

    def end(self, who: str, lease: str | None = None) -> Future[TrackRecord]:
        """End the stream. The answer comes once its last direction is held.

        Args:
            who: The sender, for the log.
            lease: The token of the sender's lease, if it holds one.
        """
        self._dispatcher.check_lease(lease)
        return self._dispatcher.logged(self._end(), who, "end track")

    def _end(self) -> Future[TrackRecord]:
        with self._state.lock:
            with self._stop_lock:
                stream = self._stream
                stream.status = "idle"
            if stream.newest:
                return then(stream.newest.outcome, lambda _: self._record(stream))
        return completed(self._record(stream))

    def record(self) -> TrackRecord:
        """The latest stream, as it is now."""
        return self._record(self._stream)

    def _record(self, stream: _Stream) -> TrackRecord:
        with self._state.lock:
            settled, applied = self._state.facts.settled, stream.meter.switches
            return TrackRecord(
                status=stream.status,
                direction=settled.direction if settled else None,
                received=stream.received,
                applied=applied,
                dropped=stream.dropped,
                failed=stream.failed,
                pending=stream.received - applied - stream.dropped - stream.failed,
                rate=stream.meter.record(),
                error=stream.error,
            )

    def _load(self, number: int | None) -> tuple[Antenna, PencilBeams]:
        hardware = self._hardware
        antenna = hardware.untabulated if number is None else self._calibrations.antenna(number)
        return antenna, PencilBeams(antenna)

    def _within_limits(self, number: int | None, u: float, v: float) -> Reals:
        antenna, steering = self._steering(number)
        panel, settings = self._hardware.panel, steering.settings(u, v)
        try:
            panel.check(settings)
        except InputError as error:
            phase = steering.phase(u, v)
            for common in _COMMON_PHASES:
                with suppress(InputError):
                    panel.check(settings := antenna.cell.choose(phase + common))
                    return settings
            raise InputError(f"{error}. No common phase brings every cell within limits") from None
        return settings

    def _steer(
        self, stream: _Stream, cell_state: CellState, entry: JournalEntry, halt: threading.Event
    ) -> None:
        """A stream is logged once, and again whenever it takes the cells from another command."""
        settled = self._state.facts.settled
        log_again = not stream.logged or (settled is not None and settled.direction is None)
        stream.logged, failure = True, None
        self._journal.begin(entry)
        try:
            self._switcher.move(cell_state, halt, streamed=True)
        except Exception as error:
            failure = error
            raise
        finally:
            if log_again:
                in_thread(partial(self._journal.log, entry, failure))
            else:
                self._journal.end(entry)
        with self._state.lock:
            stream.meter.add(self._hardware.clock.now_s(), self._hardware.panel.cost)

    def _count(self, stream: _Stream, who: str, outcome: Future[None]) -> None:
        with self._state.lock:
            if isinstance(error := outcome.exception(), Halted):
                stream.dropped += 1
            elif error:
                stream.failed, stream.error = stream.failed + 1, str(error)
            if not stream.logged and stream.status == "stopped":  # before its first move
                stream.logged = True
                in_thread(partial(self._journal.log, JournalEntry(who, "track"), error))
