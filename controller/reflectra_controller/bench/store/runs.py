"""Runs, their plans, the settings they measure, and their raw readings."""

import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from itertools import chain, groupby

import numpy as np

from reflectra_controller.bench.messages.plan import CellState, RunPlan
from reflectra_controller.bench.messages.readings import Reading
from reflectra_controller.bench.messages.records import EstimateRecord, RunRecord, RunStatus
from reflectra_controller.bench.messages.requests import KindRequest
from reflectra_controller.bench.store.database import Database, ReadOnlyDatabase, check_generation
from reflectra_controller.errors import NotFound
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.readings import Readings
from reflectra_synthesis.directions import direction_cosines

PAGE_ROWS = 2000
_PAGE_STATES = 64  # each may be tens of kilobytes


class RunReader:
    """What a run measured, read in short queries, so that a slow reader delays no one.

    An iterator raises if a backup is restored before its end, as its rows would be another run's.
    """

    def __init__(self, database: Database | ReadOnlyDatabase) -> None:
        self._database = database

    def channels(self, run_id: int) -> int:
        (row,) = self._database.execute("SELECT channels FROM run_outlines WHERE run = ?", run_id)
        return int(row["channels"])

    def sweep_length(self, run_id: int) -> int:
        """How many frequencies each point has, or 0 before the first."""
        query = "SELECT count(*) FROM readings WHERE run = ? AND point = 1"
        return int(self._database.execute(query, run_id)[0][0])

    def sweep_hz(self, run_id: int) -> Reals:
        """The frequencies of each point in their order, or none before the first point."""
        query = "SELECT frequency_hz FROM readings WHERE run = ? AND point = 1 ORDER BY sample"
        return np.array([row[0] for row in self._database.execute(query, run_id)], float)

    def beams(self, run_id: int) -> dict[int, str]:
        """The names of those states that are beams."""
        rows = self._states(run_id, "beam", _PAGE_STATES)
        return {row["state"]: row["beam"] for row in rows if row["beam"] is not None}

    def has_unknown_state(self, run_id: int) -> bool:
        """Whether run `run_id` measures cells whose settings were not known."""
        return any(
            row[1] == "null" for row in self._states(run_id, "typeof(settings)", _PAGE_STATES)
        )

    def settings(self, run_id: int) -> Iterator[Reals]:
        """The settings (N,) of each state that run `run_id` has so far. All must be known."""
        return (np.array(json.loads(row[1]), float) for row in self._states(run_id, "settings", 1))

    def pages(
        self, run: RunRecord, columns: str = "*", after: tuple[int, int] = (0, 0)
    ) -> Iterator[list[sqlite3.Row]]:
        """The readings in order, past that point and sample."""
        query = (
            f"SELECT point, sample, {columns} FROM readings WHERE run = ? AND point <= ?"
            f" AND (point, sample) > (?, ?) ORDER BY point, sample LIMIT {PAGE_ROWS}"
        )
        return self._pages(query, (run.id, run.points_done), after, self._database.generation)

    def _states(self, run_id: int, column: str, page_rows: int) -> Iterator[sqlite3.Row]:
        generation = self._database.generation
        ((last,),) = self._database.execute(
            "SELECT max(state) FROM run_states WHERE run = ?", run_id
        )
        query = (
            f"SELECT state, {column} FROM run_states WHERE run = ? AND state <= ?"
            f" AND state > ? ORDER BY state LIMIT {page_rows}"
        )
        return chain.from_iterable(self._pages(query, (run_id, last), (-1,), generation))

    def _pages(
        self, query: str, fixed: tuple[int, ...], after: tuple[int, ...], generation: int
    ) -> Iterator[list[sqlite3.Row]]:
        """`query` takes `fixed`, and then `after`: the first columns of the last row so far."""
        while True:
            page = self._database.execute(query, *fixed, *after)
            check_generation(self._database, generation)
            if not page:
                return
            yield page
            after = tuple(page[-1])[: len(after)]


