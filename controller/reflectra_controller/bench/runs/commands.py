"""Commands for runs, and for the calibrations that runs make."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager

from reflectra_controller.bench.beams.calibrations import Calibrations
from reflectra_controller.bench.beams.prediction import Predictor
from reflectra_controller.bench.hardware.dispatch import Dispatcher
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.messages.records import (
    CalibrationRecord,
    CalibrationSummary,
    EstimateRecord,
    RunRecord,
    StateRecord,
)
from reflectra_controller.bench.runs.engine import RunEngine
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.bench.store.log import Log
from reflectra_synthesis.calibration.gating import GateSpec


class RunCommands:
    """Any thread may call these.

    `admitting` takes the sender's lease token, and refuses if someone else holds a lease. It admits
    no other such command during its block.
    """

    def __init__(
        self,
        engine: RunEngine,
        calibrations: Calibrations,
        predictor: Predictor,
        state: BenchState,
        dispatcher: Dispatcher,
        log: Log,
        admitting: Callable[[str | None], AbstractContextManager[None]],
    ) -> None:
        self._engine = engine
        self._calibrations = calibrations
        self._predictor = predictor
        self._state = state
        self._dispatcher = dispatcher
        self._log = log
        self._admitting = admitting

    def estimate(self, request: RunRequest) -> EstimateRecord:
        """Check a run, and say how many seconds it would take. Nothing starts.

        Args:
            request: A run of any kind.
        """
        return self._engine.estimate(request)

    def start_run(self, request: RunRequest, who: str, lease: str | None = None) -> RunRecord:
        """Check a run, store it and queue it. The answer does not wait for the run.

        Args:
            request: A run of any kind.
            who: The sender, for the log.
            lease: The token of the sender's lease, if it holds one.
        """
        with self._admitting(lease):
            run = self._engine.start(request, who)
            self._engine.log_start(run.id, who, "run")
        return run

    def runs(self, after: int = 0, limit: int | None = None) -> list[RunRecord]:
        """List the runs, newest first.

        Args:
            after: How many to skip first.
            limit: The most to give, or None for all.
        """
        return self._engine.all()[after:][:limit]

    def run(self, run_id: int) -> RunRecord:
        """One run as it is now, with the text of its bench file.

        Args:
            run_id: The run's id.
        """
        return self._engine.get(run_id)

    def pause(self, run_id: int, who: str) -> RunRecord:
        """Take a run off the bench, so that it can resume later.

        Args:
            run_id: The run's id.
            who: The sender, for the log.
        """
        return self._logged_run(self._engine.pause(run_id), who, "pause")

    def resume(self, run_id: int, who: str, lease: str | None = None) -> RunRecord:
        """Queue a paused, interrupted or failed run, to go on from its next point.

        Args:
            run_id: The run's id.
            who: The sender, for the log.
            lease: The token of the sender's lease, if it holds one.
        """
        with self._admitting(lease):
            run = self._engine.resume(run_id)
            self._engine.log_start(run.id, who, "resume")
        return run

    def cancel(self, run_id: int, who: str) -> RunRecord:
        """End a run for good. Its readings are kept.

        Args:
            run_id: The run's id.
            who: The sender, for the log.
        """
        return self._logged_run(self._engine.cancel(run_id), who, "cancel")

    def prediction(self, run_id: int) -> Future[str]:
        """The pattern that the model predicts for a run's states, as JSON text.

        Args:
            run_id: The run's id.
        """
        return self._predictor.scan(*self._engine.to_predict(run_id))

    def fit(self, run_id: int, who: str, gate: GateSpec | None = None) -> Future[CalibrationRecord]:
        """Fit a new calibration to a run's stored readings.

        Args:
            run_id: The run's id.
            who: The sender, for the log.
            gate: Takes the place of the time gate in the run's request.
        """
        return self._dispatcher.logged(self._engine.refit(run_id, gate), who, "fit", str(run_id))

    def gate(self, run_id: int, gate: GateSpec, who: str) -> RunRecord:
        """Give a stored scan a time gate, or another one. Its raw readings stay as they are.

        Args:
            run_id: The run's id.
            gate: The new gate.
            who: The sender, for the log.
        """
        return self._logged_run(self._engine.regate(run_id, gate), who, "gate")

    def calibrations(self, after: int = 0, limit: int | None = None) -> list[CalibrationSummary]:
        """List the calibrations, newest first.

        Args:
            after: How many to skip first.
            limit: The most to give, or None for all.
        """
        return self._calibrations.all()[after:][:limit]

    def activate(self, number: int | None, who: str, lease: str | None = None) -> StateRecord:
        """Choose the calibration that beams are synthesised under. Nothing moves.

        Args:
            number: The calibration's id, or None for the nominal model.
            who: The sender, for the log.
            lease: The token of the sender's lease, if it holds one.
        """
        action = "deactivate" if number is None else "activate"
        return self._choose(lambda: self._calibrations.activate(number), who, action, lease)

    def rollback(self, who: str, lease: str | None = None) -> StateRecord:
        """Undo the latest change of the active calibration. Nothing moves.

        Args:
            who: The sender, for the log.
            lease: The token of the sender's lease, if it holds one.
        """
        return self._choose(self._calibrations.roll_back, who, "rollback", lease)

    def _choose(
        self, change: Callable[[], None], who: str, action: str, lease: str | None
    ) -> StateRecord:
        with self._admitting(lease):  # No run can start while the calibration loads.
            with self._engine.vacant():
                pass
            change()
            state = self._state.record()
        self._log.add(who, action, str(state.calibration) if state.calibration else None)
        return state

    def _logged_run(self, run: RunRecord, who: str, action: str) -> RunRecord:
        self._log.add(who, action, str(run.id))
        return run
