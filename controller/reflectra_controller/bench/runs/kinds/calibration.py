"""The run that measures a plan of states, and fits a calibration to the readings."""

import threading
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from reflectra_controller.bench.compute.jobs import measured_json
from reflectra_controller.bench.messages.plan import CellState, RunPlan, grid
from reflectra_controller.bench.messages.records import CalibrationRecord, RunRecord
from reflectra_controller.bench.messages.requests import (
    MAX_DIRECTIONS,
    Axis,
    Direction,
    Note,
    Repeats,
    along,
    check_frequencies,
    check_grid,
)
from reflectra_controller.bench.runs.gates import check_gate, gated_readings, sweep_hz
from reflectra_controller.bench.runs.kind import (
    RunContext,
    RunKind,
    RunResult,
    RunSoFar,
    Stage,
)
from reflectra_controller.bench.runs.reach import can_point, nearest_in_reach, visiting_order
from reflectra_controller.bench.store.beams import Solution
from reflectra_controller.bench.store.identity import setting_meaning
from reflectra_controller.bench.store.runs import RunStore
from reflectra_controller.errors import Refused
from reflectra_controller.futures import in_thread
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.gating import GateSpec
from reflectra_synthesis.calibration.plan import (
    MAX_CALIBRATED_ELEMENTS,
    Method,
    plan_states,
    states_per_element,
)
from reflectra_synthesis.calibration.setup import check_poses
from reflectra_synthesis.calibration.verdict import may_activate
from reflectra_synthesis.description.schema import Schema, parse
from reflectra_synthesis.directions import direction_cosines
from reflectra_synthesis.errors import InputError

MAX_PLANNED = 35_000_000  # states times elements, which the service holds in memory
BROADSIDE_REPEATS = 4  # a reading costs little beside a switch, and one direction has few
_TIMED_STATES = slice(2, 18)  # past the reference and its opposite, which are not typical


class CalibrationRequest(Schema):
    """Measure a plan of states, and fit a calibration to the readings."""

    kind: Literal["calibration"] = "calibration"
    method: Method | None = Field(None, description="By default, the best for the receiver.")
    theta_deg: Axis | None = None
    phi_deg: Axis | None = None
    directions: Annotated[list[Direction], Field(fail_fast=True)] | None = Field(
        None, min_length=1, max_length=MAX_DIRECTIONS, description="Instead of the two axes."
    )
    frequency_ghz: Axis | None = Field(None, description="The sweep to gate.")
    gate: GateSpec | None = Field(None, description="Takes echoes out of the readings to fit.")
    repeats: Repeats = 1
    seed: int = Field(0, ge=0, lt=2**63)
    activate: bool = Field(
        False,
        description="Make it the active calibration, if it beats its baselines and is not much "
        "worse than the active one.",
    )
    note: Note = ""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.directions and (self.theta_deg is not None or self.phi_deg is not None):
            raise ValueError("give directions, or theta_deg and phi_deg, not both")
        if self.theta_deg is not None:
            check_grid(self.theta_deg, self.phi_deg or 0.0)
        elif self.phi_deg is not None:
            raise ValueError("phi_deg needs theta_deg beside it")
        check_frequencies(self.frequency_ghz)
        if self.frequency_ghz is not None and self.gate is None:
            raise ValueError("frequency_ghz is the sweep of a time gate: give a gate too")
        return self

    def chosen_directions(self) -> Reals | None:
        """Theta and phi (M, 2) in the order to visit them, or None if the choice was left open."""
        if self.directions:
            return np.array([direction.angles_deg() for direction in self.directions])
        if self.theta_deg is None:
            return None
        return grid(along(self.theta_deg), along(self.phi_deg or 0.0))


