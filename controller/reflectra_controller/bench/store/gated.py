"""Gated values beside a run's raw readings. They are computed when read, and never stored."""

import sqlite3
from collections.abc import Iterator

import numpy as np

from reflectra_controller.bench.messages.records import RunRecord
from reflectra_controller.bench.store.runs import RunReader
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.calibration.gating import TimeGate

Page = tuple[list[sqlite3.Row], Complexes | None]


def gate_matrix(store: RunReader, run: RunRecord) -> Complexes | None:
    """(K, K): takes the raw sweeps of `run` to gated ones, if its result has a gate.

    It gives NaN at the frequencies that are too near an end of the sweep.
    """
    if not (record := (run.result or {}).get("gate")):
        return None
    gate = TimeGate.from_record(record, store.sweep_hz(run.id))
    return np.where(gate.at_band_edge(gate.sweep_hz), np.nan, gate.matrix(gate.sweep_hz))


def gated_pages(
    store: RunReader, run: RunRecord, matrix: Complexes | None, columns: str = "*", skip: int = 0
) -> Iterator[Page]:
    """A run's readings in order, as pages of R rows with their gated values (C, R), if any.

    Args:
        store: Holds the run.
        run: Its record.
        matrix: Its `gate_matrix`.
        columns: The columns to read. With a gate, they must include the four of the value.
        skip: How many rows to leave out at the start.
    """
    length = store.sweep_length(run.id) or 1
    point, sample = divmod(skip, length)
    if matrix is None:
        return ((page, None) for page in store.pages(run, columns, (point + 1, sample - 1)))
    pages, channels = store.pages(run, columns, (point + 1, -1)), store.channels(run.id)

    def whole_sweeps(unwanted: int) -> Iterator[Page]:
        rows: list[sqlite3.Row] = []
        for page in pages:
            rows += page
            whole = len(rows) - len(rows) % length
            ready, rows = rows[:whole], rows[whole:]
            if ready:
                raw = [
                    [complex(row[f"{prefix}re"], row[f"{prefix}im"]) for row in ready]
                    for prefix in ("", "cross_")[:channels]
                ]
                gated = (np.reshape(raw, (channels, -1, length)) @ matrix).reshape(channels, -1)
                yield ready[unwanted:], gated[:, unwanted:]
                unwanted = 0

    return whole_sweeps(sample)
