"""A search from its first reading to its result, and the watch that may follow it."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reflectra_synthesis.arrays import Integers, Reals
from reflectra_synthesis.search.flip import FlipAndKeep
from reflectra_synthesis.search.method import History, SearchMethod
from reflectra_synthesis.search.model import ModelSearch
from reflectra_synthesis.search.surface import Surface
from reflectra_synthesis.search.task import SearchTask
from reflectra_synthesis.threads import one_thread

METHODS: dict[str, type[SearchMethod]] = {"model": ModelSearch, "flip": FlipAndKeep}
_DROPPED_READINGS = 2  # in a row, so that one bad reading starts no search
_FLOOR = 1e-30  # a power of zero is −300 dB, since JSON has no infinity


@dataclass(frozen=True, eq=False)
class SearchResult:
    """The settings (N,) that a search chose, and its report as JSON."""

    settings: Reals
    report: dict[str, Any]


class PowerSearch:
    """Gives the settings to read next, one at a time.

    Its answers depend only on its arguments and on the readings. So a new object that is given the
    stored readings continues an earlier search.

    Args:
        surface: What can be set.
        task: What to search for.
        start: (N,) the settings to read first.

    Attributes:
        readings: How many readings it has been given.
        watching: Whether the next reading only checks that the level holds.
        result: None until the last reading.
    """

    def __init__(self, surface: Surface, task: SearchTask, start: Reals) -> None:
        self._surface, self._task, self._start = surface, task, start
        self._sign = -1 if task.minimize else 1
        self._rng = np.random.default_rng(task.seed)
        self._history = History()
        self.readings = 0
        self.watching = False
        self.result: SearchResult | None = None
        self._steps = self._run()
        self._next: Integers | None = None
        self._advance()

    def next_settings(self) -> Reals | None:
        """(N,): the settings to read next, or None once there is a `result`."""
        return None if self._next is None else self._surface.settings(self._next)

    def add(self, settings: Reals, amplitudes: Reals) -> None:
        """Take the next reading, and work out what to read after it.

        Args:
            settings: (N,) what was on the cells.
            amplitudes: The magnitude of the reading at each of the antenna's frequencies, in any
                linear scale.
        """
        self._history.add(self._surface.choice(settings), np.asarray(amplitudes, dtype=float))
        self.readings += 1
        self._advance()

    def _advance(self) -> None:
        with one_thread():
            self._next = next(self._steps, None)

    def _run(self) -> Generator[Integers, None, None]:
        task, total = self._task, self._task.readings + self._task.watch_readings
        choice, report = yield from self._search(self._surface.choice(self._start), task.readings)
        start_db, searches, dropped = report["start_db"], 1, list[float]()
        while self.readings < total and task.watch_readings:
            self.watching = not dropped
            yield choice
            self.watching, power = False, self._history.powers[-1]
            worse = self._sign * (report["level_db"] - _db([power])) > task.drop_db
            dropped = [*dropped, power] if worse else []
            # A search with few readings is likely to end worse than it began.
            left = total - self.readings
            if len(dropped) >= _DROPPED_READINGS and left >= task.readings:
                choice, report = yield from self._search(choice, task.readings)
                searches, dropped = searches + 1, []
        if len(dropped) >= _DROPPED_READINGS:
            report["level_db"] = _db(dropped[-_DROPPED_READINGS:])
            report["warnings"].append(
                f"the level changed by over {task.drop_db:g} dB, and too few readings were left "
                "to search again"
            )
        report |= {"start_db": start_db, "readings": self.readings, "searches": searches}
        self.result = SearchResult(self._surface.settings(choice), report)

    def _search(
        self, start: Integers, readings: int
    ) -> Generator[Integers, None, tuple[Integers, dict[str, Any]]]:
        """One search. Its level comes from fresh readings, which had no part in the choice."""
        history = self._history = History()
        method = METHODS[self._task.method](self._surface, history, self._sign, self._rng)
        repeats = int(np.clip(readings // 128, 1, 4))
        final = int(np.clip(readings // 32, 1, 8))
        yield start
        while (left := readings - final - 2 * repeats - len(history)) > 0:
            yield from method.propose(left)

        believed, seen = method.best(), method.best_read()
        if not np.array_equal(believed, seen):
            yield from [believed, seen] * repeats
            first, second = (_db(history.powers[n - 2 * repeats :: 2]) for n in (0, 1))
            # A fit rests on all the readings, so it gives way only to a clear difference.
            margin_db = 0.3 if self._sign > 0 else 0.0
            chosen = -1 if self._sign * (second - first) > margin_db else -2
            believed = history.choices[chosen]
        count = readings - len(history)
        yield from [believed] * count
        fresh = history.powers[-count:]
        levels_db = [_db([power]) for power in fresh]
        report: dict[str, Any] = {
            "method": self._task.method,
            "level_db": _db(fresh),
            "noise_db": round(float(np.std(levels_db, ddof=1)), 3) if count > 1 else None,
            "start_db": _db(history.powers[:1]),
            "warnings": [],
        }
        return history.choices[-1], report | method.findings()


def _db(powers: Sequence[float]) -> float:
    return round(10 * math.log10(max(sum(powers) / len(powers), _FLOOR)), 3)
