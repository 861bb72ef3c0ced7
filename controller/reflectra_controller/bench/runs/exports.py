"""Runs, calibrations and beams as files for other tools."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from reflectra_controller.bench.beams.calibrations import Calibrations
from reflectra_controller.bench.beams.library import BeamLibrary
from reflectra_controller.bench.beams.prediction import Predictor
from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.messages.readings import csv_chunks, state_chunks
from reflectra_controller.bench.runs.engine import RunEngine
from reflectra_controller.bench.runs.points import points_json
from reflectra_controller.bench.store.backups import store_errors
from reflectra_controller.bench.store.database import Database
from reflectra_controller.bench.store.files import check_room, reader
from reflectra_controller.bench.store.runs import RunStore
from reflectra_controller.drafts import draft_in
from reflectra_controller.errors import Refused
from reflectra_synthesis.exports.kinds import DATA, SETTINGS, check_kind
from reflectra_synthesis.exports.sources import co_polarization

_BEAM_KEYS = ("name", "setting", "settings", "phase_deg", "amplitude", "geometry")
_PIECE_BYTES = 2**18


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
        return points_json(self._store, self._store.get(run_id), after, limit)

    def points_csv(self, run_id: int) -> Iterator[str]:
        """A run's points so far, in pieces of whole lines. An unknown run is raised at once.

        Args:
            run_id: The run's id.
        """
        store = self._store
        return csv_chunks(
            store.pages(store.get(run_id)), store.beams(run_id), store.channels(run_id)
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