class CalibrationRun(RunKind):
    """Measures a plan of states, fits it, and stores the calibration."""

    request = CalibrationRequest

    def __init__(self, context: RunContext) -> None:
        super().__init__(context)
        self._planning = threading.Lock()  # one plan at a time, to bound their memory

    def plan(self, request: CalibrationRequest) -> RunPlan:
        self.context.hardware.check_calibratable("be calibrated")
        method, directions = self._method(request.method), request.chosen_directions()
        repeats, swept_hz = request.repeats, sweep_hz(request.frequency_ghz)
        warnings = check_gate(self.context.hardware, request.gate, swept_hz, for_model=True)
        if directions is None:
            directions = self._default_directions(method)
            if (
                len(directions) == 1
                and "repeats" not in request.model_fields_set
                and not request.gate
            ):
                repeats = BROADSIDE_REPEATS
        u, v = direction_cosines(*directions.T)
        check_poses(self.context.hardware.antenna, u + 1j * v, self.context.hardware.cut_phi_deg)
        if method == "quick" and len(directions) > 1:
            raise InputError(
                f"the method quick reads one direction, not {len(directions)}: "
                "give one, or take the method random"
            )
        settings = self._settings(method, request.seed)
        return RunPlan(
            directions,
            len(settings),
            repeats=repeats,
            frequencies_hz=swept_hz,
            warnings=warnings,
            context={"method": method},
            typical=settings[_TIMED_STATES].copy(),
        )

    def next_states(self, request: CalibrationRequest, so_far: RunSoFar) -> Future[Stage]:
        method = so_far.plan.context["method"]
        return in_thread(
            lambda: [CellState(settings) for settings in self._settings(method, request.seed)]
        )

    def analyse(self, request: CalibrationRequest, so_far: RunSoFar) -> Future[Solution]:
        return in_thread(lambda: self._fit(so_far, request.gate))

    def commit(self, request: CalibrationRequest, so_far: RunSoFar, fit: Solution) -> RunResult:
        number = self.context.calibrations.store.made_by(so_far.run)
        number = number or self._add(so_far, request.note, fit, refitted=False)
        if request.activate and may_activate(fit["report"]):
            self.context.calibrations.activate_for_run(number, so_far.run)
        return RunResult(number, {k: v for k, v in fit["report"].items() if k != "cells"})

    def refit(self, run: RunRecord, gate: GateSpec | None) -> Future[CalibrationRecord]:
        runs, gate = self.context.store, gate or parse(CalibrationRequest, run.request).gate

        def fit() -> CalibrationRecord:
            so_far = RunSoFar.load(runs, run.id)
            self._check_fits_antenna(so_far, next(runs.pages(run)))
            number = self._add(so_far, run.note, self._fit(so_far, gate), refitted=True)
            return self.context.calibrations.get(number)

        if run.status in ("queued", "running") or not run.points_done:
            raise Refused(f"run {run.id} is {run.status}, with {run.points_done} points read")
        self.context.calibrations.check_same_emulation(f"run {run.id}", emulated=run.emulated)
        self._check_same_settings(run, runs)
        return in_thread(fit)

    def _check_same_settings(self, run: RunRecord, runs: RunStore) -> None:
        """Refuse a run whose stored settings would now put the cells in other states."""
        setting, bits = setting_meaning(self.context.bench_text)
        for entry in run.provenance:
            old_setting, old_bits = setting_meaning(runs.bench_file(entry.bench_sha256))
            if old_setting != setting or (bits and old_bits and bits != old_bits):
                raise Refused(
                    f"run {run.id} measured another kind of cell than [cell] now describes, so "
                    "its settings would mean something else: calibrate again"
                )
        if runs.has_other_wiring(run.id):
            raise Refused(
                f"the cells, the wiring or the trims have changed since run {run.id}, so its "
                "readings no longer describe this bench: calibrate again"
            )

    def _check_fits_antenna(self, so_far: RunSoFar, rows: Sequence[Any]) -> None:
        antenna, state = self.context.hardware.antenna, so_far.states[0]
        read_hz = [row["frequency_hz"] for row in rows if row["point"] == 1]
        if (
            not state
            or len(state.settings) != antenna.count
            or (so_far.plan.frequencies_hz is None and read_hz != [*antenna.frequencies_hz])
        ):
            raise Refused(
                f"run {so_far.run} measured other elements or frequencies: calibrate again"
            )
        antenna.cell.accept(state.settings)

    def _default_directions(self, method: Method) -> Reals:
        """Those that suit the antenna, as far as the turntable reaches; or else the probe's."""
        wanted = self.context.hardware.antenna.calibration_directions
        wanted = wanted[[can_point(self.context.hardware, direction) for direction in wanted]]
        if len(wanted) > 1 and method != "quick":
            return visiting_order(wanted)
        return np.array([self.context.hardware.antenna.probe.angles_deg])

    def _method(self, asked: Method | None) -> Method:
        receiver = self.context.hardware.receiver
        if receiver is None or receiver.has_phase:
            return asked or "random"
        if asked not in (None, "power"):
            raise InputError(_needs_phase(asked))
        return "power"

    def _settings(self, method: Method, seed: int) -> Reals:
        antenna = self.context.hardware.antenna
        most = min(int((MAX_PLANNED / states_per_element(method)) ** 0.5), MAX_CALIBRATED_ELEMENTS)
        if antenna.count > most:
            raise InputError(f"a run of the method {method} takes at most {most:,} elements")
        with self._planning:
            return nearest_in_reach(self.context.hardware, plan_states(antenna, method, seed))

    def _fit(self, so_far: RunSoFar, spec: GateSpec | None) -> Solution:
        method = so_far.plan.context["method"]
        readings, gate = gated_readings(self.context, spec, so_far)
        if method == "power":
            readings = replace(readings, values=np.abs(readings.values) + 0j, has_phase=False)
        elif not readings.has_phase:  # a user's own instrument shows this only once it reads
            raise InputError(_needs_phase(method))
        active = self.context.calibrations.active()
        return self.context.jobs.ask(
            "fit",
            measured=measured_json(so_far.states, readings),
            gate=gate and gate.record(),
            calibration=active and active.text,
            number=active and active.id,
        )

    def _add(self, so_far: RunSoFar, note: str, fit: Solution, *, refitted: bool) -> int:
        method, repeats = so_far.plan.context["method"], so_far.plan.repeats
        return self.context.calibrations.add(
            so_far.run, method, repeats, note, fit, refitted=refitted
        )


def _needs_phase(method: object) -> str:
    return f"the method {method} needs phase, and this receiver reads power alone: take power"
