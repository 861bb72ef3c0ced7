"""Calls for runs, and for the calibrations that come of them."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future

from reflectra_controller.bench.calls.base import Calls
from reflectra_controller.bench.messages.readings import csv_chunks
from reflectra_controller.bench.messages.records import (
    CalibrationRecord,
    CalibrationSummary,
    EstimateRecord,
    RunRecord,
    StateRecord,
)
from reflectra_controller.bench.runs.kinds import RunRequest


class RunCalls(Calls):
    def estimate(self, request: RunRequest) -> EstimateRecord:
        return self._parts.runs.estimate(request)

    def start_run(self, request: RunRequest, who: str, lease: str | None = None) -> RunRecord:
        with self._parts.leases.admitting(lease):
            run = self._parts.runs.start(request, who)
            self._parts.runs.log_start(run.id, who, "run")
        return run

    def runs(self, after: int = 0, limit: int | None = None) -> list[RunRecord]:
        """The runs, newest first: `limit` of them or all, once `after` have been skipped."""
        return self._parts.runs.all()[after:][:limit]

    def run(self, run_id: int) -> RunRecord:
        return self._parts.runs.get(run_id)

    def pause(self, run_id: int, who: str) -> RunRecord:
        return self._logged_run(self._parts.runs.pause(run_id), who, "pause")

    def resume(self, run_id: int, who: str, lease: str | None = None) -> RunRecord:
        with self._parts.leases.admitting(lease):
            run = self._parts.runs.resume(run_id)
            self._parts.runs.log_start(run.id, who, "resume")
        return run

    def cancel(self, run_id: int, who: str) -> RunRecord:
        return self._logged_run(self._parts.runs.cancel(run_id), who, "cancel")

    def points_csv(self, run_id: int) -> Iterator[str]:
        """The points so far, in pieces of whole lines. An unknown run is raised at once."""
        store = self._parts.run_store
        return csv_chunks(
            store.pages(store.get(run_id)), store.beams(run_id), store.channels(run_id)
        )

    def fit(self, run_id: int, who: str) -> Future[CalibrationRecord]:
        """A new calibration from a run's stored readings."""
        return self._logged(self._parts.runs.refit(run_id), who, "fit", str(run_id))

    def calibrations(self, after: int = 0, limit: int | None = None) -> list[CalibrationSummary]:
        """The calibrations, newest first. `after` and `limit` are as for `runs`."""
        return self._parts.calibrations.all()[after:][:limit]

    def calibration(self, number: int) -> CalibrationRecord:
        return self._parts.calibrations.get(number)

    def calibration_file(self, number: int) -> str:
        return self._parts.calibrations.file(number)

    def activate(self, number: int | None, who: str, lease: str | None = None) -> StateRecord:
        """None goes back to the nominal model. Nothing moves."""
        action = "deactivate" if number is None else "activate"
        return self._choose(lambda: self._parts.calibrations.activate(number), who, action, lease)

    def rollback(self, who: str, lease: str | None = None) -> StateRecord:
        return self._choose(self._parts.calibrations.roll_back, who, "rollback", lease)

    def _choose(
        self, change: Callable[[], None], who: str, action: str, lease: str | None
    ) -> StateRecord:
        with self._parts.leases.admitting(lease):  # No run can start while the calibration loads.
            with self._parts.runs.vacant():
                pass
            change()
            state = self.state()
        self._parts.log.add(who, action, str(state.calibration) if state.calibration else None)
        return state

    def _logged_run(self, run: RunRecord, who: str, action: str) -> RunRecord:
        self._parts.log.add(who, action, str(run.id))
        return run
