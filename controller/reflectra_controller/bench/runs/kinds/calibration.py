"""The runs that make a calibration, and that check one again."""

import threading
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from reflectra_controller.bench.beams.calibrations import Calibrations
from reflectra_controller.bench.compute.jobs import measured_json
from reflectra_controller.bench.compute.queue import JobQueue
from reflectra_controller.bench.hardware.assembly import Hardware
from reflectra_controller.bench.messages.plan import CellState, RunPlan, RunResult, RunSoFar
from reflectra_controller.bench.messages.records import CalibrationRecord, RunRecord
from reflectra_controller.bench.messages.requests import CalibrationRequest, VerifyRequest
from reflectra_controller.bench.runs.reach import can_point, nearest_in_reach, tour
from reflectra_controller.bench.store.beams import Solution
from reflectra_controller.bench.store.identity import setting_meaning
from reflectra_controller.bench.store.runs import RunStore
from reflectra_controller.errors import Refused
from reflectra_controller.futures import aside
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.plan import (
    MAX_CALIBRATED_ELEMENTS,
    Method,
    plan_states,
    states_per_element,
)
from reflectra_synthesis.calibration.verify import verification_directions, verification_states
from reflectra_synthesis.errors import InputError

MAX_PLANNED = 35_000_000  # states times elements, which the service holds in memory
BROADSIDE_REPEATS = 4  # a reading costs little beside a switch, and one direction has few
_TIMED_STATES = slice(2, 18)  # past the reference and its opposite, which are not typical


class CalibrationRun:
    """Measures a plan of states, fits it, and stores the calibration."""

    def __init__(
        self,
        hardware: Hardware,
        calibrations: Calibrations,
        synthesizer: JobQueue,
        bench_text: str,
    ) -> None:
        self._hardware = hardware
        self._calibrations = calibrations
        self._synthesizer = synthesizer
        self._bench_text = bench_text
        self.refits: set[Future[CalibrationRecord]] = set()  # those under way
        self._planning = threading.Lock()  # one at a time bounds their memory

    def outline(self, request: CalibrationRequest) -> RunPlan:
        self._hardware.check_calibratable("be calibrated")
        method, directions = self._method(request.method), request.chosen_directions()
        repeats = request.repeats
        if directions is None:
            directions = self._default_directions(method)
            if len(directions) == 1 and "repeats" not in request.model_fields_set:
                repeats = BROADSIDE_REPEATS
        if method == "quick" and len(directions) > 1:
            raise InputError(
                f"the method quick reads one direction, not {len(directions)}: "
                "give one, or take the method random"
            )
        plan = self._plan(method, request.seed)
        return RunPlan(
            directions,
            len(plan),
            repeats=repeats,
            context={"method": method},
            typical=plan[_TIMED_STATES].copy(),
        )

    def next_states(
        self, request: CalibrationRequest, measured: RunSoFar
    ) -> Future[Sequence[CellState | None]]:
        method = measured.outline.context["method"]
        return aside(lambda: [CellState(settings) for settings in self._plan(method, request.seed)])

    def conclude(self, request: CalibrationRequest, measured: RunSoFar) -> Future[Solution]:
        return aside(lambda: self._fit(measured))

    def keep(self, request: CalibrationRequest, measured: RunSoFar, fit: Solution) -> RunResult:
        number = self._calibrations.store.made_by(measured.run)
        number = number or self._add(measured, request.note, fit, refitted=False)
        if request.activate and fit["report"]["usable"]:
            self._calibrations.activate_for_run(number, measured.run)
        return RunResult(number, {k: v for k, v in fit["report"].items() if k != "cells"})

    def refit(self, run: RunRecord, runs: RunStore) -> Future[CalibrationRecord]:
        """A new calibration from a run's raw readings, for the antenna as it is described now."""

        def fit() -> CalibrationRecord:
            states = [state for stage in runs.stages(run.id) for state in stage]
            measured = RunSoFar(run.id, runs.outline(run.id), states, lambda: runs.readings(run.id))
            self._check_fits_antenna(measured, next(runs.pages(run)))
            number = self._add(measured, run.note, self._fit(measured), refitted=True)
            return self._calibrations.get(number)

        if run.kind != "calibration":
            raise Refused(f"run {run.id} is of the kind {run.kind}: only a calibration's is fitted")
        if run.status in ("queued", "running") or not run.points_done:
            raise Refused(f"run {run.id} is {run.status}, with {run.points_done} points read")
        self._calibrations.check_world(f"run {run.id}", emulated=run.emulated)
        self._check_same_settings(run, runs)
        self.refits.add(fitted := aside(fit))
        fitted.add_done_callback(self.refits.discard)
        return fitted

    def _check_same_settings(self, run: RunRecord, runs: RunStore) -> None:
        """Refuse a run whose stored settings would now put the cells in other states."""
        setting, bits = setting_meaning(self._bench_text)
        for entry in run.provenance:
            old_setting, old_bits = setting_meaning(runs.bench_file(entry.bench_sha256))
            if old_setting != setting or (bits and old_bits and bits != old_bits):
                raise Refused(
                    f"run {run.id} measured another kind of cell than [cell] now describes, so "
                    "its settings would mean something else: calibrate anew"
                )
        if runs.has_other_wiring(run.id):
            raise Refused(
                f"the cells, the wiring or the trims have changed since run {run.id}, so its "
                "readings no longer describe this bench: calibrate anew"
            )

    def _check_fits_antenna(self, measured: RunSoFar, rows: Sequence[Any]) -> None:
        antenna, state = self._hardware.antenna, measured.states[0]
        read_hz = [row["frequency_hz"] for row in rows if row["point"] == 1]
        if (
            not state
            or len(state.settings) != antenna.count
            or read_hz != [*antenna.frequencies_hz]
        ):
            raise Refused(
                f"run {measured.run} measured other elements or frequencies: calibrate anew"
            )
        antenna.cell.accept(state.settings)

    def _default_directions(self, method: Method) -> Reals:
        """Those that suit the antenna, as far as the turntable reaches; or else broadside."""
        wanted = self._hardware.antenna.calibration_directions
        wanted = wanted[[can_point(self._hardware, direction) for direction in wanted]]
        return tour(wanted) if len(wanted) > 1 and method != "quick" else np.zeros((1, 2))

    def _method(self, asked: Method | None) -> Method:
        receiver = self._hardware.receiver
        if receiver is None or receiver.has_phase:
            return asked or "random"
        if asked not in (None, "power"):
            raise InputError(_needs_phase(asked))
        return "power"

    def _plan(self, method: Method, seed: int) -> Reals:
        antenna = self._hardware.antenna
        most = min(int((MAX_PLANNED / states_per_element(method)) ** 0.5), MAX_CALIBRATED_ELEMENTS)
        if antenna.count > most:
            raise InputError(f"a run of the method {method} takes at most {most:,} elements")
        with self._planning:
            return nearest_in_reach(self._hardware, plan_states(antenna, method, seed))

    def _fit(self, measured: RunSoFar) -> Solution:
        method, readings = measured.outline.context["method"], measured.readings()
        if method == "power":
            readings = replace(readings, values=np.abs(readings.values) + 0j, has_phase=False)
        elif not readings.has_phase:  # a user's own instrument shows this only once it reads
            raise InputError(_needs_phase(method))
        return self._synthesizer.ask("fit", measured=measured_json(measured.states, readings))

    def _add(self, measured: RunSoFar, note: str, fit: Solution, *, refitted: bool) -> int:
        method, repeats = measured.outline.context["method"], measured.outline.repeats
        return self._calibrations.store.add(
            measured.run, method, repeats, note, fit, refitted=refitted
        )


