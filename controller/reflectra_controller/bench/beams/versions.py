"""The versions of a named beam, and their sources: the store, a codebook, or a synthesis."""

import json
import logging
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from reflectra_controller.bench.beams.codebook_index import CodebookIndex
from reflectra_controller.bench.compute.queue import JobQueue, Task
from reflectra_controller.bench.messages.json_text import pieces
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.bench.messages.records import BeamRecord, BeamSource, BeamStatus
from reflectra_controller.bench.store.beams import BeamStore, HeldSolution, Solution, TomlTable
from reflectra_controller.bench.store.calibrations import StoredCalibration
from reflectra_controller.bench.store.codebook import CodebookEntry
from reflectra_controller.bench.store.identity import digest
from reflectra_controller.errors import NotFound, Refused
from reflectra_controller.futures import completed, then
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.calibration.plan import PRINTED

logger = logging.getLogger(__name__)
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
        # Refined settings were measured, and no model can show that others are as good.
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
    """The calibration that a beam depends on. Given phases depend on none."""
    return active if table.get("phase_deg") is None else None


def own_key(name: str, fingerprint: str) -> str:
    """Where a cancelled search's result is stored, so that no new definition is given it."""
    return digest(fingerprint, name)


def number_of(calibration: StoredCalibration | None) -> int | None:
    return calibration.id if calibration else None


def file_digest(file_beams: dict[str, TomlTable], name: str) -> str | None:
    return digest(file_beams[name]) if name in file_beams else None


def no_such_beam(name: str, names: list[str]) -> NotFound:
    near = get_close_matches(name[:100], names, n=1)
    known = ", ".join(names[:20]) or "none yet"
    hint = f"did you mean {near[0]!r}?" if near else f"this bench has {known}"
    return NotFound(f"there is no beam {name[:100]!r}: {hint}")


class VersionSources:
    """`bench` is a digest of all that a solution depends on, apart from table and calibration."""

    def __init__(
        self, bench: str, store: BeamStore, codebook: CodebookIndex, jobs: JobQueue
    ) -> None:
        self._bench = bench
        self._store = store
        self._codebook = codebook
        self._jobs = jobs

    def fingerprint(self, table: TomlTable, calibration: int | None) -> str:
        return digest(self._bench, table, calibration)

    def definitions(
        self, file_beams: dict[str, TomlTable]
    ) -> dict[str, tuple[BeamSource, TomlTable]]:
        """A stored definition overrides the file's, until the file's is edited."""
        sources: dict[str, tuple[BeamSource, TomlTable]] = {
            name: ("file", table) for name, table in file_beams.items()
        }
        for stored in self._store.definitions():
            if file_digest(file_beams, stored.name) in (None, stored.overrides):
                sources[stored.name] = ("network", stored.table)
            else:
                logger.warning(
                    "beam %r was edited in the bench file, which replaces its definition over "
                    "the network: %s",
                    *(stored.name, json.dumps(stored.table)),
                    extra={"whole": True},
                )
                self._store.delete(stored.name)
        return sources

    def last_stored(self, name: str, source: BeamSource, table: TomlTable) -> BeamVersion | None:
        """The version that the name last stood for, stale or not."""
        for held in self._store.held(name):
            if held.fingerprint == self.fingerprint(table, held.calibration):
                solution = self._stored(name, held, own=True)
                return (
                    BeamVersion(name, source, table, held, completed(solution))
                    if solution
                    else None
                )
        return None

    def with_codebook_result(
        self,
        stored_version: BeamVersion | None,
        entry: CodebookEntry,
        active: StoredCalibration | None,
    ) -> BeamVersion | None:
        """The codebook's own result, if it is of this design and better than the stored version."""
        held = HeldSolution(entry.fingerprint, entry.calibration, None)
        if held.fingerprint == self.fingerprint(entry.table, held.calibration):
            made = BeamVersion(entry.name, "codebook", entry.table, held, completed(entry.solution))
            if not stored_version or (
                stored_version.is_stale(active) and not made.is_stale(active)
            ):
                return made
        return stored_version

    def make(
        self,
        name: str,
        source: BeamSource,
        table: TomlTable,
        active: StoredCalibration | None,
        *,
        others: Sequence[BeamVersion],
        last: BeamVersion | None,
        awaited: bool,
        redefined: bool,
    ) -> BeamVersion:
        """It shares a synthesis with any of `others`. If `redefined`, it starts from `last`."""

        def save(done: Future[Solution]) -> Solution:
            cancelled = done.result()["report"].get("cut_short") == "cancelled"
            key = own_key(name, fingerprint) if cancelled else fingerprint
            self._store.add_solution(key, done.result())
            return done.result()

        basis = basis_of(table, active)
        fingerprint = self.fingerprint(table, number_of(basis))
        earlier = [] if redefined else self._store.held(name)
        held = next(
            (held for held in earlier if held.fingerprint == fingerprint),
            HeldSolution(fingerprint, number_of(basis), None),
        )
        if stored := self._stored(name, held, own=held in earlier):
            return BeamVersion(name, source, table, held, completed(stored))
        for same in others:
            if (work := same.work) and not work.cancelled and same.held.fingerprint == fingerprint:
                self._jobs.prioritise(work)
                return BeamVersion(name, source, table, held, same.solution, work)
        job: TomlTable = {"job": "beam", "table": table, "calibration": basis and basis.text}
        if redefined and last and (near := last.as_start(held.calibration)):
            job["near"] = near
        task = self._jobs.submit(job, awaited=awaited)
        return BeamVersion(name, source, table, held, then(task.solution, save), task)

    def _stored(self, name: str, held: HeldSolution, *, own: bool) -> Solution | None:
        """With `own`, the result of this name's cancelled search will do."""
        found = held.refined or self._store.solution(held.fingerprint)
        if not found and (entry := self._codebook.store.entry(name)):
            found = entry.solution if entry.fingerprint == held.fingerprint else None
        return found or (self._store.solution(own_key(name, held.fingerprint)) if own else None)
