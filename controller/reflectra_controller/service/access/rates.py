"""Limits on the rate of each client's requests."""

import time
from collections import OrderedDict
from collections.abc import Hashable

REQUESTS = (5000.0, 10_000)  # a second, and in a burst
FAILED_LOGINS = (1.0, 20)
MAX_CLIENTS = 4096


class RateLimiter:
    """A leaky bucket for each client, of which the least recent are forgotten. For one thread."""

    def __init__(self, per_s: float, burst: int) -> None:
        self.per_s = per_s
        self._burst = burst
        self._empty_at: OrderedDict[Hashable, float] = OrderedDict()

    def wait_s(self, client: Hashable) -> float:
        """Count a request and return 0; or, past the limit, return the time until one will pass."""
        now_s = time.monotonic()
        backlog_s = max(self._empty_at.get(client, now_s) - now_s, 0.0)
        if (over_s := backlog_s - (self._burst - 1) / self.per_s) > 0:
            return over_s
        self._empty_at[client] = now_s + backlog_s + 1 / self.per_s
        self._empty_at.move_to_end(client)
        if len(self._empty_at) > MAX_CLIENTS:
            self._empty_at.popitem(last=False)
        return 0.0

    def __str__(self) -> str:
        return f"{self.per_s:,g} a second"
