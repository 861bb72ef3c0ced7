"""Runs, calibrations and beams as files for other tools, and a run's readings as JSON."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from reflectra_controller.bench.beams.calibrations import Calibrations
from reflectra_controller.bench.beams.library import BeamLibrary
from reflectra_controller.bench.beams.prediction import Predictor
from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.messages.readings import csv_chunks, state_chunks
from reflectra_controller.bench.messages.records import RunRecord
from reflectra_controller.bench.runs.engine import RunEngine
from reflectra_controller.bench.store.backups import store_errors
from reflectra_controller.bench.store.database import Database
from reflectra_controller.bench.store.files import check_room, reader
from reflectra_controller.bench.store.gated import gate_matrix, gated_pages
from reflectra_controller.bench.store.runs import RunStore
from reflectra_controller.drafts import draft_in
from reflectra_controller.errors import Refused
from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.exports.kinds import DATA, SETTINGS, check_kind
from reflectra_synthesis.exports.sources import co_polarization
from reflectra_synthesis.goals.levels import field_db

_BEAM_KEYS = ("name", "setting", "settings", "phase_deg", "amplitude", "geometry")
_PIECE_BYTES = 2**18
_POINT_COLUMNS = "state, theta_deg, phi_deg, frequency_hz, re, im, cross_re, cross_im"


class Exporter:
    """No export holds its whole file in this process's memory.

    An `export_` call gives a file that lasts until its block ends, and may take seconds to write.
    """

    def __init__(
        self,
        database: Database,
        store: RunStore,
        engine: RunEngine,
        calibrations: Calibrations,
        library: BeamLibrary,
        hardware: Hardware,
        predictor: Predictor,
    ) -> None:
        self._database = database
        self._store = store
        self._engine = engine
        self._calibrations = calibrations
        self._library = library
        self._hardware = hardware
        self._predictor = predictor

    def points(self, run_id: int, after: int, limit: int) -> bytes:
        """Some of a run's readings, as the JSON of a `PointsRecord`.

        Args:
            run_id: The run's id.
            after: How many rows to skip. A row is one point at one frequency.
            limit: The most rows to give.
        """
        return _points_json(self._store, self._store.get(run_id), after, limit)

    def points_csv(self, run_id: int) -> Iterator[str]:
        """A run's points so far, in pieces of whole lines. An unknown run is raised at once.

        Args:
            run_id: The run's id.
        """
        store, run = self._store, self._store.get(run_id)
        matrix = gate_matrix(store, run)
        pages = gated_pages(store, run, matrix)
        return csv_chunks(
            pages, store.beams(run_id), store.channels(run_id), gated=matrix is not None
        )

    def stream_states(self, run_id: int) -> Iterator[str]:
        """The states that a run has stored so far, as CSV. A refusal is raised at once.

        Args:
            run_id: The run's id.
        """
        store = self._store
        run = store.get(run_id)
        self._engine.check_same_bench(run.id, "serve the bench file that it records")
        if store.has_unknown_state(run.id):
            raise Refused(f"run {run.id} began before the cells were set, so it has no states")
        return state_chunks(self._hardware.antenna, store.settings(run.id))

    @contextmanager
    def export_run(self, run_id: int, kind: str) -> Iterator[Path]:
        """A run's points so far. For CSV there is `points_csv`.

        Args:
            run_id: The run's id.
            kind: The file's format, as the extension of its name.
        """
        with self._draft() as out:
            with self._database.unreplaced():
                run = self._engine.get(run_id)
                check_kind(kind, DATA)
                own = self._store.is_of_this_bench(run_id)
                source = {
                    "store": str(self._database.path.absolute()),
                    "run": run.model_dump_json(),
                    "polarization": co_polarization(self._hardware.design) if own else "x",
                }
                self._write("write_run", kind, out, source=source)
            yield out

    @contextmanager
    def export_calibration(self, number: int, kind: str) -> Iterator[Path]:
        """What a calibration's fit found of each cell.

        Args:
            number: The calibration's id.
            kind: The file's format, as the extension of its name.
        """
        with self._draft() as out:
            with self._database.unreplaced():
                record = self._calibrations.get(number)
                check_kind(kind, DATA)
                self._calibrations.check_own(number)
                facts = record.model_dump(mode="json", exclude={"report"})
                if record.run is not None and (setups := self._engine.get(record.run).provenance):
                    facts |= setups[0].model_dump(exclude={"from_point", "calibration"})
                store = str(self._database.path.absolute())
                self._write("write_calibration", kind, out, store=store, number=number, facts=facts)
            yield out

    @contextmanager
    def export_calibration_file(self, number: int) -> Iterator[Path]:
        """The file that `--calibration` takes.

        Args:
            number: The calibration's id.
        """
        self._calibrations.store.get(number)
        with self._draft() as out:
            with (
                store_errors(f"copy calibration {number}"),
                reader(self._database.path) as connection,
                connection.blobopen("calibrations", "file", number, readonly=True) as text,
                out.open("xb") as file,
            ):
                check_room(out.parent, len(text))
                while piece := text.read(_PIECE_BYTES):
                    file.write(piece)
            yield out

    @contextmanager
    def export_beam(self, name: str, kind: str) -> Iterator[Path]:
        """A beam's settings.

        Args:
            name: The beam's name.
            kind: The file's format, as the extension of its name.
        """
        beam = self._library.record(name)
        check_kind(kind, SETTINGS)
        if beam.phase_deg is None:
            raise Refused(f"beam {name!r} has no settings: its status is {beam.status}")
        with self._draft() as out:
            self._write("write_beam", kind, out, beam={k: getattr(beam, k) for k in _BEAM_KEYS})
            yield out

    def _draft(self) -> AbstractContextManager[Path]:
        """In the data folder, which each start clears of drafts. /tmp may be in memory."""
        folder = self._database.path.parent
        with store_errors(f"write in {folder}"):
            return draft_in(folder.absolute())

    def _write(self, job: str, kind: str, out: Path, **arguments: object) -> None:
        self._predictor.file(job, kind=kind, out=str(out), **arguments)


def _points_json(store: RunStore, run: RunRecord, after: int, limit: int) -> bytes:
    """It is written a page at a time, so that it never holds the interpreter's lock for long."""
    sweep = store.sweep_length(run.id)
    total = run.points_done * sweep
    first = min(after, total)
    beams, channels = store.beams(run.id), store.channels(run.id)
    pieces: dict[str, list[bytes]] = defaultdict(list)
    count, matrix = 0, gate_matrix(store, run)
    if first < total:
        for page, gated in gated_pages(store, run, matrix, _POINT_COLUMNS, first):
            rows = page[: limit - count]
            for name, values in _columns(rows, beams, channels, gated).items():
                pieces[name].append(to_json(values, inf_nan_mode="null")[1:-1])
            if (count := count + len(rows)) == limit:
                break
    columns = b",".join(
        b'"%b":[%b]' % (name.encode(), b",".join(pieces[name]))
        for name in _columns([], beams, channels, None if matrix is None else matrix[:channels])
    )
    return b'{"total":%d,"next":%d,"columns":{%b}}' % (total, first + count, columns)


