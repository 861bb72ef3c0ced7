"""One version of a named beam: its table, the calibration that made it, and its settings."""

from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reflectra_controller.bench.compute.queue import Task
from reflectra_controller.bench.messages.json_text import pieces
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.bench.messages.records import BeamRecord, BeamSource, BeamStatus
from reflectra_controller.bench.store.beams import HeldSolution, Solution, TomlTable
from reflectra_controller.bench.store.calibrations import StoredCalibration
from reflectra_controller.bench.store.identity import digest
from reflectra_controller.errors import Refused
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.calibration.plan import PRINTED

MAX_DEFINED = 10_000
MAX_DEFINED_BYTES = 128 * 2**20  # of their tables as JSON; in memory they take several times that


def why_not_applicable(table: TomlTable, antenna: Antenna) -> str | None:
    """Why no settings of the cells can give this table's beam, if that is so."""
    if not antenna.switchable:
        return f"{PRINTED}: `reflectra synthesize --layout` writes a board for it"
    if table.get("phase_deg") is not None:
        return None
    if table.get("phases") == "per-frequency" and len(antenna.frequencies_hz) > 1:
        return (
            "it has different phases at each frequency, and a cell holds one setting: "
            'define it with phases = "common"'
        )
    if table.get("amplitude_ratio", 1) > 1:
        return "it has free amplitudes, and a cell sets only a phase: leave out amplitude_ratio"
    return None


@dataclass(frozen=True, eq=False)
class BeamVersion:
    name: str
    source: BeamSource
    table: TomlTable
    held: HeldSolution
    solution: Future[Solution]
    task: Task | None = None  # None when the solution came from the store

    @property
    def fingerprint(self) -> str:
        """It covers the design, the table, the calibration, and settings that they do not fix."""
        solved = self.solution.done() and not self.error()
        return self._solved_fingerprint if solved else self.held.fingerprint

    @cached_property
    def _solved_fingerprint(self) -> str:
        solution = self.solution.result()
        report = solution["report"]
        if self.held.refined or report.get("cut_short") or report.get("continued"):
            return digest(self.held.fingerprint, solution["settings"])
        return self.held.fingerprint

    @cached_property
    def table_bytes(self) -> int:
        return sum(map(len, pieces(self.table)))

    @property
    def work(self) -> Task | None:
        """Its synthesis, while that is under way."""
        ended = not self.task or self.task.dropped or self.solution.done()
        return None if ended else self.task

    def as_start(self, calibration: int | None) -> Solution | None:
        """What a new definition under this calibration can go on from, if anything."""
        if not self.solution.done() or self.error() or self.held.calibration != calibration:
            return None
        solution = self.solution.result()
        if "aim" not in solution or solution["report"].get("cut_short"):
            return None
        return {key: solution[key] for key in ("phase_deg", "aim")}

    def error(self) -> BaseException | None:
        return self.solution.exception() if self.solution.done() else None

    def cell_state(self, solution: Solution) -> CellState:
        if solution["settings"] is None:
            raise Refused(f"beam {self.name!r} cannot be applied: no settings of the cells give it")
        # Refined settings were measured, and no model can vouch for others in their place.
        table = None if self.held.refined else self.table
        settings = np.array(solution["settings"], dtype=float)
        return CellState(
            settings, self.name, self.fingerprint, table, calibration=self.held.calibration
        )

    def cell_state_of(self, done: Future[Solution]) -> CellState:
        return self.cell_state(done.result())

    def is_stale(self, active: StoredCalibration | None) -> bool:
        return self.held.calibration != number_of(basis_of(self.table, active))

    @cached_property
    def solved_cell_state(self) -> CellState:
        """Only for a version that is solved, and has settings."""
        return self.cell_state(self.solution.result())

    def record(
        self, setting: str, *, stale: bool, applicable: bool, work: Task | None
    ) -> BeamRecord:
        status: BeamStatus = "synthesizing"
        if self.solution.done():
            status = "failed" if self.error() else "ready"
        solution = self.solution.result() if status == "ready" else {}
        return BeamRecord(
            name=self.name,
            source=self.source,
            status=status,
            progress=work.progress if work else None,
            applicable=applicable,
            error=str(self.error()) if status == "failed" else None,
            report=solution.get("report"),
            calibration=self.held.calibration,
            stale=stale,
            refined=self.held.refined is not None,
            table=self.table,
            setting=setting,
            settings=solution.get("settings"),
            phase_deg=solution.get("phase_deg"),
            amplitude=solution.get("amplitude"),
            geometry=solution.get("geometry"),
        )


def check_room(beams: Iterable[BeamVersion], name: str, table: TomlTable) -> None:
    """Refuse a definition over the network for which the others leave no room."""
    sizes = {beam.name: beam.table_bytes for beam in beams if beam.source == "network"}
    sizes[name] = sum(map(len, pieces(table)))
    if len(sizes) > MAX_DEFINED:
        raise Refused(f"{MAX_DEFINED:,} beams are defined already: delete some, or use a codebook")
    if sum(sizes.values()) > MAX_DEFINED_BYTES:
        raise Refused(
            f"the defined beams' tables would be over {MAX_DEFINED_BYTES // 2**20} MiB: delete some"
        )


def basis_of(table: TomlTable, active: StoredCalibration | None) -> StoredCalibration | None:
    """Given phases owe nothing to a calibration."""
    return active if table.get("phase_deg") is None else None


def own_key(name: str, fingerprint: str) -> str:
    """Where a cancelled search's result is stored, so that no new definition is given it."""
    return digest(fingerprint, name)


def number_of(calibration: StoredCalibration | None) -> int | None:
    return calibration.id if calibration else None
