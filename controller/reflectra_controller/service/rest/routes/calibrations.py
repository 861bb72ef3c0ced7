"""Routes for reading calibrations, and choosing the active one."""

from fastapi import APIRouter, Request
from fastapi.responses import Response

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.messages.records import (
    CalibrationRecord,
    CalibrationSummary,
    StateRecord,
)
from reflectra_controller.bench.messages.views import (
    CellErrorsRecord,
    PredictedReadingsRecord,
    PredictRequest,
)
from reflectra_controller.service.rest.intake import Intake
from reflectra_controller.service.rest.openapi import failures, request_body
from reflectra_controller.service.rest.routes.parameters import After, Lease, Limit, Who
from reflectra_controller.service.rest.routes.responses import Download, worker_response


def routes(bench: Bench, intake: Intake) -> APIRouter:
    router = APIRouter(prefix="/calibrations", tags=["calibrations"])

    @router.get("")
    def list_calibrations(after: After = 0, limit: Limit = None) -> list[CalibrationSummary]:
        return bench.calibrations(after, limit)

    @router.get("/{id}", responses=failures(404))
    def get_calibration(id: int) -> CalibrationRecord:
        return bench.calibration(id)

    @router.get("/{id}/cells", responses=failures(404))
    def get_cell_errors(id: int) -> CellErrorsRecord:
        """What the fit found of each cell, at the middle frequency."""
        return bench.cell_errors(id)

    @router.get("/{id}/file", responses=failures(404))
    def get_calibration_file(id: int) -> Response:
        """The file that `synthesize --calibration` and `pattern --calibration` take."""
        return Download(bench.export_calibration_file(id), "application/json")

    @router.post(
        "/{id}/predict",
        response_model=PredictedReadingsRecord,
        responses=failures(404, 409, 413),
        openapi_extra=request_body(PredictRequest),
    )
    async def predict_readings(id: int, request: Request) -> Response:
        """What the receiver should read for these states, in the measured directions."""
        async with intake.body(request) as content:
            return await worker_response(bench.predict, id, content)

    @router.post("/{id}/activate", responses=failures(404, 409))
    def activate_calibration(id: int, who: Who, lease: Lease) -> StateRecord:
        """Make beams from this calibration. Nothing moves."""
        return bench.activate(id, who, lease)

    @router.post("/deactivate", responses=failures(409))
    def deactivate_calibration(who: Who, lease: Lease) -> StateRecord:
        """Make beams from the nominal model again."""
        return bench.activate(None, who, lease)

    @router.post("/rollback", responses=failures(409))
    def roll_calibration_back(who: Who, lease: Lease) -> StateRecord:
        """Undo the latest activation."""
        return bench.rollback(who, lease)

    return router
