"""Routes for estimating, starting and following runs."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.responses import Response, StreamingResponse

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.messages.records import (
    CalibrationRecord,
    EstimateRecord,
    RunRecord,
)
from reflectra_controller.bench.messages.requests import FitRequest
from reflectra_controller.bench.messages.views import MAX_ROWS, PointsRecord, PredictionRecord
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.service.rest.intake import Intake
from reflectra_controller.service.rest.openapi import failures, request_body, text_response
from reflectra_controller.service.rest.routes.parameters import After, Lease, Limit, Who
from reflectra_controller.service.rest.routes.responses import worker_response
from reflectra_synthesis.calibration.gating import GateSpec


def routes(bench: Bench, intake: Intake) -> APIRouter:
    router = APIRouter(prefix="/runs", tags=["runs"], responses=failures(404))

    @router.post("", responses=failures(409, 413, 503), openapi_extra=request_body(RunRequest))
    async def start_run(request: Request, who: Who, lease: Lease) -> RunRecord:
        """Answers at once, with the run's `id`."""
        return await asyncio.to_thread(
            bench.start_run, await intake.read(request, RunRequest), who, lease
        )

    @router.post("/estimate", responses=failures(409, 413), openapi_extra=request_body(RunRequest))
    async def estimate_run(request: Request) -> EstimateRecord:
        """Check a run and say how long it would take. Nothing starts."""
        return await asyncio.to_thread(bench.estimate, await intake.read(request, RunRequest))

    @router.get("")
    def list_runs(after: After = 0, limit: Limit = None) -> list[RunRecord]:
        return bench.runs(after, limit)

    @router.get("/{id}")
    def get_run(id: int) -> RunRecord:
        return bench.run(id)

    @router.post("/{id}/pause", responses=failures(409))
    def pause_run(id: int, who: Who) -> RunRecord:
        return bench.pause(id, who)

    @router.post("/{id}/resume", responses=failures(409))
    def resume_run(id: int, who: Who, lease: Lease) -> RunRecord:
        return bench.resume(id, who, lease)

    @router.post("/{id}/cancel", responses=failures(409))
    def cancel_run(id: int, who: Who) -> RunRecord:
        return bench.cancel(id, who)

    @router.post(
        "/{id}/fit",
        responses=failures(409, 413),
        openapi_extra=request_body(FitRequest, required=False),
    )
    async def fit_run(id: int, request: Request, who: Who) -> CalibrationRecord:
        """Fit a calibration run's stored readings again, as a new calibration."""
        gate = (await intake.read(request, FitRequest, required=False)).gate
        return await asyncio.wrap_future(await asyncio.to_thread(bench.fit, id, who, gate))

    @router.post("/{id}/gate", responses=failures(409, 413), openapi_extra=request_body(GateSpec))
    async def gate_run(id: int, request: Request, who: Who) -> RunRecord:
        """Give a stored scan a time gate, or another one. Its raw readings stay as they are."""
        return await asyncio.to_thread(bench.gate, id, await intake.read(request, GateSpec), who)

    @router.get("/{id}/points", response_model=PointsRecord)
    def get_point_columns(
        id: int,
        after: Annotated[int, Query(ge=0, description="How many rows to skip.")] = 0,
        limit: Annotated[int, Query(ge=1, le=MAX_ROWS)] = 20_000,
    ) -> Response:
        """A stretch of the points so far, with a row for each point and frequency."""
        return Response(bench.points(id, after, limit), media_type="application/json")

    @router.get("/{id}/prediction", response_model=PredictionRecord, responses=failures(409))
    async def get_prediction(id: int) -> Response:
        """What the model predicts for a scan's settings, in its directions."""
        return await worker_response(bench.prediction, id)

    @router.get("/{id}/points.csv", response_class=Response, responses=text_response("text/csv"))
    def get_points(id: int) -> Response:
        """The points so far, in order."""
        return StreamingResponse(bench.points_csv(id), media_type="text/csv")

    @router.get(
        "/{id}/states.csv",
        response_class=Response,
        responses=text_response("text/csv") | failures(409),
    )
    def get_states(id: int) -> Response:
        """The settings behind each `state` of the points."""
        return StreamingResponse(bench.stream_states(id), media_type="text/csv")

    return router
