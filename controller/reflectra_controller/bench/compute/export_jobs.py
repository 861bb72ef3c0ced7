"""The jobs that write downloads into files, in a process that does not own the hardware."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from reflectra_controller.bench.compute.run_data import run_data
from reflectra_controller.bench.messages.records import RunRecord
from reflectra_controller.bench.store.backups import store_errors
from reflectra_controller.bench.store.database import ReadOnlyDatabase
from reflectra_controller.bench.store.files import check_room
from reflectra_controller.bench.store.runs import RunReader
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.calibration.file import calibrated_antenna
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.exports.c_header import c_header
from reflectra_synthesis.exports.export_data import ExportData
from reflectra_synthesis.exports.sources import calibration_data
from reflectra_synthesis.exports.tables import per_frequency_csv
from reflectra_synthesis.exports.write import write_export

Json = dict[str, Any]
_VALUE_BYTES, _ROW_BYTES = 64, 512  # roughly the most that a format takes for each


def data_of(source: Json) -> ExportData:
    """Read a run's points.

    Args:
        source: The path of the `store`, the `run`'s record as JSON text, and the `polarization`
            of its co-polar channel.
    """
    run = RunRecord.model_validate_json(source["run"])
    with ReadOnlyDatabase(Path(source["store"])) as database:
        return run_data(RunReader(database), run, source["polarization"])


class ExportJobs:
    """Each public method is a job that writes the new file `out`, in the format `kind`."""

    def __init__(self, design: DesignSpec) -> None:
        self._design = design

    def write_run(self, source: Json, kind: str, out: str) -> None:
        """`source` is as for `data_of`."""
        _write(data_of(source), kind, out)

    def write_calibration(self, store: str, number: int, facts: Json, kind: str, out: str) -> None:
        """Calibration `number` of the file `store`, with `facts` as its provenance."""
        with ReadOnlyDatabase(Path(store)) as database:
            ((text,),) = database.execute("SELECT file FROM calibrations WHERE id = ?", number)
        antenna = calibrated_antenna(self._design, text)
        _write(calibration_data(f"calibration {number}", self._design, antenna, facts), kind, out)

    def write_beam(self, beam: Json, kind: str, out: str) -> None:
        """`beam` holds the name and the settings from a beam's record."""
        if kind == "h":
            settings = None if beam["settings"] is None else np.array(beam["settings"], float)
            text = c_header(self._design.name, beam["name"], beam["setting"], settings)
        else:
            text = self._beam_csv(beam)
        with _created(out, len(text)) as file:
            file.write(text.encode())

    def _beam_csv(self, beam: Json) -> str:
        antenna = self._antenna
        x_mm, y_mm, z_mm = np.round(antenna.positions_m.T * 1e3, 9)
        columns = {"element": np.arange(1, antenna.count + 1), "x_mm": x_mm, "y_mm": y_mm}
        given = {"z_mm": z_mm, "amplitude": beam["amplitude"], "phase_deg": beam["phase_deg"]}
        for part in (given, {beam["setting"]: beam["settings"]}, beam["geometry"] or {}):
            columns |= {key: np.array(value) for key, value in part.items() if value is not None}
        return per_frequency_csv(antenna, columns)

    @cached_property
    def _antenna(self) -> Antenna:
        return build_antenna(self._design)


def _write(data: ExportData, kind: str, out: str) -> None:
    values = data.values.size * (1 if data.gated is None else 2)
    size = _VALUE_BYTES * values + _ROW_BYTES * data.values.shape[1]
    with _created(out, 0 if kind == "html" else size) as file:
        write_export(data, kind, file)


@contextmanager
def _created(out: str, size: int) -> Iterator[BinaryIO]:
    """The file shares its disk with the store, so it must leave room for a run's readings."""
    with store_errors("write the export"):
        check_room(Path(out).parent, size)
        with Path(out).open("x+b") as file:
            yield file
