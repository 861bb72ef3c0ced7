"""How a search shows its progress, and learns that it should end."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, Self

_LEAST_STEP = 0.002  # of progress that is worth showing


@dataclass
class _SharedState:
    """What all parts of one piece of work share."""

    started_s: float = field(default_factory=lambda: time.monotonic())
    shown: float = -math.inf
    cuts: set[Literal["cancelled", "time"]] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Budget:
    """One part of the whole work, from share `begin` to `end`, with as much of any budget.

    `progress` and `cancelled` are only ever called from the caller's thread.
    """

    progress: Callable[[float], None] = lambda fraction: None
    cancelled: Callable[[], bool] = lambda: False
    budget_s: float = math.inf
    begin: float = 0.0
    end: float = 1.0
    _shared: _SharedState = field(default_factory=_SharedState)

    def part(self, begin: float, end: float) -> Self:
        """Begin a smaller part, between two shares (0 to 1) of this one."""
        self.show(begin)
        return replace(self, begin=self._whole(begin), end=self._whole(end))

    def show(self, fraction: float) -> None:
        """Progress only rises, and reaches 1 only by `finish`."""
        whole = min(self._whole(fraction), 1 - _LEAST_STEP)
        if whole >= self._shared.shown + _LEAST_STEP:
            self._shared.shown = whole
            self.progress(whole)

    def finish(self) -> None:
        self.progress(1.0)

    def over(self) -> bool:
        """Whether the caller has cancelled, or this part's share of the time has gone."""
        shared = self._shared
        if "cancelled" in shared.cuts or self.cancelled():
            shared.cuts.add("cancelled")
        elif time.monotonic() - shared.started_s > self.budget_s * self.end:
            shared.cuts.add("time")
        else:
            return False
        return True

    def check_cancelled(self, fraction: float) -> bool:
        """Show progress in work that only a cancellation ends, and say if there has been one."""
        self.show(fraction)
        if self.cancelled():
            self._shared.cuts.add("cancelled")
        return "cancelled" in self._shared.cuts

    def spent(self) -> bool:
        """Whether the whole budget has gone, and not just this part's share."""
        return time.monotonic() - self._shared.started_s > self.budget_s

    @property
    def cut_short(self) -> str | None:
        """Why any part ended before it was done."""
        return min(self._shared.cuts, default=None)

    @property
    def warnings(self) -> list[str]:
        """For the report. Any part may add to them."""
        return self._shared.warnings

    def _whole(self, fraction: float) -> float:
        return self.begin + fraction * (self.end - self.begin)
