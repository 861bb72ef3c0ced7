"""Where a beam's version comes from: the store, a codebook, work under way, or a new search."""

import json
import logging
from collections.abc import Sequence
from concurrent.futures import Future
from difflib import get_close_matches

from reflectra_controller.bench.beams.codebook_index import CodebookIndex
from reflectra_controller.bench.beams.version import BeamVersion, basis_of, number_of, own_key
from reflectra_controller.bench.compute.queue import JobQueue
from reflectra_controller.bench.messages.records import BeamSource
from reflectra_controller.bench.store.beams import BeamStore, HeldSolution, Solution, TomlTable
from reflectra_controller.bench.store.calibrations import StoredCalibration
from reflectra_controller.bench.store.codebook import CodebookEntry
from reflectra_controller.bench.store.identity import digest
from reflectra_controller.errors import NotFound
from reflectra_controller.futures import completed, then

logger = logging.getLogger(__name__)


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
        """A stored definition stands over the file's, until the file's is edited."""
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

    def fresher(
        self, left: BeamVersion | None, entry: CodebookEntry, active: StoredCalibration | None
    ) -> BeamVersion | None:
        """The codebook's own result, if it is of this design and `left` is missing or staler."""
        held = HeldSolution(entry.fingerprint, entry.calibration, None)
        if held.fingerprint == self.fingerprint(entry.table, held.calibration):
            made = BeamVersion(entry.name, "codebook", entry.table, held, completed(entry.solution))
            if not left or (left.is_stale(active) and not made.is_stale(active)):
                return made
        return left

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
        anew: bool,
    ) -> BeamVersion:
        """It shares the work of any of the name's `others`. If `anew`, it goes on from `last`."""

        def save(done: Future[Solution]) -> Solution:
            cancelled = done.result()["report"].get("cut_short") == "cancelled"
            key = own_key(name, fingerprint) if cancelled else fingerprint
            self._store.add_solution(key, done.result())
            return done.result()

        basis = basis_of(table, active)
        fingerprint = self.fingerprint(table, number_of(basis))
        earlier = [] if anew else self._store.held(name)
        held = next(
            (held for held in earlier if held.fingerprint == fingerprint),
            HeldSolution(fingerprint, number_of(basis), None),
        )
        if stored := self._stored(name, held, own=held in earlier):
            return BeamVersion(name, source, table, held, completed(stored))
        for same in others:
            if (work := same.work) and not work.cancelled and same.held.fingerprint == fingerprint:
                self._jobs.hurry(work)
                return BeamVersion(name, source, table, held, same.solution, work)
        job: TomlTable = {"job": "beam", "table": table, "calibration": basis and basis.text}
        if anew and last and (near := last.as_start(held.calibration)):
            job["near"] = near
        task = self._jobs.submit(job, awaited=awaited)
        return BeamVersion(name, source, table, held, then(task.solution, save), task)

    def _stored(self, name: str, held: HeldSolution, *, own: bool) -> Solution | None:
        """With `own`, the result of this name's cancelled search will do."""
        found = held.refined or self._store.solution(held.fingerprint)
        if not found and (entry := self._codebook.store.entry(name)):
            found = entry.solution if entry.fingerprint == held.fingerprint else None
        return found or (self._store.solution(own_key(name, held.fingerprint)) if own else None)
