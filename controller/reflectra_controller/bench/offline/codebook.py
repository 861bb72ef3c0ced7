"""Synthesises many beams into a data folder, doing only those that it lacks."""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

from reflectra_controller.bench.beams.versions import basis_of, number_of, why_not_applicable
from reflectra_controller.bench.compute.jobs import Jobs
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.bench.offline.codebook_beams import MAX_BEAMS
from reflectra_controller.bench.store.beams import BeamStore, Solution, TomlTable
from reflectra_controller.bench.store.calibrations import CalibrationStore
from reflectra_controller.bench.store.codebook import CodebookEntry, CodebookStore
from reflectra_controller.bench.store.database import Database
from reflectra_controller.bench.store.identity import digest, identify, wiring_digest
from reflectra_synthesis.antenna.build import build_antenna
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.writing import csv_text
from reflectra_synthesis.pipeline.design_file import DesignFile
from reflectra_synthesis.workers.channel import parent_gone
from reflectra_synthesis.workers.pool import run_jobs
from reflectra_synthesis.workers.work import Work

logger = logging.getLogger(__name__)


@dataclass
class CodebookCounts:
    """`missed` and `cut_short` cover the beams that were already there too."""

    beams: int
    calibration: int | None
    synthesized: int = 0
    kept: int = 0
    removed: int = 0
    missed: list[str] = field(default_factory=list)
    cut_short: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)


class Codebook:
    """Each beam's table is `template` with the beam's own keys in place of the template's."""

    def __init__(
        self,
        spec: BenchSpec,
        database: Database,
        beams: dict[str, TomlTable],
        template: TomlTable,
        *,
        emulate: bool,
    ) -> None:
        emulated = emulate or not spec.boards
        self._antenna = build_antenna(spec.design())
        self._digests = identify(spec.design(), emulated)
        self._store = CodebookStore(database, self._digests.bench)
        wiring = wiring_digest(spec.wirings())
        calibrations = CalibrationStore(database, self._digests.antenna, emulated, wiring)
        self._active = calibrations.active()
        if unused := calibrations.set_aside():
            logger.warning("calibration %d is set aside, because %s", *unused)
        self._own, self._template = beams, template
        defined = BeamStore(database, wiring).definitions()
        self._taken = {each.name: "the service" for each in defined}
        self._taken |= dict.fromkeys(spec.beams, "the bench file")
        self.tally = CodebookCounts(len(beams), number_of(self._active))

    def make(self, progress: Callable[[float], None], *, prune: bool = False) -> None:
        """With `prune`, the folder's other codebook beams are removed once these are all there."""
        stored, tally = self._store.summaries(), self.tally
        others = [name for name in stored if name not in self._own]
        self._check(0 if prune else len(others))
        wanted = [self._entry(name) for name in self._own]
        missing = [
            (place, entry)
            for place, entry in enumerate(wanted)
            if entry.name not in stored or stored[entry.name].fingerprint != entry.fingerprint
        ]
        tally.kept = len(wanted) - len(missing)
        if missing:
            self._synthesize(missing, progress)
        if prune and not tally.failed:
            self._store.remove(others)
            tally.removed = len(others)
        stored = self._store.summaries()
        briefs = {name: stored[name].brief for name in self._own if name not in tally.failed}
        tally.missed = [name for name, brief in briefs.items() if not brief["met"]]
        tally.cut_short = [name for name, brief in briefs.items() if brief["cut_short"]]
        tally.failed = {name: tally.failed[name] for name in self._own if name in tally.failed}

    def csv(self) -> Iterator[str]:
        """Every beam's settings, a beam at a time."""
        yield csv_text(["beam", "element", "phase_deg", self._antenna.cell.setting], [])
        for name in self._own:
            if name not in self.tally.failed and (entry := self._store.entry(name)):
                pairs = zip(entry.solution["phase_deg"], entry.solution["settings"], strict=True)
                yield csv_text(None, ((name, n, *pair) for n, pair in enumerate(pairs, 1)))

    def _check(self, others: int) -> None:
        if others + len(self._own) > MAX_BEAMS:
            raise InputError(
                f"a data folder's codebook has at most {MAX_BEAMS:,} beams, and this one has "
                f"{others:,} others: remove them with --prune"
            )
        for name, own in self._own.items():
            if name in self._taken:
                raise InputError(
                    f"beam {name!r} is already defined by {self._taken[name]}: "
                    "remove it there, or give the codebook a --prefix"
                )
            if reason := why_not_applicable(self._template | own, self._antenna):
                raise InputError(f"beam {name!r} could not be applied: {reason}")

    def _entry(self, name: str) -> CodebookEntry:
        table = self._template | self._own[name]
        calibration = number_of(basis_of(table, self._active))
        return CodebookEntry(
            name, table, digest(self._digests.bench, table, calibration), calibration, {}
        )

    def _synthesize(
        self, missing: list[tuple[int, CodebookEntry]], progress: Callable[[float], None]
    ) -> None:
        self._antenna.load_cell_table()  # once, into the cache that the workers read
        context = {
            "design": self._digests.design,
            "template": self._template,
            "calibration": self._active and self._active.text,
        }
        jobs = [(self._own[entry.name], entry.calibration is not None) for _, entry in missing]
        tally = self.tally
        with closing(run_jobs(Work(_make_solver, context), jobs)) as batches:
            for batch in batches:
                solved = []
                for job, solution, error in batch:
                    place, entry = missing[job]
                    if error is None:
                        solved.append((place, entry._replace(solution=solution)))
                    else:
                        tally.failed[entry.name] = error
                self._store.add(solved)
                tally.synthesized += len(solved)
                progress((tally.kept + tally.synthesized + len(tally.failed)) / tally.beams)


def _make_solver(
    design: TomlTable, template: TomlTable, calibration: str | None
) -> Callable[[tuple[TomlTable, bool]], Solution]:
    """A worker's side. Every beam starts afresh, so none depends on those before it."""
    jobs = Jobs(parse(DesignFile, design), lambda fraction: None, parent_gone.is_set)
    return lambda job: jobs.beam(template | job[0], calibration if job[1] else None)
