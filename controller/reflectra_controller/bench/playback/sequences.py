"""Playing a list of beams to a timetable."""

import itertools
import math
import threading
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from reflectra_controller.bench.beams.library import BeamLibrary
from reflectra_controller.bench.hardware.dispatch import Dispatcher
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.hardware.switching import HEARTBEAT_S, Switcher
from reflectra_controller.bench.hardware.worker import Job, Worker
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.bench.messages.records import Record
from reflectra_controller.bench.playback.switch_rate import RateMeter, RateRecord
from reflectra_controller.bench.store.journal import Journal, JournalEntry
from reflectra_controller.boards.panel import Panel
from reflectra_controller.clock import Clock
from reflectra_controller.errors import Halted, Late, NotFound, Refused
from reflectra_controller.futures import accepted, earliest, gathered, then
from reflectra_synthesis.description.schema import Name, Schema
from reflectra_synthesis.errors import InputError

MAX_STEPS = 10_000
_QUIET_S = 0.05  # No heartbeat starts this close to a switch.

Dwell = Annotated[float, Field(ge=0, le=86_400)]
SequenceStatus = Literal["queued", "running", "done", "cancelled", "failed"]


class SequenceStep(Schema):
    beam: Name
    dwell_s: Dwell | None = Field(None, description="By default, the sequence's.")


class SequenceRequest(Schema):
    """Beams to play in order. A step may be just a beam's name."""

    steps: list[SequenceStep] = Field(min_length=1, max_length=MAX_STEPS)
    dwell_s: Dwell | None = Field(None, description="From one switch's start to the next one's.")
    repeats: int = Field(1, ge=1, le=10**9, description="How often the whole list is played.")

    @field_validator("steps", mode="before")
    @classmethod
    def _names_are_steps(cls, steps: Any) -> Any:
        if not isinstance(steps, list):
            return steps
        return [{"beam": step} if isinstance(step, str) else step for step in steps]

    @model_validator(mode="after")
    def _every_step_has_a_dwell(self) -> Self:
        if self.dwell_s is None and any(step.dwell_s is None for step in self.steps):
            raise ValueError("give dwell_s, for the sequence or for every step")
        return self

    def dwells_s(self) -> list[float]:
        shared_s = self.dwell_s or 0.0
        return [shared_s if step.dwell_s is None else step.dwell_s for step in self.steps]


class SequenceRecord(Record):
    id: int
    status: SequenceStatus
    steps_done: int
    steps_total: int
    overruns: int = Field(description="Switches that outlasted a dwell other than 0.")
    worst_delay_s: float = Field(description="The most that a switch began after its time.")
    rate: RateRecord
    error: str | None


@dataclass(eq=False)
class _Playback:
    id: int
    request: SequenceRequest
    meter: RateMeter
    job: Job[None] = field(init=False)
    ended: Future[SequenceRecord] = field(default_factory=accepted)
    status: SequenceStatus = "queued"
    error: str | None = None
    switching: bool = False
    cancelled: bool = False
    overruns: int = 0
    worst_delay_s: float = 0.0

    def record(self) -> SequenceRecord:
        return SequenceRecord(
            id=self.id,
            status=self.status,
            steps_done=self.meter.switches,
            steps_total=len(self.request.steps) * self.request.repeats,
            overruns=self.overruns,
            worst_delay_s=round(self.worst_delay_s, 6),
            rate=self.meter.record(),
            error=self.error,
        )


