"""A stretch of a run's readings as columns of JSON, made in small steps that hold up no thread."""

import sqlite3
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic_core import to_json

from reflectra_controller.bench.messages.records import RunRecord
from reflectra_controller.bench.store.runs import RunStore
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.goals.levels import field_db

_STORED = "state, theta_deg, phi_deg, frequency_hz, re, im, cross_re, cross_im"


def points_json(store: RunStore, run: RunRecord, after: int, limit: int) -> bytes:
    """A `PointsRecord` of up to `limit` rows, from the one that follows row `after`."""
    sweep = store.sweep_length(run.id)
    total = run.points_done * sweep
    first = min(after, total)
    beams, channels = store.beams(run.id), store.channels(run.id)
    pieces: dict[str, list[bytes]] = defaultdict(list)
    count = 0
    if first < total:
        point, sample = divmod(first, sweep)
        for page in store.pages(run, _STORED, after=(point + 1, sample - 1)):
            rows = page[: limit - count]
            for name, values in _columns(rows, beams, channels).items():
                pieces[name].append(to_json(values, inf_nan_mode="null")[1:-1])
            if (count := count + len(rows)) == limit:
                break
    columns = b",".join(
        b'"%b":[%b]' % (name.encode(), b",".join(pieces[name]))
        for name in _columns([], beams, channels)
    )
    return b'{"total":%d,"next":%d,"columns":{%b}}' % (total, first + count, columns)


def _columns(rows: list[sqlite3.Row], beams: Mapping[int, str], channels: int) -> dict[str, Any]:
    table = np.array(list(map(tuple, rows)), float).reshape(-1, 10).T
    point, _, state, theta_deg, phi_deg, hz = table[:6]
    u, v = direction_cosines(theta_deg, phi_deg)
    columns = {"theta_deg": theta_deg, "phi_deg": phi_deg, "frequency_ghz": np.round(hz / 1e9, 12)}
    for prefix, (re, im) in zip(("", "cross_")[:channels], (table[6:8], table[8:]), strict=False):
        size = np.hypot(re, np.nan_to_num(im))
        columns[f"{prefix}db"] = np.round(field_db(size), 4)
        columns[f"{prefix}phase_deg"] = np.round(np.degrees(np.arctan2(im, re)), 3)
    columns |= {"u": np.round(u, 6) + 0.0, "v": np.round(v, 6) + 0.0}
    states = state.astype(int).tolist()
    return {name: values.tolist() for name, values in columns.items()} | {
        "point": point.astype(int).tolist(),
        "state": [number + 1 for number in states],
        "beam": [beams.get(number) for number in states],
    }
