"""Calls that show the bench, and change nothing."""

from collections.abc import Callable
from concurrent.futures import Future

from reflectra_controller.bench.antenna_view import cell_errors
from reflectra_controller.bench.calls.base import Calls
from reflectra_controller.bench.compute.large_requests import CheckedRequest, Models
from reflectra_controller.bench.events import Event, Subscriber
from reflectra_controller.bench.messages.views import (
    AntennaRecord,
    CellErrorsRecord,
    PreviewRequest,
    Window,
)
from reflectra_controller.bench.runs.points import points_json


class ViewCalls(Calls):
    """The large answers are JSON, of the records in `views`."""

    def follow(self, subscriber: Subscriber) -> tuple[Event, Callable[[], None]]:
        """Send `subscriber` every event. Gives the state to begin from, and how to leave."""
        return self._parts.news.follow(subscriber)

    def antenna(self) -> AntennaRecord:
        return self._parts.portrait

    def pattern(self, beam: str | None, window: Window) -> Future[str]:
        """Of a beam, once it is synthesised, or of the cells as they are."""
        if beam is not None:
            return self._parts.predicting.beam_pattern(beam, window)
        settled = self._parts.state.facts.settled
        name = self._parts.state.name_of(settled)
        return self._parts.predicting.cells_pattern(settled, name, window)

    def preview(self, request: PreviewRequest) -> Future[str]:
        return self._parts.predicting.preview(request)

    def read_mask(self, content: bytes) -> Future[str]:
        return self._parts.predicting.mask(content)

    def check_large(self, content: bytes, models: Models) -> Future[CheckedRequest]:
        """Read a request in another process."""
        return self._parts.predicting.check(content, models)

    def points(self, run_id: int, after: int, limit: int) -> bytes:
        store = self._parts.run_store
        return points_json(store, store.get(run_id), after, limit)

    def prediction(self, run_id: int) -> Future[str]:
        """Of a scan. Until it has fixed its settings, those that it would take now."""
        return self._parts.predicting.scan(*self._parts.runs.to_predict(run_id))

    def cell_errors(self, number: int) -> CellErrorsRecord:
        calibrations = self._parts.calibrations
        own = calibrations.store.get(number)["antenna"] == calibrations.store.antenna
        wires = self._parts.wiggle.wires() if own else None
        return cell_errors(calibrations.get(number).report, wires)