class SequencePlayer:
    """One at a time, and only the latest is remembered. It changes under the state's lock."""

    def __init__(
        self,
        library: BeamLibrary,
        state: BenchState,
        worker: Worker,
        switcher: Switcher,
        panel: Panel,
        clock: Clock,
        journal: Journal,
        dispatcher: Dispatcher,
    ) -> None:
        self._library = library
        self._state = state
        self._worker = worker
        self._switcher = switcher
        self._panel = panel
        self._clock = clock
        self._journal = journal
        self._dispatcher = dispatcher
        self._latest: _Playback | None = None

    def play(
        self, request: SequenceRequest, who: str, lease: str | None = None
    ) -> Future[SequenceRecord]:
        """Start a sequence. The answer comes once every beam is synthesised and checked.

        Args:
            request: The beams in order, with their dwell times in seconds.
            who: The sender, for the log.
            lease: The token of the sender's lease, if it holds one.
        """
        with self._dispatcher.vacant(lease):
            started = self._start(request, who)
        return self._dispatcher.logged(started, who, "sequence")

    def _start(self, request: SequenceRequest, who: str) -> Future[SequenceRecord]:
        def work(halt: threading.Event) -> None:
            with self._journal.during(JournalEntry(who, "sequence")):
                self._play(play, checked.result(), halt)

        def awaits() -> str:
            left = (name for name, beam in zip(names, beams, strict=True) if not beam.done())
            return f"the synthesis of beam {next(left, names[-1])!r}"

        names = list(dict.fromkeys(step.beam for step in request.steps))
        self._worker.check_room()
        for name in names:
            self._library.check_applicable(name)
        beams = [self._library.cell_state(name) for name in names]
        checked = then(gathered(beams), self._checked)
        number = self._latest.id + 1 if self._latest else 1
        play = _Playback(number, request, RateMeter(self._clock.speed))
        play.job = Job(work, needs=checked, awaits=awaits, may_wait=False)
        self._worker.submit(play.job)
        self._latest = play
        self._state.update(sequence=play.id)
        play.job.outcome.add_done_callback(partial(self._finish, play))

        def answer(_: object) -> SequenceRecord:
            if checked.done():
                checked.result()
            if play.job.outcome.done() and isinstance(late := play.job.outcome.exception(), Late):
                raise late
            return play.record()

        return then(earliest([checked, play.job.outcome]), answer)

    def latest(self) -> SequenceRecord:
        """The latest sequence, as it is now."""
        with self._state.lock:
            return self._require_one().record()

    def cancel(self, who: str) -> Future[SequenceRecord]:
        """End the sequence. A switch that is under way finishes, so the cells hold a known beam.

        Args:
            who: The sender, for the log.
        """
        with self._state.lock:
            play = self._require_one()
            if play.status in ("done", "failed"):
                raise Refused(f"sequence {play.id} is {play.status}, so there is nothing to cancel")
            play.cancelled = True
            if not play.switching:
                self._worker.withdraw(play.job)
        return self._dispatcher.logged(play.ended, who, "cancel sequence")

    def _require_one(self) -> _Playback:
        if self._latest is None:
            raise NotFound("no sequence has been played since the service started")
        return self._latest

    def _checked(self, cell_states: Future[list[CellState]]) -> dict[str | None, CellState]:
        for cell_state in cell_states.result():
            try:
                self._panel.check(cell_state.settings)
            except InputError as error:
                raise InputError(f"beam {cell_state.beam!r}: {error}") from None
        return {cell_state.beam: cell_state for cell_state in cell_states.result()}

    def _play(
        self, play: _Playback, beams: dict[str | None, CellState], halt: threading.Event
    ) -> None:
        """Each time is counted from the start, so no delay is passed on to later steps."""
        request, dwells_s = play.request, play.request.dwells_s()
        offsets_s, round_s = [0.0, *itertools.accumulate(dwells_s)], math.fsum(dwells_s)
        cell_states = [beams[step.beam] for step in request.steps]
        self._switch(play, cell_states[0], halt)
        origin_s = self._clock.now_s()
        for number in range(1, len(cell_states) * request.repeats):
            rounds, place = divmod(number, len(cell_states))
            due_s = origin_s + rounds * round_s + offsets_s[place]
            self._panel.prepare(cell_states[place].settings, self._panel.shaft_deg)
            self._hold(due_s, halt)
            began_s = self._clock.now_s()
            if dwells_s[place - 1]:
                play.worst_delay_s = max(play.worst_delay_s, began_s - due_s)
            self._switch(play, cell_states[place], halt)
            play.overruns += 0 < dwells_s[place] < self._clock.now_s() - began_s
        self._hold(origin_s + request.repeats * round_s, halt)

    def _switch(self, play: _Playback, cell_state: CellState, halt: threading.Event) -> None:
        with self._state.lock:
            if play.cancelled:
                raise Halted("it was cancelled")
            play.status, play.switching = "running", True
        self._switcher.move(cell_state, halt, streamed=True)
        with self._state.lock:
            play.switching = False
            play.meter.add(self._clock.now_s(), self._panel.cost)
            if play.cancelled:
                raise Halted("it was cancelled")

    def _hold(self, until_s: float, halt: threading.Event) -> None:
        """Wait, while the boards go on confirming that they hold the beam."""
        speed = self._clock.speed
        while (left_s := until_s - self._clock.now_s()) > 2 * _QUIET_S * speed:
            self._clock.wait(min(left_s - _QUIET_S * speed, HEARTBEAT_S / 2 * speed), halt)
            self._switcher.heartbeat()
        self._clock.wait(left_s, halt)

    def _finish(self, play: _Playback, outcome: Future[None]) -> None:
        error = outcome.exception()
        with self._state.lock:
            if isinstance(error, Halted):
                play.status, play.error = "cancelled", None if play.cancelled else str(error)
            elif error:
                play.status, play.error = "failed", str(error) or type(error).__name__
            else:
                play.status = "done"
            self._state.update(sequence=None)
        play.ended.set_result(play.record())
