"""How near the power search comes to the optimum of seeded rooms, beside flip-and-keep."""

import time
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.rooms import Room, RoomKind
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.search.search import PowerSearch, SearchResult
from reflectra_synthesis.search.surface import Surface
from reflectra_synthesis.search.task import MethodName, SearchTask

_USUAL = RoomKind()
_SMALL = RoomKind(columns=8, rows=8)
_BLOCKED = replace(_SMALL, line_of_sight=False, echoes=30)
_MISWIRED = replace(_SMALL, miswired=True)
# Name, kind of room, method, readings, and the number of rooms.
CASES: list[tuple[str, RoomKind, MethodName, int, int]] = [
    ("As described", _USUAL, "model", 64, 24),
    ("As described", _USUAL, "model", 256, 6),
    ("As described", _USUAL, "flip", 1024, 24),
    ("2-bit cells", RoomKind(bits=2), "model", 64, 6),
    ("Rotating cells", RoomKind(bits=0), "model", 64, 6),
    ("Driven by columns", RoomKind(by_columns=True), "model", 64, 6),
    ("32 × 32", RoomKind(columns=32, rows=32), "model", 64, 4),
    ("8 × 8, no line of sight, 30 echoes", _BLOCKED, "model", 256, 6),
    ("8 × 8, no line of sight, 30 echoes", _BLOCKED, "flip", 256, 6),
    ("8 × 8, elements wired in a random order", _MISWIRED, "model", 256, 6),
    ("8 × 8, elements wired in a random order", _MISWIRED, "flip", 256, 6),
]


@dataclass(frozen=True)
class Trial:
    """One search. `short_db` is its true power below the optimum."""

    result: SearchResult
    short_db: float
    choosing_s: list[float]


def new_search(room: Room, task: SearchTask) -> PowerSearch:
    """A search that knows only the room's bench file."""
    antenna = build_antenna(parse(DesignSpec, room.bench))
    return PowerSearch(Surface(antenna), task, np.zeros(antenna.count))


def trial(room: Room, task: SearchTask) -> Trial:
    search, choosing_s = new_search(room, task), []
    while (settings := search.next_settings()) is not None:
        amplitudes = room.read(settings)
        began = time.thread_time()
        search.add(settings, amplitudes)
        choosing_s.append(time.thread_time() - began)
    assert search.result
    short_db = 10 * np.log10(room.optimum() / room.power(search.result.settings))
    return Trial(search.result, float(short_db), choosing_s)


def run() -> str:
    rows = [
        "| Room | Method | Readings | Rooms | Short, median | Short, worst | Warned "
        "| Time, mean | Time, longest |",
        "|---|---|--:|--:|--:|--:|--:|--:|--:|",
    ]
    for name, kind, method, readings, rooms in CASES:
        task = SearchTask(readings, method)
        trials = [trial(Room(kind, seed), replace(task, seed=seed)) for seed in range(rooms)]
        short_db = np.abs([each.short_db for each in trials])
        times_ms = 1e3 * np.concatenate([each.choosing_s for each in trials])
        warned = sum(bool(each.result.report["warnings"]) for each in trials)
        rows.append(
            f"| {name} | `{method}` | {readings:,} | {rooms} | {np.median(short_db):.2f} dB "
            f"| {short_db.max():.2f} dB | {warned if method == 'model' else '–'} "
            f"| {times_ms.mean():.1f} ms | {times_ms.max():.0f} ms |"
        )
    return "\n".join(rows)
