"""The parts behind a bench's calls: built in order, started and closed together."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path

from reflectra_controller.bench.antenna_view import antenna_record
from reflectra_controller.bench.beams.calibrations import Calibrations
from reflectra_controller.bench.beams.codebook_index import CodebookIndex
from reflectra_controller.bench.beams.library import BeamLibrary
from reflectra_controller.bench.beams.prediction import Predictor
from reflectra_controller.bench.beams.shortcut_cache import ShortcutCache
from reflectra_controller.bench.compute.queue import JobQueue
from reflectra_controller.bench.events import EventFeed
from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.bench.hardware.lookahead import LIKELY_BEAMS
from reflectra_controller.bench.hardware.reading import Range
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.hardware.switching import HEARTBEAT_S, Switcher
from reflectra_controller.bench.hardware.wiggle import Wiggle
from reflectra_controller.bench.hardware.worker import Job, Worker
from reflectra_controller.bench.leases import Leases
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.bench.messages.views import AntennaRecord
from reflectra_controller.bench.metrics import Counters
from reflectra_controller.bench.playback.sequences import SequencePlayer
from reflectra_controller.bench.playback.tracking import Tracker
from reflectra_controller.bench.runs.acquisition import Acquisition
from reflectra_controller.bench.runs.engine import RunEngine
from reflectra_controller.bench.runs.kind import RunContext, RunKind
from reflectra_controller.bench.runs.kinds import KINDS
from reflectra_controller.bench.runs.provenance import Provenance
from reflectra_controller.bench.store.beams import BeamStore
from reflectra_controller.bench.store.calibrations import CalibrationStore
from reflectra_controller.bench.store.codebook import CodebookStore
from reflectra_controller.bench.store.database import Database
from reflectra_controller.bench.store.identity import identify, wiring_digest
from reflectra_controller.bench.store.journal import Journal
from reflectra_controller.bench.store.log import Log
from reflectra_controller.bench.store.runs import RunStore
from reflectra_controller.errors import DeviceError, Refused, unconfirmed
from reflectra_controller.futures import then

logger = logging.getLogger(__name__)


class Parts:
    def __init__(self, spec: BenchSpec, hardware: Hardware, database: Database) -> None:
        self.hardware = hardware
        self._spec = spec
        self.database = database
        self.closed = threading.Event()
        self.log = Log(database)

        design, antenna, bench = identify(hardware.design, hardware.emulated)
        wiring = wiring_digest(spec.wirings())
        self.run_store = RunStore(database, antenna, hardware.emulated, wiring)
        self.run_store.fill_in_wiring()
        self._jobs = JobQueue(design)
        self.calibrations = Calibrations(
            CalibrationStore(database, antenna, hardware.emulated, wiring),
            self.log,
            hardware.design,
            hardware.antenna,
        )
        self.library = BeamLibrary(
            bench,
            hardware.antenna,
            BeamStore(database, wiring),
            CodebookIndex(CodebookStore(database, bench)),
            self._jobs,
            self.calibrations.active,
        )
        self.library.load({name: beam.table() for name, beam in spec.beams.items()})

        self.state = BenchState(spec.name, hardware, self.library.holds)
        self.news = EventFeed(self.state.record(), self.library.revisions)
        self.state.subscribe(self.news.on_record)
        self.log.changed.connect(self.news.log_changed)
        self.predicting = Predictor(design, hardware, self.library, self.calibrations)
        self.wiggle = Wiggle(hardware.panel, spec.wirings(), hardware.clock)
        self.leases = Leases(self.state, self.log)
        self.library.changed.connect(self.state.update)
        self.calibrations.stored.connect(self.news.calibrations_changed)
        self.calibrations.activated.connect(self._calibration_changed)
        self._show_calibration()
        self.journal = Journal(database.path.parent, self.log)
        self.state.subscribe(self.journal.on_record)
        self.cells = Switcher(hardware.panel, self.state, self.journal)
        self.activity = Counters()
        self.state.subscribe(self.activity.on_record)
        self.cells.switched = self.activity.switched
        self.shortcut_cache = ShortcutCache(self.calibrations.antenna, hardware.panel.planner)
        self.range = Range(hardware, self.cells)
        self.worker = Worker(self._maintain, HEARTBEAT_S / 2)
        self.state.awaited = self.worker.awaited
        self.sequences = SequencePlayer(
            self.library,
            self.state,
            self.worker,
            self.cells,
            hardware.panel,
            hardware.clock,
            self.journal,
        )
        self.tracking = Tracker(
            hardware, self.calibrations, self.state, self.worker, self.cells, self.journal
        )
        provenance = Provenance(spec.text(), hardware)
        acquisition = Acquisition(self.run_store, self.state, self.cells, self.range, provenance)
        self.runs = RunEngine(
            self.run_store,
            self.log,
            self.state,
            self.worker,
            hardware,
            self.range,
            acquisition,
            self._kinds(),
        )

    @cached_property
    def portrait(self) -> AntennaRecord:
        return antenna_record(self._spec, self.hardware, self.wiggle.wires())

    @property
    def synthesis_jobs(self) -> tuple[int, int]:
        return self._jobs.jobs

    def start(self) -> None:
        """Connect and synthesise in the background. Nothing moves."""
        panel = self.hardware.panel
        if panel.planner and not self.hardware.emulated and panel.motion.current_budget_a is None:
            count = self.hardware.antenna.count
            logger.warning(
                "all %d servos may start at once and draw %g A: "
                "set motion.current_budget_a to what their supply can give",
                *(count, count * panel.motion.servo_current_a),
            )
        self.worker.start()
        self._jobs.start()
        self.predicting.start()
        self.tracking.warm_up()
        for beam in self.library.first_cell_states(LIKELY_BEAMS):
            self.expect(beam)

    def expect(self, beam: Future[CellState]) -> None:
        """Do in the background what a switch to this beam would otherwise have to do first."""

        def plan(done: Future[CellState]) -> None:
            panel = self.hardware.panel
            self.cells.lookahead.expect(done.result())
            panel.prepare(done.result().settings, panel.shaft_deg)

        if not self.hardware.antenna.needs_cell_table:  # Its table may have to be made.
            then(self.shortcut_cache.prepare(beam), plan)

    def cached(self, name: str) -> CellState | None:
        """A beam that can be queued with no work and no wait."""
        cell_state = self.library.cached(name)
        return cell_state and self.shortcut_cache.cached(cell_state)

    def change_store(self, draft: Path, last: Callable[[], object]) -> Path:
        """As `Database.replace`, on the worker's thread with the state locked."""
        with self.library.reloading():
            kept = self.database.replace(draft, last)
            self.run_store.fill_in_wiring()
            self.calibrations.reload()
            for part in (self.shortcut_cache, self.tracking):
                part.forget()
            self.cells.forget_beams()
            self.runs.reload()
        self._calibration_changed()
        return kept

    def close(self) -> None:
        """End all motion, leave unfinished runs `interrupted`, and free the ports and folder."""
        self.closed.set()
        with ExitStack() as closing:
            for part in (self.database, self.journal, self.hardware, self.range, self._jobs):
                closing.callback(part.close)
            for aide in (self.shortcut_cache, self.predicting, self.news):
                closing.callback(aide.close)
            self.leases.close()
            self.runs.interrupt()
            with suppress(Refused):  # It was closed before.
                self.worker.stop(Job(self._last_stop))
            self.worker.close()

    def _maintain(self, halt: threading.Event) -> None:
        self.state.update_awaited()
        self.cells.maintain(halt)

    def _last_stop(self, _: threading.Event) -> None:
        """Hold or release the cells, and say what may not have obeyed."""
        with suppress(DeviceError):  # It is in that board's status.
            self.cells.stop()
        if not self.state.facts.starting and (missing := self.hardware.panel.absences()):
            logger.error("%s", unconfirmed(missing))
            raise DeviceError(unconfirmed(missing))  # for any stop that shares this work

    def _kinds(self) -> dict[str, RunKind]:
        context = RunContext(
            self.hardware,
            self._spec.text(),
            self.library,
            self.calibrations,
            self.shortcut_cache,
            self._jobs,
            self.run_store,
            lambda: self.state.facts.settled,
        )
        return {name: kind(context) for name, kind in KINDS.items()}

    def _calibration_changed(self) -> None:
        self._show_calibration()
        self.news.calibrations_changed()
        self.tracking.warm_up()

    def _show_calibration(self) -> None:
        with self.state.lock:
            warning = self.calibrations.warning
            warnings = (warning,) if warning else ()
            self.state.update(calibration=self.calibrations.active_id(), warnings=warnings)
