"""A scan: cuts and grids of some beams, or of the cells as they are."""

from concurrent.futures import Future
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from reflectra_controller.bench.messages.plan import CellState, RunPlan, grid
from reflectra_controller.bench.messages.records import RunRecord
from reflectra_controller.bench.messages.requests import (
    MAX_BEAMS,
    Axis,
    Note,
    Repeats,
    along,
    check_frequencies,
    check_grid,
)
from reflectra_controller.bench.runs.gates import check_gate, find_gate, sweep_hz
from reflectra_controller.bench.runs.kind import (
    RunKind,
    RunResult,
    RunSoFar,
    Stage,
)
from reflectra_controller.futures import completed, gathered, in_thread, then
from reflectra_synthesis.calibration.gating import GateSpec
from reflectra_synthesis.description.schema import Name, Schema, parse


class ScanRequest(Schema):
    """A cut or a grid: a reading at each theta for each phi, for each beam."""

    kind: Literal["scan"] = "scan"
    theta_deg: Axis
    phi_deg: Axis = 0.0
    beam: Name | None = Field(None, description="Applied first. Otherwise the cells stay as set.")
    beams: list[Name] | None = Field(
        None, min_length=1, max_length=MAX_BEAMS, description="Several beams, instead of `beam`."
    )
    frequency_ghz: Axis | None = Field(None, description="By default, the antenna's.")
    gate: GateSpec | None = Field(None, description="Adds gated values beside the raw readings.")
    repeats: Repeats = 1
    note: Note = ""

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        check_grid(self.theta_deg, self.phi_deg)
        if self.beam and self.beams:
            raise ValueError("give beam or beams, not both")
        check_frequencies(self.frequency_ghz)
        return self

    def names(self) -> list[str]:
        return self.beams or ([self.beam] if self.beam else [])


class ScanRun(RunKind):
    """Reads each beam in every direction, in one stage."""

    request = ScanRequest

    def plan(self, request: ScanRequest) -> RunPlan:
        names, swept_hz = request.names(), sweep_hz(request.frequency_ghz)
        warnings = check_gate(self.context.hardware, request.gate, swept_hz, for_model=False)
        for name in names:
            self.context.library.check_applicable(name)
        settings = [self.context.library.record(name).settings for name in names]
        return RunPlan(
            grid(along(request.theta_deg), along(request.phi_deg), rewind=len(names) < 2),
            states=max(len(names), 1),
            repeats=request.repeats,
            frequencies_hz=swept_hz,
            beam=names[0] if len(names) == 1 else None,
            typical=None if None in settings else np.array(settings, float),
            warnings=warnings,
        )

    def next_states(self, request: ScanRequest, so_far: RunSoFar) -> Future[Stage]:
        beams = [self.context.library.cell_state(name) for name in request.names()]
        return then(gathered(beams), lambda done: done.result() or [None])

    def analyse(self, request: ScanRequest, so_far: RunSoFar) -> Future[dict[str, Any] | None]:
        if (spec := request.gate) is None:
            return completed(None)
        return in_thread(lambda: {"gate": find_gate(self.context, spec, so_far).record()})

    def commit(
        self, request: ScanRequest, so_far: RunSoFar, analysis: dict[str, Any] | None
    ) -> RunResult:
        """The calibration that made the beams, if they share one."""
        made_by = {state.calibration for state in so_far.states if state}
        return RunResult(made_by.pop() if len(made_by) == 1 else None, analysis)

    def regate(self, run: RunRecord, gate: GateSpec) -> dict[str, Any] | None:
        request = parse(ScanRequest, run.request).model_copy(update={"gate": gate})
        return self.analyse(request, RunSoFar.load(self.context.store, run.id)).result()

    def states_to_predict(self, run: RunRecord, so_far: RunSoFar) -> Stage:
        """Until the scan has stored its states, those that it would take now."""
        if so_far.states or run.status not in ("queued", "running"):
            return so_far.states
        names = run.request["beams"] or filter(None, [run.request["beam"]])
        return [self._current_state(name) for name in names] or [self.context.settled()]

    def _current_state(self, name: str) -> CellState | None:
        settings = self.context.library.record(name).settings
        return None if settings is None else CellState(np.array(settings, float), name)
