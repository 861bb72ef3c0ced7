"""All that changes on the bench, as events for subscribers."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from reflectra_controller.bench.messages.records import RunRecord, StateRecord
from reflectra_controller.errors import Refused

MAX_SUBSCRIBERS = 64
_POLL_S = 0.2  # between checks of the beams, whose synthesis goes on in other processes


@dataclass(frozen=True)
class Event:
    """An event supersedes any earlier event of the same kind and subject."""

    kind: str
    data: StateRecord | RunRecord | dict[str, str] | dict[str, float] = field(default_factory=dict)
    subject: int | str | None = None


Subscriber = Callable[[Event | None], None]  # None comes last. It must not block.


class EventFeed:
    """`revisions` gives each beam's name with something that differs whenever the beam does."""

    def __init__(self, state: StateRecord, revisions: Callable[[], Mapping[str, object]]) -> None:
        self._state = Event("state", state)
        self._revisions = revisions
        self._lock = threading.Lock()
        self._subscribers: list[Subscriber] = []
        self._closed = threading.Event()
        self._polling = False

    def follow(self, subscriber: Subscriber) -> tuple[Event, Callable[[], None]]:
        """Send every event to a subscriber. Gives the current state, and a call that unsubscribes.

        Args:
            subscriber: Is called with each event, and last with None. It must not block.
        """

        def unsubscribe() -> None:
            with self._lock:
                if subscriber in self._subscribers:
                    self._subscribers.remove(subscriber)

        with self._lock:
            if self._closed.is_set():
                raise Refused("the service is shutting down")
            if len(self._subscribers) >= MAX_SUBSCRIBERS:
                raise Refused(f"{MAX_SUBSCRIBERS} event streams are open already: close one")
            self._subscribers.append(subscriber)
            if not self._polling:
                self._polling, seen = True, self._revisions()
                threading.Thread(
                    target=self._poll_beams, args=[seen], name="beam events", daemon=True
                ).start()
            return self._state, unsubscribe

    def on_record(self, record: StateRecord | RunRecord) -> None:
        if isinstance(record, StateRecord):
            self._publish(Event("state", record))
        else:
            self._publish(Event("run", record, record.id))

    def beam_changed(self, name: str) -> None:
        self._publish(Event("beams", {"name": name}, name))

    def calibrations_changed(self) -> None:
        self._publish(Event("calibrations"))

    def log_changed(self) -> None:
        self._publish(Event("log"))

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            while self._subscribers:
                self._subscribers.pop()(None)

    def _publish(self, event: Event) -> None:
        with self._lock:
            if event.kind == "state":
                self._state = event
            for subscriber in self._subscribers:
                subscriber(event)

    def _poll_beams(self, seen: Mapping[str, object]) -> None:
        while not self._closed.wait(_POLL_S):
            with self._lock:
                if not self._subscribers:
                    self._polling = False
                    return
            before, seen = seen, self._revisions()
            for name in {**before, **seen}:
                if before.get(name) != seen.get(name):
                    self.beam_changed(name)
