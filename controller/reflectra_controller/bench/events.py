"""All that changes on the bench, as events for those who follow it."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from reflectra_controller.bench.messages.records import RunRecord, StateRecord
from reflectra_controller.errors import Refused

MAX_FOLLOWERS = 64
_GLANCE_S = 0.2  # between looks at the beams, whose synthesis goes on in other processes


@dataclass(frozen=True)
class Event:
    """It makes needless any earlier one of the same kind and subject."""

    kind: str
    data: StateRecord | RunRecord | dict[str, str] | dict[str, float] = field(default_factory=dict)
    subject: int | str | None = None


Follower = Callable[[Event | None], None]  # None comes last. It must not block.


class EventFeed:
    """`marks` gives each beam's name with something that differs whenever the beam does."""

    def __init__(self, state: StateRecord, marks: Callable[[], Mapping[str, object]]) -> None:
        self._state = Event("state", state)
        self._marks = marks
        self._lock = threading.Lock()
        self._followers: list[Follower] = []
        self._closed = threading.Event()
        self._glancing = False

    def follow(self, follower: Follower) -> tuple[Event, Callable[[], None]]:
        """The state from which its events go on, and how to leave."""

        def leave() -> None:
            with self._lock:
                if follower in self._followers:
                    self._followers.remove(follower)

        with self._lock:
            if self._closed.is_set():
                raise Refused("the service is shutting down")
            if len(self._followers) >= MAX_FOLLOWERS:
                raise Refused(f"{MAX_FOLLOWERS} event streams are open already: close one")
            self._followers.append(follower)
            if not self._glancing:
                self._glancing, seen = True, self._marks()
                threading.Thread(target=self._glance, args=[seen], name="news", daemon=True).start()
            return self._state, leave

    def hear(self, record: StateRecord | RunRecord) -> None:
        if isinstance(record, StateRecord):
            self._tell(Event("state", record))
            return
        self._tell(Event("run", record, record.id))
        if record.status == "done" and record.kind in ("calibration", "verify"):
            self.calibrations_changed()

    def beam_changed(self, name: str) -> None:
        self._tell(Event("beams", {"name": name}, name))

    def calibrations_changed(self) -> None:
        self._tell(Event("calibrations"))

    def log_changed(self) -> None:
        self._tell(Event("log"))

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            while self._followers:
                self._followers.pop()(None)

    def _tell(self, event: Event) -> None:
        with self._lock:
            if event.kind == "state":
                self._state = event
            for follower in self._followers:
                follower(event)

    def _glance(self, seen: Mapping[str, object]) -> None:
        while not self._closed.wait(_GLANCE_S):
            with self._lock:
                if not self._followers:
                    self._glancing = False
                    return
            before, seen = seen, self._marks()
            for name in {**before, **seen}:
                if before.get(name) != seen.get(name):
                    self.beam_changed(name)
