"""The run that checks a calibration in a few fresh readings."""

from concurrent.futures import Future
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import Field

from reflectra_controller.bench.compute.jobs import measured_json
from reflectra_controller.bench.messages.plan import CellState, RunPlan
from reflectra_controller.bench.messages.requests import (
    Note,
)
from reflectra_controller.bench.runs.gates import gated_as_calibration, readings_as_calibration
from reflectra_controller.bench.runs.kind import (
    RunKind,
    RunResult,
    RunSoFar,
    Stage,
)
from reflectra_controller.bench.runs.reach import can_point, nearest_in_reach, visiting_order
from reflectra_controller.bench.store.beams import Solution
from reflectra_controller.errors import Refused
from reflectra_controller.futures import in_thread
from reflectra_synthesis.arrays import Reals
from reflectra_synthesis.calibration.verify import verification_directions, verification_states
from reflectra_synthesis.description.schema import Schema


class VerifyRequest(Schema):
    """Check a calibration again in a few readings."""

    kind: Literal["verify"] = "verify"
    calibration: int | None = Field(None, ge=1, description="By default, the active one.")
    note: Note = ""


class VerifyRun(RunKind):
    """Compares a few fresh readings with what a calibration predicts."""

    request = VerifyRequest

    def plan(self, request: VerifyRequest) -> RunPlan:
        number = request.calibration or self.context.calibrations.active_id()
        if number is None:
            raise Refused("no calibration is active: name the one to verify")
        directions = verification_directions(self.context.calibrations.calibrated(number))
        directions = directions[[can_point(self.context.hardware, d) for d in directions]]
        if not directions.size:
            raise Refused(f"the turntable no longer reaches the directions of calibration {number}")
        # As many repeats as the calibration had, or noise alone would count against it.
        repeats = self.context.calibrations.store.get(number)["repeats"]
        plan = RunPlan(
            visiting_order(directions), len(self._settings(0)), repeats=repeats, calibration=number
        )
        return gated_as_calibration(self.context, plan)

    def next_states(self, request: VerifyRequest, so_far: RunSoFar) -> Future[Stage]:
        return in_thread(lambda: [CellState(settings) for settings in self._settings(so_far.run)])

    def analyse(self, request: VerifyRequest, so_far: RunSoFar) -> Future[Solution]:
        return in_thread(
            lambda: self.context.jobs.ask(
                "verify",
                measured=measured_json(
                    so_far.states, readings_as_calibration(self.context, so_far)
                ),
                calibration=self.context.calibrations.file(_calibration_of(so_far)),
            )
        )

    def commit(self, request: VerifyRequest, so_far: RunSoFar, verdict: Solution) -> RunResult:
        stamp: dict[str, Any] = {"run": so_far.run, "time": datetime.now(UTC).isoformat()}
        self.context.calibrations.add_verdict(_calibration_of(so_far), verdict | stamp)
        return RunResult(_calibration_of(so_far), verdict)

    def _settings(self, seed: int) -> Reals:
        return nearest_in_reach(
            self.context.hardware, verification_states(self.context.hardware.antenna, seed)
        )


def _calibration_of(so_far: RunSoFar) -> int:
    assert so_far.plan.calibration
    return so_far.plan.calibration
