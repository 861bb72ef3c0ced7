"""The lease that keeps the bench for one script, until it is released or is not renewed."""

import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from pydantic import Field

from reflectra_controller.bench.hardware.deadlines import check_deadline, own_turn
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.messages.records import LeaseRecord, StateRecord
from reflectra_controller.bench.store.log import SERVICE, Log
from reflectra_controller.errors import Halted, Refused
from reflectra_synthesis.description.schema import Schema
from reflectra_synthesis.errors import InputError

_KEPT_CAUSES = 100  # ended leases whose holders can still be told why


class LeaseRequest(Schema):
    duration_s: float = Field(60.0, gt=0, le=86_400, description="From now, and from each renewal.")
    note: str = Field("", max_length=200, description="Told to whoever is refused.")


class LeaseGrant(LeaseRecord):
    token: str


@dataclass(frozen=True)
class _Lease:
    token: str
    request: LeaseRequest
    record: LeaseRecord
    deadline_s: float  # on the monotonic clock, which nobody can set
    timer: threading.Timer


class Leases:
    """Changes under the state's lock, so a caller who holds that can check and act in one step.

    `no_run` refuses if a run or a sequence holds the bench, and admits none during its block.
    """

    def __init__(
        self, state: BenchState, log: Log, no_run: Callable[[], AbstractContextManager[None]]
    ) -> None:
        self._no_run = no_run
        self._state = state
        self._log = log
        self._held: _Lease | None = None
        self._ended: dict[str, str] = {}
        self._revoked: tuple[str, str] | None = None  # a token, and who stopped the bench
        self._stopped_at = -1  # the turn of the latest stop
        self._admission = threading.Lock()

    @contextmanager
    def admitting(self, token: str | None) -> Iterator[None]:
        """Check, and admit nobody else during a block too slow to hold the state's lock."""
        with self._admission:
            check_deadline()
            self.check(token)
            yield

    def check(self, token: str | None) -> None:
        """Refuse all but the holder. A token that has ended is refused even on a free bench."""
        with self._state.lock:
            self.expire()
            if token is not None:
                self._own(token)
            elif self._held:
                lease = self._held.record
                holder = f"{lease.who} ({lease.note})" if lease.note else lease.who
                raise Refused(
                    f"{holder} holds a lease on the bench until "
                    f"{lease.expires:%Y-%m-%d %H:%M:%S} UTC, and may renew it: "
                    "wait for it, or stop the bench"
                )

    def take(self, request: LeaseRequest, who: str) -> LeaseGrant:
        """Keep the bench for one sender. The answer has the token to send with each command.

        Args:
            request: The lease's length in seconds, and a note for those who are refused.
            who: The sender, for the log.
        """
        with self.admitting(None), self._no_run(), self._state.lock:
            self.check(None)
            self._log.add(who, "lease")
            grant = self._hold(secrets.token_hex(16), request, who)
            if own_turn() < self._stopped_at:  # Had it been granted in time, it would have ended.
                assert self._held
                self._end(self._held, "the bench was stopped", who)
                raise Halted("a stop came before this lease was given: check the bench")
            return grant

    def renew(self, token: str | None) -> LeaseGrant:
        """Extend a lease by its length, from now.

        Args:
            token: The token that came with the lease.
        """
        with self._state.lock:
            held = self._own(token)
            held.timer.cancel()
            return self._hold(held.token, held.request, held.record.who)

    def release(self, token: str | None, who: str) -> StateRecord:
        """End a lease.

        Args:
            token: The token that came with the lease.
            who: The sender, for the log.
        """
        with self._state.lock:
            self._end(self._own(token), "it was released", who)
            return self._state.record()

    def revoke(self, token: str | None, who: str) -> None:
        """Anyone else's stop ends the lease, so that the script cannot miss the stop.

        It takes no lock. The lease ends at the next check, or at `expire`.
        """
        self._stopped_at = max(self._stopped_at, own_turn())
        if (held := self._held) and token != held.token:
            self._revoked = held.token, who

    def expire(self, fired: threading.Timer | None = None) -> None:
        """End a lease that was revoked, or has run out."""
        with self._state.lock:
            held, revoked = self._held, self._revoked
            if held and revoked and revoked[0] == held.token:
                self._end(held, f"{revoked[1]} stopped the bench", revoked[1])
            elif held and (held.timer is fired or time.monotonic() >= held.deadline_s):
                self._end(held, "it was not renewed in time", SERVICE)

    def close(self) -> None:
        with self._state.lock:
            if self._held:
                self._held.timer.cancel()
                self._held = None

    def _own(self, token: str | None) -> _Lease:
        if token is None:
            raise InputError("send the token that came with the lease")
        self.expire()
        if self._held and token == self._held.token:
            return self._held
        cause = self._ended.get(token, "its token is unknown, as after a restart")
        raise Refused(f"your lease has ended ({cause}): check the bench, and take a new one")

    def _hold(self, token: str, request: LeaseRequest, who: str) -> LeaseGrant:
        expires = datetime.now(UTC) + timedelta(seconds=request.duration_s)
        record = LeaseRecord(who=who, note=request.note, expires=expires)
        timer = threading.Timer(request.duration_s, lambda: self.expire(timer))
        timer.daemon = True
        self._held = _Lease(token, request, record, time.monotonic() + request.duration_s, timer)
        timer.start()
        self._state.update(lease=record)
        return LeaseGrant(**dict(record), token=token)

    def _end(self, held: _Lease, cause: str, who: str) -> None:
        held.timer.cancel()
        self._held = None
        self._ended[held.token] = cause
        if len(self._ended) > _KEPT_CAUSES:
            del self._ended[next(iter(self._ended))]
        self._state.update(lease=None)
        self._log.add(who, "release")
