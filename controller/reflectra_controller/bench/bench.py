"""The bench as REST, MQTT and scripts see it. Any thread may call it."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path

from reflectra_controller.bench.beams.calibrations import Calibrations
from reflectra_controller.bench.beams.codebook_index import CodebookIndex
from reflectra_controller.bench.beams.commands import BeamCommands
from reflectra_controller.bench.beams.library import BeamLibrary
from reflectra_controller.bench.beams.prediction import Predictor
from reflectra_controller.bench.beams.shortcut_cache import ShortcutCache
from reflectra_controller.bench.compute.queue import JobQueue
from reflectra_controller.bench.events import EventFeed
from reflectra_controller.bench.hardware.antenna_view import antenna_record, cell_errors
from reflectra_controller.bench.hardware.assembly import Hardware, assemble
from reflectra_controller.bench.hardware.bench_file import BenchSpec
from reflectra_controller.bench.hardware.cell_commands import CellCommands
from reflectra_controller.bench.hardware.dispatch import Dispatcher
from reflectra_controller.bench.hardware.reading import Range
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.hardware.switching import HEARTBEAT_S, Switcher
from reflectra_controller.bench.hardware.wiggle import Wiggle
from reflectra_controller.bench.hardware.worker import Job, Worker
from reflectra_controller.bench.leases import Leases
from reflectra_controller.bench.messages.records import StateRecord
from reflectra_controller.bench.messages.views import AntennaRecord, CellErrorsRecord
from reflectra_controller.bench.metrics import Counters, Monitor
from reflectra_controller.bench.playback.sequences import SequencePlayer
from reflectra_controller.bench.playback.tracking import Tracker
from reflectra_controller.bench.restore import Maintenance
from reflectra_controller.bench.runs.acquisition import Acquisition, Provenance
from reflectra_controller.bench.runs.commands import RunCommands
from reflectra_controller.bench.runs.engine import RunEngine
from reflectra_controller.bench.runs.exports import Exporter
from reflectra_controller.bench.runs.kind import RunContext
from reflectra_controller.bench.runs.kinds import KINDS
from reflectra_controller.bench.store.beams import BeamStore
from reflectra_controller.bench.store.calibrations import CalibrationStore
from reflectra_controller.bench.store.codebook import CodebookStore
from reflectra_controller.bench.store.commands import CommandStore
from reflectra_controller.bench.store.database import Database, StoreError
from reflectra_controller.bench.store.identity import identify, wiring_digest
from reflectra_controller.bench.store.journal import Journal, JournalEntry
from reflectra_controller.bench.store.log import Log
from reflectra_controller.bench.store.runs import RunStore
from reflectra_controller.errors import Refused
from reflectra_controller.futures import then
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.pipeline.synthesize import check_beam


class Bench:
    """Builds the parts layer by layer, and offers their calls as its own.

    Each call is documented on the part that it is bound to. Only what involves several layers is
    done here: starting, stopping, closing and changing the store.

    Calls that wait for hardware or synthesis return a future at once. Bad input and refusals are
    raised straight away; later failures come through the future.

    Args:
        spec: The bench file.
        hardware: As `assemble` built it from that file. The bench closes it.
        database: The open store. The bench closes it.
    """

    def __init__(self, spec: BenchSpec, hardware: Hardware, database: Database) -> None:
        self.name = spec.name
        self.emulated = hardware.emulated
        self.commands = CommandStore(database)
        self._spec, self._hardware, self._database = spec, hardware, database
        self._closed = threading.Event()
        self._digests = identify(hardware.design, hardware.emulated)
        self._wiring = wiring_digest(spec.wirings())

        self._build_library()
        self._build_hardware()
        self._build_runs()
        self._connect_events()
        self._bind_cell_calls()
        self._bind_beam_calls()
        self._bind_playback_calls()
        self._bind_run_calls()
        self._bind_operation_calls()

    def _build_library(self) -> None:
        hardware, database, wiring = self._hardware, self._database, self._wiring
        design, antenna, bench = self._digests
        self._log = Log(database)
        self._jobs = JobQueue(design)
        store = CalibrationStore(database, antenna, hardware.emulated, wiring)
        self._calibrations = Calibrations(store, self._log, hardware.design, hardware.antenna)
        beams, codebook = BeamStore(database, wiring), CodebookIndex(CodebookStore(database, bench))
        self._library = BeamLibrary(
            bench, hardware.antenna, beams, codebook, self._jobs, self._calibrations.active
        )
        self._library.load({name: beam.table() for name, beam in self._spec.beams.items()})
        self._shortcut_cache = ShortcutCache(self._calibrations.antenna, hardware.panel.planner)

    def _build_hardware(self) -> None:
        hardware = self._hardware
        self._worker = Worker(HEARTBEAT_S / 2)
        self._state = BenchState(self.name, hardware, self._library.holds, self._worker.awaited)
        self._journal = Journal(self._database.path.parent, self._log)
        self._counters = Counters()
        self._switcher = Switcher(
            hardware.panel, self._state, self._journal, self._counters.switched
        )
        self._range = Range(hardware, self._switcher)
        self._wiggle = Wiggle(hardware.panel, self._spec.wirings(), hardware.clock)

    def _build_runs(self) -> None:
        """The engine, and what decides whether a command may have the bench."""
        hardware, state, text = self._hardware, self._state, self._spec.text()
        store = RunStore(self._database, self._digests.antenna, hardware.emulated, self._wiring)
        store.fill_in_wiring()
        context = RunContext(
            hardware,
            text,
            self._library,
            self._calibrations,
            self._shortcut_cache,
            self._jobs,
            store,
            lambda: state.facts.settled,
        )
        kinds = {name: kind(context) for name, kind in KINDS.items()}
        provenance = Provenance(text, hardware)
        acquisition = Acquisition(store, state, self._switcher, self._range, provenance)
        self._run_store = store
        self._engine = RunEngine(
            store, self._log, state, self._worker, hardware, self._range, acquisition, kinds
        )
        self._leases = Leases(state, self._log, self._engine.vacant)
        self._dispatcher = Dispatcher(
            state, self._worker, self._journal, self._leases.check, self._engine.vacant
        )

    def _connect_events(self) -> None:
        self._events = EventFeed(self._state.record(), self._library.revisions)
        for listener in (self._events, self._journal, self._counters):
            self._state.subscribe(listener.on_record)
        self._log.changed.connect(self._events.log_changed)
        self._library.changed.connect(self._state.update)
        self._calibrations.stored.connect(self._events.calibrations_changed)
        self._calibrations.activated.connect(self._calibration_activated)
        self._show_calibration()
        self.state = self._state.record
        self.subscribe = self._state.subscribe
        self.follow = self._events.follow

    def _bind_cell_calls(self) -> None:
        self._cells = CellCommands(
            self._hardware,
            self._state,
            self._dispatcher,
            self._switcher,
            self._range,
            self._wiggle,
            self._journal,
        )
        self.set = self._cells.set
        self.wiggle = self._cells.wiggle
        self.measure = self._cells.measure
        self.confirm = self._cells.confirm
        self.check_not_stopped_since = self._worker.check_not_stopped_since
        self.take_lease = self._leases.take
        self.renew_lease = self._leases.renew
        self.release_lease = self._leases.release

    def _bind_beam_calls(self) -> None:
        hardware, library, state = self._hardware, self._library, self._state
        self._beams = BeamCommands(
            library,
            self._shortcut_cache,
            hardware,
            state,
            self._dispatcher,
            self._switcher,
            self._log,
            self._events.beam_changed,
        )
        self.beams = self._beams.beams
        self.beam = self._beams.beam
        self.define = self._beams.define
        self.cancel_beam = self._beams.cancel_beam
        self.delete = self._beams.delete
        self.apply = self._beams.apply
        self.applies_at_once = self._beams.applies_at_once

        self._predictor = Predictor(
            self._digests.design, hardware, library, self._calibrations, state
        )
        self.pattern = self._predictor.pattern
        self.preview = self._predictor.preview
        self.predict = self._predictor.readings
        self.read_mask = self._predictor.mask
        self.check_large = self._predictor.check

    def _bind_playback_calls(self) -> None:
        hardware, shared = self._hardware, (self._state, self._worker, self._switcher)
        player = SequencePlayer(
            self._library, *shared, hardware.panel, hardware.clock, self._journal, self._dispatcher
        )
        self.play = player.play
        self.sequence = player.latest
        self.cancel_sequence = player.cancel

        self._tracker = Tracker(
            hardware, self._calibrations, *shared, self._journal, self._dispatcher
        )
        self.track = self._tracker.track
        self.tracks_at_once = self._tracker.tracks_at_once
        self.tracking = self._tracker.record
        self.end_track = self._tracker.end

    def _bind_run_calls(self) -> None:
        engine, calibrations, predictor = self._engine, self._calibrations, self._predictor
        runs = RunCommands(
            engine,
            calibrations,
            predictor,
            self._state,
            self._dispatcher,
            self._log,
            self._leases.admitting,
        )
        self.estimate = runs.estimate
        self.start_run = runs.start_run
        self.runs = runs.runs
        self.run = runs.run
        self.pause = runs.pause
        self.resume = runs.resume
        self.cancel = runs.cancel
        self.prediction = runs.prediction
        self.fit = runs.fit
        self.gate = runs.gate
        self.calibrations = runs.calibrations
        self.activate = runs.activate
        self.rollback = runs.rollback
        self.calibration = calibrations.get
        self.calibration_file = calibrations.file

        exporter = Exporter(
            self._database,
            self._run_store,
            engine,
            calibrations,
            self._library,
            self._hardware,
            predictor,
        )
        self.points = exporter.points
        self.points_csv = exporter.points_csv
        self.stream_states = exporter.stream_states
        self.export_run = exporter.export_run
        self.export_calibration = exporter.export_calibration
        self.export_calibration_file = exporter.export_calibration_file
        self.export_beam = exporter.export_beam

    def _bind_operation_calls(self) -> None:
        database, state, worker = self._database, self._state, self._worker
        monitor = Monitor(
            self._hardware.panel, state, database, worker, self._range, self._jobs, self._counters
        )
        self.health = monitor.health
        self.metrics = monitor.metrics
        self.log = self._log.latest

        maintenance = Maintenance(
            database,
            state,
            self._leases,
            self._dispatcher,
            worker,
            self._engine,
            self._replace_store,
            self._closed,
        )
        self.backup = maintenance.backup
        self.draft = maintenance.draft
        self.restore = maintenance.restore
        self.keep_replaced = maintenance.keep_replaced

    def start(self) -> None:
        """Connect and synthesise in the background. Nothing moves."""
        self._hardware.warn_of_unlimited_current()
        self._worker.start(self._maintain)
        self._jobs.start()
        self._predictor.start()
        self._tracker.warm_up()
        self._beams.warm_up()

    def stop(self, who: str, lease: str | None = None) -> Future[StateRecord]:
        """End the run and all motion, ahead of anything that waits.

        It waits for no lock and no disk, so the thread that receives a stop should call it. The
        future fails with a `DeviceError` that names each device that did not confirm.

        Args:
            who: The sender, for the log.
            lease: The sender's lease token. Any other lease ends.
        """

        def finish(stopped: Future[None]) -> StateRecord:
            self._leases.expire()
            with suppress(StoreError):  # a stop never depends on the disk
                self._engine.cancel_paused()
            stopped.result()
            return self._state.record()

        self._tracker.stop()  # first, so that no direction can follow the stop
        self._leases.revoke(lease, who)
        entry = JournalEntry(who, "stop")
        job = Job(lambda _: self._cells.stop_hardware(entry))
        answer = self._dispatcher.logged_as(then(job.outcome, finish), entry)  # on another thread
        self._worker.stop(job)
        return answer

    def close(self) -> None:
        """End all motion, leave unfinished runs `interrupted`, and free the ports and folder."""
        self._closed.set()
        with ExitStack() as closing:  # It closes them in reverse order.
            for part in (self._database, self._journal, self._hardware, self._range, self._jobs):
                closing.callback(part.close)
            for other in (self._shortcut_cache, self._predictor, self._events):
                closing.callback(other.close)
            self._leases.close()
            self._engine.interrupt()
            with suppress(Refused):  # It was closed before.
                self._worker.stop(Job(self._cells.stop_before_closing))
            self._worker.close()

    def antenna(self) -> AntennaRecord:
        """The antenna and its wiring, to draw from. Places are in millimetres."""
        return self._antenna_record

    def cell_errors(self, number: int) -> CellErrorsRecord:
        """Each cell's error in dB and degrees, as a calibration found it, and the suspect cells.

        Args:
            number: The calibration's id.
        """
        calibrations = self._calibrations
        own = calibrations.store.get(number)["antenna"] == calibrations.store.antenna
        wires = self._wiggle.wires() if own else None
        return cell_errors(calibrations.get(number).report, wires)

    @cached_property
    def _antenna_record(self) -> AntennaRecord:
        return antenna_record(self._spec, self._hardware, self._wiggle.wires())

    def _maintain(self, halt: threading.Event) -> None:
        self._state.update_awaited()
        self._switcher.maintain(halt)

    def _replace_store(self, draft: Path, last: Callable[[], object]) -> Path:
        with self._library.reloading():
            kept = self._database.replace(draft, last)
            self._run_store.fill_in_wiring()
            self._calibrations.reload()
            self._shortcut_cache.forget()
            self._tracker.forget()
            self._switcher.forget_beams()
            self._engine.reload()
        self._calibration_activated()
        return kept

    def _calibration_activated(self) -> None:
        self._show_calibration()
        self._events.calibrations_changed()
        self._tracker.warm_up()

    def _show_calibration(self) -> None:
        with self._state.lock:
            warning = self._calibrations.warning
            warnings = (warning,) if warning else ()
            self._state.update(calibration=self._calibrations.active_id(), warnings=warnings)


def open_bench(spec: BenchSpec, data_dir: Path, *, emulate: bool = False) -> Bench:
    """Take the data folder and build the bench. No port is opened until `Bench.start`.

    Args:
        spec: The bench file.
        data_dir: The folder of the store. Only one bench can have it open.
        emulate: Whether to emulate the hardware even if the file names boards.
    """
    with ExitStack() as undo:
        hardware = assemble(spec, emulate=emulate)
        undo.callback(hardware.close)
        for name, beam in spec.beams.items():
            try:
                check_beam(hardware.untabulated, beam)
            except InputError as error:
                raise InputError(f"beams.{name}: {error}") from error
        database = Database(data_dir)
        undo.callback(database.close)
        bench = Bench(spec, hardware, database)
        undo.pop_all()
    return bench