class RunStore(RunReader):
    """New runs measure the antenna and cell with the digest `antenna`, through `wiring`."""

    _database: Database

    def __init__(self, database: Database, antenna: str, emulated: bool, wiring: str) -> None:
        super().__init__(database)
        self._bench = (antenna, emulated)
        self._wiring = wiring

    def interrupt_unfinished(self) -> list[int]:
        """Mark the runs that were queued or running as interrupted, and give their ids."""
        unfinished = "status IN ('queued', 'running')"
        rows = self._database.execute(f"SELECT id FROM runs WHERE {unfinished}")
        self._database.execute(f"UPDATE runs SET status = 'interrupted' WHERE {unfinished}")
        return [row["id"] for row in rows]

    def fill_in_wiring(self) -> None:
        """Record the present wiring for this antenna's runs that were stored with none."""
        self._database.execute(
            "INSERT OR IGNORE INTO run_wirings"
            " SELECT id, ? FROM runs WHERE antenna = ? AND emulated = ?",
            *(self._wiring, *self._bench),
        )

    def has_other_wiring(self, run_id: int) -> bool:
        """Whether run `run_id` is known to have been measured through another wiring."""
        query = "SELECT 1 FROM run_wirings WHERE run = ? AND wiring != ?"
        return bool(self._database.execute(query, run_id, self._wiring))

    def create(
        self, request: KindRequest, plan: RunPlan, estimate: EstimateRecord, channels: int, who: str
    ) -> RunRecord:
        chosen_hz = plan.frequencies_hz
        with self._database.transaction() as connection:
            run_id = connection.execute(
                "INSERT INTO runs (kind, request, note, who, antenna, emulated, beam, calibration,"
                " points_total, estimate_s, outer_loop, created, status)"
                " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 'queued')",
                (
                    *(request.kind, request.model_dump_json(), request.note, who, *self._bench),
                    *(plan.beam, plan.calibration, estimate.points_total),
                    *(estimate.estimate_s, estimate.outer_loop, time.time()),
                ),
            ).lastrowid
            connection.execute("INSERT INTO run_wirings VALUES (?, ?)", (run_id, self._wiring))
            connection.execute(
                "INSERT INTO run_outlines VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (
                    *(run_id, json.dumps(plan.directions.tolist())),
                    *(plan.states, plan.stages, plan.repeats),
                    None if chosen_hz is None else json.dumps(chosen_hz.tolist()),
                    *(plan.beam, plan.calibration, json.dumps(plan.context), channels),
                ),
            )
        assert run_id is not None
        return self.get(run_id)

    def get(self, run_id: int) -> RunRecord:
        storable = 0 < run_id < 2**63
        rows = self._database.execute("SELECT * FROM runs WHERE id = ?", run_id) if storable else []
        if not rows:
            raise NotFound(f"there is no run {run_id}")
        return run_record(rows[0])

    def all(self) -> list[RunRecord]:
        rows = self._database.execute("SELECT * FROM runs ORDER BY id DESC")
        return [run_record(row) for row in rows]

    def having(self, status: RunStatus) -> list[RunRecord]:
        rows = self._database.execute("SELECT * FROM runs WHERE status = ?", status)
        return [run_record(row) for row in rows]

    def is_of_this_bench(self, run_id: int) -> bool:
        query = "SELECT 1 FROM runs WHERE id = ? AND antenna = ? AND emulated = ?"
        return bool(self._database.execute(query, run_id, *self._bench))

    def update(self, run: RunRecord) -> None:
        started, finished = (t and t.timestamp() for t in (run.started, run.finished))
        provenance = [entry.model_dump(exclude={"bench_file"}) for entry in run.provenance]
        self._database.execute(
            "UPDATE runs SET status = ?, error = ?, beam = ?, started = ?, finished = ?,"
            " points_total = ?, calibration = ?, result = ?, provenance = ? WHERE id = ?",
            *(run.status, run.error, run.beam, started, finished, run.points_total),
            *(run.calibration, json.dumps(run.result), json.dumps(provenance), run.id),
        )

    def plan(self, run_id: int) -> RunPlan:
        (row,) = self._database.execute("SELECT * FROM run_outlines WHERE run = ?", run_id)
        chosen_hz = row["frequencies_hz"]
        return RunPlan(
            np.array(json.loads(row["directions"]), float),
            *(row["states"], row["stages"], row["repeats"]),
            frequencies_hz=np.array(json.loads(chosen_hz)) if chosen_hz else None,
            beam=row["beam"],
            calibration=row["calibration"],
            context=json.loads(row["context"]),
        )

    def add_bench_file(self, sha256: str, text: str) -> None:
        self._database.execute("INSERT OR IGNORE INTO bench_files VALUES (?, ?)", sha256, text)

    def bench_file(self, sha256: str) -> str:
        (row,) = self._database.execute("SELECT text FROM bench_files WHERE sha256 = ?", sha256)
        return str(row["text"])

    def stages(self, run_id: int) -> list[list[CellState | None]]:
        """Empty until the run has begun. None stands for cells whose settings were not known."""
        query = "SELECT * FROM run_states WHERE run = ? ORDER BY state"
        stages = groupby(self._database.execute(query, run_id), lambda row: row["stage"])
        return [[_cell_state(row) for row in rows] for _, rows in stages]

    def add_stage(
        self, run_id: int, stage: int, first: int, states: Sequence[CellState | None]
    ) -> None:
        rows = [(run_id, n, stage, *_columns(state)) for n, state in enumerate(states, first)]
        with self._database.transaction() as connection:
            connection.executemany("INSERT INTO run_states VALUES (?, ?, ?, ?, ?, ?, ?)", rows)

    def add_reading(self, run_id: int, number: int, state: int, reading: Reading) -> None:
        where = (state, reading.theta_deg, reading.phi_deg, reading.time_s)
        rows = [
            (run_id, number, sample, *where, hz, *co, *(cross[0] if cross else (None, None)))
            for sample, (hz, (co, *cross)) in enumerate(reading.sweep())
        ]
        with self._database.transaction() as connection:
            connection.executemany("INSERT INTO readings VALUES (?,?,?,?,?,?,?,?,?,?,?,?)", rows)
            connection.execute("UPDATE runs SET points_done = ? WHERE id = ?", (number, run_id))

    def readings(self, run_id: int, after: int = 0) -> Readings:
        """All that is stored so far but the first `after` points, as a fit takes it."""
        columns = "state, theta_deg, phi_deg, time, re, cross_re, im, cross_im"
        rows = self.pages(self.get(run_id), columns, (after + 1, -1))
        pages = [np.array(page, float) for page in rows]
        table, channels = np.vstack([np.empty((0, 10)), *pages]), self.channels(run_id)
        _, sample, state, theta_deg, phi_deg, time_s = table[:, :6].T
        re, im = table[:, 6 : 6 + channels], table[:, 8 : 8 + channels]
        has_phase, values = not np.isnan(im).any(), re + 1j * np.nan_to_num(im)
        u, v = direction_cosines(theta_deg, phi_deg)
        return Readings(
            *(state.astype(np.int64), sample.astype(np.int64), u + 1j * v),
            values=values if has_phase else np.abs(values) + 0j,
            has_phase=has_phase,
            time_s=time_s.copy(),
            direction_columns={"theta_deg": theta_deg, "phi_deg": phi_deg, "u": u, "v": v},
        )


def run_record(row: sqlite3.Row) -> RunRecord:
    progress = row["points_done"] / row["points_total"]
    decoded = {key: json.loads(row[key] or "null") for key in ("request", "result", "provenance")}
    run = RunRecord.model_validate({**row, **decoded, "progress": progress})
    return run.model_copy(update={"remaining_s": run.remaining_at_rest_s()})


def _columns(state: CellState | None) -> tuple[object, ...]:
    if state is None:
        return None, None, None, None
    return json.dumps(state.settings.tolist()), state.beam, state.fingerprint, state.calibration


def _cell_state(row: sqlite3.Row) -> CellState | None:
    if row["settings"] is None:
        return None
    settings = np.array(json.loads(row["settings"]), dtype=float)
    return CellState(settings, row["beam"], row["fingerprint"], calibration=row["calibration"])
