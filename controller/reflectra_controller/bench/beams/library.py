"""The named beams: those of the bench file, those defined over the network, and a codebook's."""

import threading
import unicodedata
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from contextlib import contextmanager

from reflectra_controller.bench.beams.codebook_index import CodebookIndex
from reflectra_controller.bench.beams.versions import (
    BeamVersion,
    VersionSources,
    check_room,
    file_digest,
    no_such_beam,
    number_of,
    own_key,
    why_not_applicable,
)
from reflectra_controller.bench.compute.queue import JobQueue
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.bench.messages.records import BeamRecord, BeamSource, BeamSummary
from reflectra_controller.bench.messages.signal import Signal
from reflectra_controller.bench.store.beams import (
    BeamStore,
    Definition,
    HeldSolution,
    Solution,
    TomlTable,
)
from reflectra_controller.bench.store.calibrations import StoredCalibration
from reflectra_controller.errors import Refused
from reflectra_controller.futures import accepted, completed, then
from reflectra_synthesis.antenna.antenna import Antenna


class BeamLibrary:
    """A new version replaces the old only once it is synthesised and stored.

    `bench` is a digest of all that a solution depends on, apart from its table and calibration.
    `active` gives the active calibration, and takes no lock.
    """

    def __init__(
        self,
        bench: str,
        antenna: Antenna,
        store: BeamStore,
        codebook: CodebookIndex,
        jobs: JobQueue,
        active: Callable[[], StoredCalibration | None],
    ) -> None:
        self._sources = VersionSources(bench, store, codebook, jobs)
        self._antenna = antenna
        self._store = store
        self._codebook = codebook
        self._jobs = jobs
        self._active = active
        self.changed = Signal()  # a name has new settings; emitted with the lock released
        self._lock = threading.RLock()
        self._file: dict[str, TomlTable] = {}
        self._beams: dict[str, BeamVersion] = {}
        # Versions under way, oldest first, each with the moment it is kept or given up.
        self._pending: dict[BeamVersion, Future[Solution]] = {}

    def load(self, file_beams: dict[str, TomlTable]) -> None:
        """Load the file's beams and the stored ones, and queue those without a valid result."""
        self._file = file_beams
        self._store.fill_in_wiring()
        for name, source in self._sources.definitions(file_beams).items():
            if beam := self._sources.last_stored(name, *source):
                self._beams[name] = beam
            else:
                self._install(self._version(name, *source, self._active()))
        for name in self._codebook.store.in_use():
            self._load_from_codebook(name, stored_only=True)
        used = [(name, beam.held.fingerprint) for name, beam in self._beams.items()]
        self._store.keep_solutions({key for _, key in used} | {own_key(*pair) for pair in used})

    @contextmanager
    def reloading(self) -> Iterator[None]:
        """End all synthesis, and after the block load the beams of whatever store is there."""
        with self._lock:
            for beam in (*self._beams.values(), *self._pending):
                if work := beam.work:
                    self._jobs.drop(work, Refused("a backup was being restored"))
            self._beams, self._pending = {}, {}
            try:
                yield
            finally:
                self._codebook.forget()
                self.load(self._file)

    def spelling(self, name: str) -> str:
        """`name` as its beam spells it, or as given if there is no such beam.

        Unicode can write one text in several ways, such as ü in one code point or two. The exact
        spelling goes first, since a store may hold two beams that differ only so.
        """
        if name.isascii() or name in self._beams:
            return name
        with self._lock:
            names = [*self._beams, *(beam.name for beam in self._pending)]
            names += [beam.name for beam in self.codebook_summaries(but=())]
        if name in names:
            return name
        composed = unicodedata.normalize("NFC", name[:1000])
        return next((n for n in names if unicodedata.normalize("NFC", n) == composed), name)

    def holds(self, cell_state: CellState) -> bool:
        """Whether the cell state's beam name still means those settings. It takes no lock."""
        beam = self._beams.get(cell_state.beam or "")
        return beam is not None and beam.fingerprint == cell_state.fingerprint

    def cached(self, name: str) -> CellState | None:
        """What `cell_state` would give, if that takes no work and no wait."""
        if not self._lock.acquire(blocking=False):
            return None
        try:
            versions = self._versions(name)
            if len(versions) != 1 or (beam := versions[0]) in self._pending:
                return None
            if not beam.solution.done() or beam.error() or beam.is_stale(self._active()):
                return None
            if (
                why_not_applicable(beam.table, self._antenna)
                or beam.solution.result()["settings"] is None
            ):
                return None
            return beam.solved_cell_state
        finally:
            self._lock.release()

    def first_cell_states(self, count: int) -> list[Future[CellState]]:
        """The cell states of the first `count` beams. No synthesis is started or moved forward."""
        with self._lock:
            beams = list(self._beams.values())[:count]
        return [then(beam.solution, beam.cell_state_of) for beam in beams]

    def records(self) -> list[BeamRecord]:
        with self._lock:
            new = {beam.name: beam for beam in self._pending if beam.name not in self._beams}
            return [self._record(beam) for beam in (self._beams | new).values()]

    def names(self) -> list[str]:
        """Every beam's name, with a codebook's last. No beam is read."""
        with self._lock:
            own = dict.fromkeys([*self._beams, *(beam.name for beam in self._pending)])
        return [*own, *(beam.name for beam in self.codebook_summaries(but=own))]

    def codebook_summaries(self, but: Collection[str]) -> list[BeamSummary]:
        """The codebook's beams, without reading any. It takes no lock."""
        return self._codebook.summaries(number_of(self._active()), but)

    def record(self, name: str) -> BeamRecord:
        with self._lock:
            return self._record(self.version(name))

    def version(self, name: str) -> BeamVersion:
        """The one that `record` describes."""
        with self._lock:
            name = self.spelling(name)
            return self._beams.get(name) or self._latest(name)

    def revisions(self) -> dict[str, object]:
        """For each name, something that differs whenever its record does. It takes no lock."""
        active, revisions = number_of(self._active()), dict[str, object]()
        for beam in (*list(self._beams.values()), *list(self._pending)):
            progress = beam.task and round(beam.task.progress, 2)
            revisions[beam.name] = (
                revisions.get(beam.name),
                beam,
                beam.solution.done(),
                progress,
                active,
            )
        return revisions

    def check_applicable(self, name: str) -> None:
        """Refuse a beam whose latest definition the cells cannot take, synthesised or not."""
        with self._lock:
            if reason := why_not_applicable(self._latest(name).table, self._antenna):
                raise Refused(f"beam {name!r} cannot be applied: {reason}")

    def cell_state(self, name: str) -> Future[CellState]:
        """The settings of the latest definition, under the active calibration.

        If they need a synthesis, that goes to the front of the queue.
        """
        with self._lock:
            name = self.spelling(name)
            self.check_applicable(name)
            beam, active = self._latest(name), self._active()
            outdated = beam.is_stale(active) or (beam.error() and beam not in self._pending)
            if outdated:
                beam = self._version(name, beam.source, beam.table, active, awaited=True)
                trigger = self._propose(beam, redefined=False)
            elif beam.task:
                self._jobs.prioritise(beam.task)
            solution = self._pending.get(beam, beam.solution)
        if outdated:
            beam.solution.add_done_callback(lambda _: trigger.set_result(None))
        return then(solution, beam.cell_state_of)

    def define(self, name: str, table: TomlTable) -> Future[BeamRecord]:
        """Define a beam. Its refinement is dropped, and so is any synthesis of another table."""
        with self._lock:
            name = self.spelling(name)
            check_room([*self._beams.values(), *self._pending], name, table)
            beam = self._version(
                name, "network", table, self._active(), awaited=True, redefined=True
            )
            trigger = self._propose(beam, redefined=True)
            kept = self._pending[beam]
        beam.solution.add_done_callback(lambda _: trigger.set_result(None))
        return self._answer(beam, kept)

    def check_definable(self, name: str) -> None:
        """Refuse a name for which the defined beams leave no room."""
        with self._lock:
            check_room([*self._beams.values(), *self._pending], self.spelling(name), {})

    def save(self, name: str, table: TomlTable, solution: Solution) -> CellState:
        """Define a beam whose `solution` is known and depends on no calibration, at once."""
        self._store.add_solution(self._sources.fingerprint(table, None), solution)
        self.define(name, table).result()
        return self.version(name).cell_state(solution)

    def cancel(self, name: str) -> Future[BeamRecord]:
        """End a beam's synthesis, and keep its best so far."""
        with self._lock:
            beam = self._latest(name)
            if not (work := beam.work):
                raise Refused(f"beam {name!r} is not being synthesised")
            self._jobs.cancel(work)
            kept = self._pending.get(beam, beam.solution)
        return self._answer(beam, kept)

    def adopt(
        self, name: str, table: TomlTable, calibration: int | None, refined: Solution
    ) -> CellState:
        """Make refined settings the beam's own, unless it has been given another table since."""
        with self._lock:
            old = self._latest(name := self.spelling(name))
            if old.table != table:
                raise Refused(f"beam {name!r} was defined again meanwhile: refine it again")
            held = HeldSolution(self._sources.fingerprint(table, calibration), calibration, refined)
            beam = BeamVersion(name, old.source, table, held, completed(refined))
            self._install(beam)
        self.changed.emit()
        return beam.cell_state(refined)

    def delete(self, name: str) -> None:
        with self._lock:
            source = self._latest(name := self.spelling(name)).source
            if source == "file":
                raise Refused(f"beam {name!r} comes from the bench file: remove it there")
            if source == "codebook":
                self._codebook.remove(name)
            self._store.delete(name)
            removed = [beam for beam in self._pending if beam.name == name]
            for beam in removed:
                del self._pending[beam]
            if name in self._beams and self._beams[name].source in ("network", source):
                removed.append(self._beams[name])
                self._store.forget(name)
                if name in self._file:
                    self._install(self._version(name, "file", self._file[name], self._active()))
                else:
                    del self._beams[name]
            left = [beam.task for beam in self._versions(name)]  # The file's may share the work.
            for beam in removed:
                if beam.task and beam.task not in left:
                    self._jobs.drop(beam.task, Refused(f"beam {name!r} was deleted"))

    def _answer(self, beam: BeamVersion, kept: Future[Solution]) -> Future[BeamRecord]:
        def answer(done: Future[Solution]) -> BeamRecord:
            done.result()
            with self._lock:
                return self._record(beam)

        return then(kept, answer)

    def _versions(self, name: str) -> list[BeamVersion]:
        """Oldest first."""
        kept = [self._beams[name]] if name in self._beams else []
        return kept + [beam for beam in self._pending if beam.name == name]

    def _load_from_codebook(self, name: str, *, stored_only: bool = False) -> None:
        """Read a codebook's beam, unless the name has another. One of another design is queued."""
        if self._versions(name) or not (entry := self._codebook.store.entry(name)):
            return
        stored_version, active = (
            self._sources.last_stored(name, "codebook", entry.table),
            self._active(),
        )
        if stored_only and not stored_version:
            return
        if beam := self._sources.with_codebook_result(stored_version, entry, active):
            self._beams[name] = beam
        else:
            self._install(self._version(name, "codebook", entry.table, active))

    def _latest(self, name: str) -> BeamVersion:
        self._load_from_codebook(name := self.spelling(name))
        if versions := self._versions(name):
            return versions[-1]
        raise no_such_beam(name, list(self._beams))

    def _version(
        self,
        name: str,
        source: BeamSource,
        table: TomlTable,
        active: StoredCalibration | None,
        *,
        awaited: bool = False,
        redefined: bool = False,
    ) -> BeamVersion:
        others, last = self._versions(name), self._beams.get(name)
        return self._sources.make(
            name,
            source,
            table,
            active,
            others=others,
            last=last,
            awaited=awaited,
            redefined=redefined,
        )

    def _propose(self, beam: BeamVersion, *, redefined: bool) -> Future[None]:
        """The caller completes the future, outside the lock, once the beam is solved."""
        for old in self._versions(beam.name) if redefined else ():
            if (work := old.work) and work is not beam.task:
                self._jobs.drop(work, Refused(f"beam {beam.name!r} was defined again"))
        trigger: Future[None] = accepted()
        self._pending[beam] = then(trigger, lambda _: self._keep(beam, redefined))
        return trigger

    def _keep(self, beam: BeamVersion, redefined: bool) -> Solution:
        with self._lock:
            if beam not in self._pending:
                raise Refused(f"beam {beam.name!r} was deleted or defined again meanwhile")
            earlier = list(self._pending)[: list(self._pending).index(beam)]
            del self._pending[beam]
            solution = beam.solution.result()
            if beam.source == "network":
                self._store.define(
                    Definition(beam.name, beam.table, file_digest(self._file, beam.name))
                )
            if redefined:
                self._store.forget(beam.name)
            self._install(beam)
            # A stored result can overtake an earlier definition, which must not then replace it.
            for overtaken in earlier:
                if overtaken.name == beam.name:
                    del self._pending[overtaken]
        self.changed.emit()
        return solution

    def _install(self, beam: BeamVersion) -> None:
        self._store.hold(beam.name, beam.held)
        self._beams[beam.name] = beam

    def _record(self, beam: BeamVersion) -> BeamRecord:
        return beam.record(
            self._antenna.cell.setting,
            stale=beam.is_stale(self._active()),
            applicable=why_not_applicable(beam.table, self._antenna) is None,
            work=[beam, *self._versions(beam.name)][-1].work,
        )
