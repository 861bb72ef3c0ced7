"""Calls that give runs, calibrations and beams as files for other tools."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from reflectra_controller.bench.calls.runs import RunCalls
from reflectra_controller.bench.messages.readings import state_chunks
from reflectra_controller.bench.store.backups import store_errors
from reflectra_controller.bench.store.files import check_room, reader
from reflectra_controller.drafts import draft_in
from reflectra_controller.errors import Refused
from reflectra_synthesis.exports.kinds import DATA, SETTINGS, check_kind
from reflectra_synthesis.exports.sources import co_polarization

_OF_A_BEAM = ("name", "setting", "settings", "phase_deg", "amplitude", "geometry")
_PIECE_BYTES = 2**18


class ExportCalls(RunCalls):
    """None of these holds its file in this process's memory.

    An `export_` call gives a file that lasts until its block ends, and may take seconds to write.
    `kind` is the end of that file's name.
    """

    def stream_states(self, run_id: int) -> Iterator[str]:
        """The states that run `run_id` has fixed so far, as CSV. A refusal is raised at once."""
        store = self._parts.run_store
        run = store.get(run_id)
        self._parts.runs.check_same_bench(run.id, "serve the bench file that it records")
        if store.has_unknown_state(run.id):
            raise Refused(f"run {run.id} began before the cells were set, so it has no states")
        return state_chunks(self._parts.hardware.antenna, store.settings(run.id))

    @contextmanager
    def export_run(self, run_id: int, kind: str) -> Iterator[Path]:
        """The points of run `run_id` so far. For CSV there is `points_csv`."""
        with self._draft() as out:
            with self._parts.database.unreplaced():
                run = self.run(run_id)
                check_kind(kind, DATA)
                own = self._parts.run_store.is_of_this_bench(run_id)
                source = {
                    "store": str(self._parts.database.path.absolute()),
                    "run": run.model_dump_json(),
                    "polarization": co_polarization(self._parts.hardware.design) if own else "x",
                }
                self._write("write_run", kind, out, source=source)
            yield out

    @contextmanager
    def export_calibration(self, number: int, kind: str) -> Iterator[Path]:
        """What the fit of calibration `number` found of each cell."""
        with self._draft() as out:
            with self._parts.database.unreplaced():
                record = self.calibration(number)
                check_kind(kind, DATA)
                self._parts.calibrations.check_own(number)
                facts = record.model_dump(mode="json", exclude={"report"})
                if record.run is not None and (setups := self.run(record.run).provenance):
                    facts |= setups[0].model_dump(exclude={"from_point", "calibration"})
                store = str(self._parts.database.path.absolute())
                self._write("write_calibration", kind, out, store=store, number=number, facts=facts)
            yield out

    @contextmanager
    def export_calibration_file(self, number: int) -> Iterator[Path]:
        """The file of calibration `number` that `--calibration` takes."""
        self._parts.calibrations.store.get(number)
        with self._draft() as out:
            with (
                store_errors(f"copy calibration {number}"),
                reader(self._parts.database.path) as connection,
                connection.blobopen("calibrations", "file", number, readonly=True) as text,
                out.open("xb") as file,
            ):
                check_room(out.parent, len(text))
                while piece := text.read(_PIECE_BYTES):
                    file.write(piece)
            yield out

    @contextmanager
    def export_beam(self, name: str, kind: str) -> Iterator[Path]:
        """The settings of the beam `name`."""
        beam = self._parts.library.record(name)
        check_kind(kind, SETTINGS)
        if beam.phase_deg is None:
            raise Refused(f"beam {name!r} has no settings: its status is {beam.status}")
        with self._draft() as out:
            self._write("write_beam", kind, out, beam={k: getattr(beam, k) for k in _OF_A_BEAM})
            yield out

    def _draft(self) -> AbstractContextManager[Path]:
        """In the data folder, which each start clears of drafts. /tmp may be in memory."""
        folder = self._parts.database.path.parent
        with store_errors(f"write in {folder}"):
            return draft_in(folder.absolute())

    def _write(self, job: str, kind: str, out: Path, **arguments: object) -> None:
        self._parts.predicting.file(job, kind=kind, out=str(out), **arguments)
