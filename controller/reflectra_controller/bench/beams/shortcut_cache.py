"""Makes each beam's shortcuts ready, away from the thread that owns the hardware."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace

from reflectra_controller.bench.compute.routing import needs_worker_process
from reflectra_controller.bench.messages.plan import CellState
from reflectra_controller.boards.motion.planner import Planner
from reflectra_controller.boards.motion.shortcuts import Shortcuts
from reflectra_controller.errors import Halted
from reflectra_controller.futures import accepted, in_thread
from reflectra_synthesis.antenna.antenna import Antenna
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.goals.build import build_goal
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.pipeline.equivalents import Equivalents

KEPT_BEAMS = 32  # each holds a planned model
_TABLE_WAIT_S = 1.0  # about what shortcuts can save


class ShortcutCache:
    """`antenna` gives the antenna under a calibration. With no servos, `planner` is None."""

    def __init__(self, antenna: Callable[[int | None], Antenna], planner: Planner | None) -> None:
        self._antenna = antenna
        self._planner = planner
        self._kept: dict[str | None, Shortcuts | None] = {}  # the latest used comes last
        self._closed = threading.Event()
        self.loaded = threading.Event()
        self._executor = ThreadPoolExecutor(1, "shortcuts")
        self._loading: Future[object] | None = None

    def cached(self, cell_state: CellState) -> CellState | None:
        """What `prepare` would give, if that takes no work."""
        if self._planner is None:
            return cell_state
        try:
            return replace(cell_state, shortcuts=self._kept[cell_state.fingerprint])
        except KeyError:
            return None

    def prepare(self, beam: Future[CellState], *, wait_for_load: bool = True) -> Future[CellState]:
        """The beam's cell state, with its shortcuts if it may take any.

        The first shortcuts load libraries and compile. Unless `wait_for_load`, a beam whose own
        settings are in reach does not wait for that.
        """
        if self._planner is None:
            return beam
        servos = self._planner.servos
        prepared: Future[CellState] = accepted()

        def finish() -> None:
            try:
                cell_state = beam.result()
                prepared.set_result(replace(cell_state, shortcuts=self._shortcuts(cell_state)))
            except Exception as error:
                prepared.set_exception(error)

        def begin(_: Future[CellState]) -> None:
            if not (wait_for_load or self.loaded.is_set() or beam.exception()):
                cell_state = beam.result()
                if servos.reaches(servos.shaft_for(cell_state.settings)).all():
                    prepared.set_result(cell_state)
                    self.prepare(beam)
                    return
            try:
                self._executor.submit(finish)
            except RuntimeError:
                prepared.set_exception(Halted("the service is shutting down"))

        beam.add_done_callback(begin)
        return prepared

    def forget(self) -> None:
        """A fingerprint may now mean other settings."""
        self._kept = {}

    def close(self) -> None:
        self._closed.set()
        self._executor.shutdown()

    def _shortcuts(self, cell_state: CellState) -> Shortcuts | None:
        if self._closed.is_set():
            return None
        if not self._table_is_loaded():
            return None
        key = cell_state.fingerprint
        self._kept[key] = self._kept.pop(key) if key in self._kept else self._make(cell_state)
        if len(self._kept) > KEPT_BEAMS:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]

    def _table_is_loaded(self) -> bool:
        """Synthesis leaves a real element's table in the cache. If it is gone, no switch waits."""
        antenna = self._antenna(None)
        if self._loading is None and antenna.needs_cell_table:
            self._loading = in_thread(antenna.load_cell_table)
            wait([self._loading], _TABLE_WAIT_S)
        return self._loading is None or self._loading.done()

    def _make(self, cell_state: CellState) -> Shortcuts | None:
        assert self._planner
        if (
            cell_state.table is None or "phase_deg" in cell_state.table
        ):  # given phases have no known goal
            return None
        antenna = self._antenna(cell_state.calibration)
        if needs_worker_process(cell_state.table, len(antenna.frequencies_hz)):
            return None
        spec = parse(BeamSpec, cell_state.table)
        goal, tolerance_db = build_goal(spec, antenna), self._planner.motion.tolerance_db
        made = Shortcuts(
            self._planner, Equivalents(antenna, goal, cell_state.settings, tolerance_db)
        )
        self.loaded.set()
        return made