class VerifyRun:
    """Sets a few fresh readings against what a calibration predicts."""

    def __init__(
        self, hardware: Hardware, calibrations: Calibrations, synthesizer: JobQueue
    ) -> None:
        self._hardware = hardware
        self._calibrations = calibrations
        self._synthesizer = synthesizer

    def outline(self, request: VerifyRequest) -> RunPlan:
        number = request.calibration or self._calibrations.active_id()
        if number is None:
            raise Refused("no calibration is active: name the one to verify")
        directions = verification_directions(self._calibrations.calibrated(number))
        directions = directions[[can_point(self._hardware, d) for d in directions]]
        if not directions.size:
            raise Refused(f"the turntable no longer reaches the directions of calibration {number}")
        # As many repeats as the calibration had, or noise alone would count against it.
        repeats = self._calibrations.store.get(number)["repeats"]
        return RunPlan(tour(directions), len(self._plan(0)), repeats=repeats, calibration=number)

    def next_states(
        self, request: VerifyRequest, measured: RunSoFar
    ) -> Future[Sequence[CellState | None]]:
        return aside(lambda: [CellState(settings) for settings in self._plan(measured.run)])

    def conclude(self, request: VerifyRequest, measured: RunSoFar) -> Future[Solution]:
        return aside(
            lambda: self._synthesizer.ask(
                "verify",
                measured=measured_json(measured.states, measured.readings()),
                calibration=self._calibrations.file(_checked(measured)),
            )
        )

    def keep(self, request: VerifyRequest, measured: RunSoFar, verdict: Solution) -> RunResult:
        stamp: dict[str, Any] = {"run": measured.run, "time": datetime.now(UTC).isoformat()}
        self._calibrations.add_verdict(_checked(measured), verdict | stamp)
        return RunResult(_checked(measured), verdict)

    def _plan(self, seed: int) -> Reals:
        return nearest_in_reach(self._hardware, verification_states(self._hardware.antenna, seed))


def _checked(measured: RunSoFar) -> int:
    assert measured.outline.calibration
    return measured.outline.calibration


def _needs_phase(method: object) -> str:
    return f"the method {method} needs phase, and this receiver reads power alone: take power"