def _columns(
    rows: list[sqlite3.Row], beams: Mapping[int, str], channels: int, gated: Complexes | None
) -> dict[str, Any]:
    """`gated` is (C, R), for at least as many rows."""
    table = np.array(list(map(tuple, rows)), float).reshape(-1, 10).T
    point, _, state, theta_deg, phi_deg, hz = table[:6]
    u, v = direction_cosines(theta_deg, phi_deg)
    columns = {"theta_deg": theta_deg, "phi_deg": phi_deg, "frequency_ghz": np.round(hz / 1e9, 12)}
    for prefix, (re, im) in zip(("", "cross_")[:channels], (table[6:8], table[8:]), strict=False):
        size = np.hypot(re, np.nan_to_num(im))
        columns[f"{prefix}db"] = np.round(field_db(size), 4)
        columns[f"{prefix}phase_deg"] = np.round(np.degrees(np.arctan2(im, re)), 3)
    for prefix, values in zip(
        ("gated_", "gated_cross_"), () if gated is None else gated, strict=False
    ):
        columns[f"{prefix}db"] = np.round(field_db(values[: len(rows)]), 4)
        columns[f"{prefix}phase_deg"] = np.round(np.angle(values[: len(rows)], deg=True), 3)
    columns |= {"u": np.round(u, 6) + 0.0, "v": np.round(v, 6) + 0.0}
    states = state.astype(int).tolist()
    return {name: values.tolist() for name, values in columns.items()} | {
        "point": point.astype(int).tolist(),
        "state": [number + 1 for number in states],
        "beam": [beams.get(number) for number in states],
    }
