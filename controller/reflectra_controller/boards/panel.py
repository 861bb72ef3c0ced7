"""All the boards of one antenna, moved together, and what they have acknowledged."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from reflectra_controller.boards.board import Encoder, SelfStaging
from reflectra_controller.boards.motion.move import Cost, Move, pulses, servo_move
from reflectra_controller.boards.motion.planner import Planner, current_draw_s
from reflectra_controller.boards.motion.spec import MotionSpec
from reflectra_controller.boards.servos import join_servos
from reflectra_controller.boards.spec import Wiring
from reflectra_controller.clock import Clock
from reflectra_controller.errors import DeviceError, Halted
from reflectra_controller.links.counting import CountingLink
from reflectra_controller.links.transport import Transport
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.errors import InputError

SHIFTER_SETTLE_S = 0.001
_CACHED_MOVES = 64
_IDLE_STEP_S = 0.01  # No step of idle work starts with less than this left to wait.

IdleWork = Callable[[Reals], Iterator[None]]  # takes the shafts' goal; yields after each short step


@dataclass(frozen=True)
class BoardStatus:
    name: str
    driver: str
    port: str
    connected: bool
    firmware: str | None
    elements: int
    error: str | None


class _PanelBoard:
    """One board of the panel, and its last known status."""

    def __init__(self, wiring: Wiring, link: Transport, sent: Callable[[], None]) -> None:
        self.wiring = wiring
        driven = wiring.one_per_channel()
        self.driven = driven.elements  # those whose outputs the driver is given
        # The link's name changes if the board reconnects on another port.
        self.link = CountingLink(link, getattr(wiring.spec, "baud", None), sent)
        try:
            self.board = wiring.spec.board(self.link, driven)
        except InputError as error:
            raise InputError(f"board {wiring.name}: {error}") from None
        self.status = BoardStatus(
            wiring.name, wiring.spec.driver, link.name, False, None, len(wiring.elements), None
        )
        self.release_pending = False  # Set until the board confirms that its outputs are off.

    def connect(self, halt: threading.Event) -> None:
        firmware = self.board.connect(halt)
        if self.release_pending:
            self.stop()
        self.status = replace(
            self.status, port=self.link.name, connected=True, firmware=firmware, error=None
        )

    def stop(self) -> None:
        """A board that holds its outputs may be sent nothing, so a poll is what confirms."""
        try:
            self.board.stop(release=self.release_pending)
            self.release_pending = False
            self.board.poll()
        except (DeviceError, Halted):
            raise
        except Exception as error:  # a bug in a driver; the error must still name its board
            raise DeviceError(f"its driver failed: {error!r}") from error

    def close(self, error: str | None = None) -> None:
        self.board.close()
        self.status = replace(self.status, port=self.link.name, connected=False, error=error)


class Panel:
    """The boards of one antenna. Settings are (N,) in element order: degrees, words, or volts.

    `check`, `prepare`, `settings`, `shaft_deg` and `boards` never wait. The other calls share a
    lock, so they run one at a time.

    Args:
        wirings: The elements and channels of each board.
        links: The link to each board, in the same order, not yet open.
        motion: How the cells move, and what a stop does to them.
        clock: Times travel and settling.
        on_moved: Called after each completed move with its planned duration, in bench seconds.
    """

    def __init__(
        self,
        wirings: Sequence[Wiring],
        links: Sequence[Transport],
        motion: MotionSpec,
        clock: Clock,
        on_moved: Callable[[float], None] | None = None,
    ) -> None:
        self._members = [
            _PanelBoard(wiring, link, self._sent)
            for wiring, link in zip(wirings, links, strict=True)
        ]
        self._encoders = [
            (m.board, m.driven) for m in self._members if isinstance(m.board, Encoder)
        ]
        self._need_staging = [m for m in self._members if not isinstance(m.board, SelfStaging)]
        self._count = sum(len(wiring.elements) for wiring in wirings)
        self.groups = wirings[0].groups
        self.motion = motion
        self.planner: Planner | None = None  # None unless the cells are turned by servos
        if servos := [wiring.servos for wiring in wirings if wiring.servos is not None]:
            elements = [wiring.elements for wiring in wirings]
            self.planner = Planner(join_servos(servos, elements), motion)
        self.clock = clock
        self._lock = threading.Lock()
        self._settings: Reals | None = None
        self._shaft_deg: Reals | None = None
        self._unsettled = False
        self._planned = lru_cache(_CACHED_MOVES)(self._plan)
        self.cost = Cost()  # of the latest move
        self._on_moved = on_moved
        self._on_sent: Callable[[], object] | None = None  # of the call that holds the lock

    @property
    def settings(self) -> Reals | None:
        """What every board acknowledged and the cells have settled at, or None if unknown."""
        return self._settings

    @property
    def shaft_deg(self) -> Reals | None:
        """Where the servos were sent for those settings, or None if unknown."""
        return None if self._settings is None else self._shaft_deg

    def boards(self) -> list[BoardStatus]:
        return [member.status for member in self._members]

    def absences(self) -> list[str]:
        """Each board that is not connected, with the cause. After `stop`, these did not confirm."""
        return [
            status.error or f"board {status.name} on {status.port}: it has not answered yet"
            for status in self.boards()
            if not status.connected
        ]

    def retries(self) -> list[int]:
        """How many requests each board has been sent again."""
        return [member.link.retries for member in self._members]

    def connect(self, halt: threading.Event) -> None:
        """Connect whichever boards are not connected. Nothing moves."""
        with self._lock:
            missing = [member for member in self._members if not member.status.connected]
            self._on_each(missing, lambda member: member.connect(halt))

    def close(self) -> None:
        with self._lock:
            self._settings = None
            for member in self._members:
                member.close()

    def check(self, settings: Reals) -> None:
        """Raise `InputError` unless every cell can be given its setting."""
        if np.shape(settings) != (self._count,):
            raise InputError(f"expected {self._count} settings, one for each element")
        for member in self._members:
            member.wiring.check(np.asarray(settings, float)[member.wiring.elements])
        if self.groups:
            self.groups.require_shared(settings)

    def prepare(self, settings: Reals, start: Reals | None) -> Move:
        """Check and plan a move from those shaft angles. The latest plans are cached."""
        if np.shape(settings) != (self._count,):
            self.check(settings)
        place = None if start is None else start.tobytes()
        return self._planned(np.asarray(settings, float).tobytes(), place)

    def move(
        self,
        settings: Reals,
        halt: threading.Event,
        *,
        on_sent: Callable[[], object] | None = None,
        idle_work: IdleWork | None = None,
    ) -> None:
        """Return once every board has acknowledged the settings and the cells have settled.

        Args:
            settings: (N,) rotations in degrees, words, or volts.
            halt: Ends the move when it is set.
            on_sent: Called after the first write to a board, so that it cannot delay that write.
            idle_work: Given the shafts' goal in degrees, and advanced while the servos travel.

        Raises:
            InputError: A cell cannot take its setting. Nothing moved.
            DeviceError: A board failed, or is not connected.
            Halted: `halt` was set.
        """
        with self._lock, self._after_first_write(on_sent):
            start = self.shaft_deg
            move = self.prepare(settings, start)
            self._require_connected()
            before = [(member.link.bytes, member.link.busy_s) for member in self._members]
            if move.first is not None:
                self._begin(move.first, halt)
                if self.planner:
                    self._turn_servos(self.planner, move, start, halt, idle_work)
                else:
                    self.clock.wait(move.duration_s, halt)
            # Motors that start together can pull the supply down and reset a chip.
            self._on_each(self._members, lambda member: member.board.poll())
            self._shaft_deg, self._settings, self._unsettled = move.shaft_deg, move.settings, False
            link_s, count = max(
                (member.link.busy_s - busy_s, member.link.bytes - count)
                for member, (count, busy_s) in zip(self._members, before, strict=True)
            )
            self.cost = Cost(count, link_s, move.duration_s)
        if self._on_moved:
            self._on_moved(move.duration_s)

    def stop(self, *, on_sent: Callable[[], object] | None = None) -> None:
        """Stop every board. Turning servos are released, since nothing else halts them.

        A disconnected board that must release its outputs does so when it connects again.

        Args:
            on_sent: Called after the first write to a board, if there is one.

        Raises:
            DeviceError: A connected board did not confirm the stop.
        """
        with self._lock, self._after_first_write(on_sent):
            if self.motion.release_on_stop or (self.planner and self._unsettled):
                self._release()
            else:
                self._on_each(self._connected(), _PanelBoard.stop)

    def poll(self) -> None:
        """The heartbeat: raise `DeviceError` unless every board is as it was left."""
        with self._lock:
            self._on_each(self._connected(), lambda member: member.board.poll())
            self._require_connected()

    def _release(self) -> None:
        self._settings = None
        for member in self._members:
            member.release_pending = True
        self._on_each(self._connected(), _PanelBoard.stop)

    def _connected(self) -> list[_PanelBoard]:
        return [member for member in self._members if member.status.connected]

    def _plan(self, settings: bytes, start: bytes | None) -> Move:
        goal = np.frombuffer(settings)
        self.check(goal)
        if self.planner:
            move = servo_move(self.planner, goal, None if start is None else np.frombuffer(start))
        else:
            settle_s = self.motion.settle_s
            move = Move(goal, goal, duration_s=SHIFTER_SETTLE_S if settle_s is None else settle_s)
        if move.first is not None:
            for board, elements in self._encoders:
                board.encode(move.first[elements])
        return move

    def _turn_servos(
        self,
        planner: Planner,
        move: Move,
        start: Reals | None,
        halt: threading.Event,
        idle_work: IdleWork | None,
    ) -> None:
        """Send the steps after the first. A servo's time runs from its acknowledgement."""
        free_s, arrived_s = np.zeros(self._count), 0.0
        for step, outputs in zip(move.steps, pulses(planner, start, move.steps), strict=True):
            if step is not move.steps[0]:
                self._stage(self._need_staging, outputs, halt)
                self._wait_until(float(free_s[step.after].max()), halt)
                self._latch(outputs, halt)
            now_s = self.clock.now_s()
            free_s[step.cells] = now_s + current_draw_s(step.travel_s)
            arrived_s = max(arrived_s, now_s + float(step.travel_s.max()))
        settled_s = arrived_s + planner.settle_s
        if idle_work and move.shaft_deg is not None:
            work, last_s = idle_work(move.shaft_deg), settled_s - _IDLE_STEP_S * self.clock.speed
            while self.clock.now_s() < last_s and not halt.is_set() and next(work, 0) is None:
                pass
        self._wait_until(settled_s, halt)
        if self.motion.release_when_settled:
            self._stage(self._need_staging, np.zeros(self._count), halt)
            self._latch(np.zeros(self._count), halt)

    @contextmanager
    def _after_first_write(self, on_sent: Callable[[], object] | None) -> Iterator[None]:
        self._on_sent = on_sent
        try:
            yield
        finally:
            self._on_sent = None

    def _sent(self) -> None:
        on_sent, self._on_sent = self._on_sent, None
        if on_sent:
            on_sent()

    def _begin(self, outputs: Reals, halt: threading.Event) -> None:
        """The first latch of a move, from which on the settings are unknown."""
        if len(self._members) > 1:  # so that a fault on one is found before another moves
            if self.planner and self._unsettled:  # Servos of a failed move may still draw current.
                self._release()
            self._stage(self._members, outputs, halt)
        elif self._need_staging:
            self._stage(self._need_staging, outputs, halt)
        self.clock.wait(0.0, halt)
        self._settings, self._unsettled = None, True
        self._latch(outputs, halt)

    def _stage(self, members: list[_PanelBoard], outputs: Reals, halt: threading.Event) -> None:
        self._on_each(members, lambda m: m.board.stage(outputs[m.driven], halt))

    def _latch(self, outputs: Reals, halt: threading.Event) -> None:
        self._on_each(self._members, lambda m: m.board.latch(outputs[m.driven], halt))

    def _wait_until(self, time_s: float, halt: threading.Event) -> None:
        self.clock.wait(max(time_s - self.clock.now_s(), 0.0), halt)

    def _require_connected(self) -> None:
        for status in self.boards():
            if not status.connected:
                raise DeviceError(status.error or f"board {status.name} is not connected")

    def _on_each(self, members: list[_PanelBoard], action: Callable[[_PanelBoard], None]) -> None:
        """Act on all the boards at once. One that fails is closed, and the other boards finish."""

        def attempt(member: _PanelBoard) -> DeviceError | Halted | None:
            try:
                action(member)
            except Halted as halted:
                return halted
            except DeviceError as error:
                self._settings = None
                member.close(f"board {member.wiring.name} on {member.status.port}: {error}")
                return DeviceError(member.status.error)
            return None

        if len(members) > 1:
            with ThreadPoolExecutor(min(len(members), 32), "board") as pool:
                outcomes = list(pool.map(attempt, members))
        else:
            outcomes = [attempt(member) for member in members]
        if faults := [str(each) for each in outcomes if isinstance(each, DeviceError)]:
            raise DeviceError("; ".join(faults))
        if halted := next(filter(None, outcomes), None):
            raise halted
