"""A scan: cuts and grids of some beams, or of the cells as they are."""

from collections.abc import Sequence
from concurrent.futures import Future

import numpy as np

from reflectra_controller.bench.beams.library import BeamLibrary
from reflectra_controller.bench.messages.plan import CellState, RunPlan, RunResult, RunSoFar, grid
from reflectra_controller.bench.messages.requests import ScanRequest, along
from reflectra_controller.futures import accepted


class ScanRun:
    def __init__(self, library: BeamLibrary) -> None:
        self._library = library

    def outline(self, request: ScanRequest) -> RunPlan:
        names, frequency_ghz = request.names(), request.frequency_ghz
        for name in names:
            self._library.check_applicable(name)
        settings = [self._library.record(name).settings for name in names]
        return RunPlan(
            grid(along(request.theta_deg), along(request.phi_deg), rewind=len(names) < 2),
            states=max(len(names), 1),
            repeats=request.repeats,
            frequencies_hz=None if frequency_ghz is None else np.array(along(frequency_ghz)) * 1e9,
            beam=names[0] if len(names) == 1 else None,
            typical=None if None in settings else np.array(settings, float),
        )

    def next_states(
        self, request: ScanRequest, measured: RunSoFar
    ) -> Future[Sequence[CellState | None]]:
        targets = [self._library.target(name) for name in request.names()]
        states: Future[Sequence[CellState | None]] = accepted()
        if not targets:
            states.set_result([None])
            return states
        waiting = iter(range(len(targets) - 1, -1, -1))

        def arrive(_: Future[CellState]) -> None:
            if next(waiting):
                return
            if error := next(filter(None, (target.exception() for target in targets)), None):
                states.set_exception(error)
            else:
                states.set_result([target.result() for target in targets])

        for target in targets:
            target.add_done_callback(arrive)
        return states

    def conclude(self, request: ScanRequest, measured: RunSoFar) -> Future[None]:
        nothing: Future[None] = accepted()
        nothing.set_result(None)
        return nothing

    def keep(self, request: ScanRequest, measured: RunSoFar, concluded: None) -> RunResult:
        """The calibration that made the beams, if they share one."""
        made_by = {state.calibration for state in measured.states if state}
        return RunResult(made_by.pop() if len(made_by) == 1 else None)
