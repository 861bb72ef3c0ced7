"""Routes for drawing the bench: its events, its antenna, and predicted patterns."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.messages.views import (
    MAX_SAMPLES,
    AntennaRecord,
    MaskRecord,
    PatternRecord,
    PreviewRecord,
    PreviewRequest,
    Window,
)
from reflectra_controller.service.rest.events import EventStream
from reflectra_controller.service.rest.intake import Intake
from reflectra_controller.service.rest.openapi import failures, request_body, text_response
from reflectra_controller.service.rest.routes.responses import worker_response
from reflectra_synthesis.description.schema import parse

_FILE = {"required": True, "content": {"text/csv": {"schema": {"type": "string"}}}}


def routes(bench: Bench, intake: Intake) -> APIRouter:
    router = APIRouter(tags=["views"])

    @router.get(
        "/events",
        response_class=Response,
        responses=text_response("text/event-stream") | failures(409),
    )
    async def get_events() -> Response:
        """Server-sent events: `state`, `run`, `beams`, `calibrations`, `log` and `ping`."""
        return EventStream(bench)

    @router.get("/antenna")
    def get_antenna() -> AntennaRecord:
        return bench.antenna()

    @router.get("/pattern", response_model=PatternRecord, responses=failures(404, 409))
    async def get_pattern(
        beam: Annotated[str | None, Query(description="By default, the cells as they are.")] = None,
        frequency_ghz: float | None = None,
        samples: Annotated[int | None, Query(ge=3, le=MAX_SAMPLES)] = None,
        span_uv: float | None = None,
        centre_u: float = 0.0,
        centre_v: float = 0.0,
    ) -> Response:
        """What the active calibration, or else the nominal model, predicts."""
        square = {
            "samples": samples,
            "span_uv": span_uv,
            "centre_u": centre_u,
            "centre_v": centre_v,
        }
        window = parse(Window, square | {"frequency_ghz": frequency_ghz})
        return await worker_response(bench.pattern, beam, window)

    @router.post(
        "/preview",
        response_model=PreviewRecord,
        responses=failures(404, 409, 413),
        openapi_extra=request_body(PreviewRequest),
    )
    async def preview(request: Request) -> Response:
        """Synthesise a beam, and neither keep nor apply it. A newer preview ends this one."""
        return await worker_response(
            bench.preview, await intake.read(request, PreviewRequest, slow=True)
        )

    @router.post(
        "/preview/mask",
        response_model=MaskRecord,
        responses=failures(409, 413),
        openapi_extra={"requestBody": _FILE},
    )
    async def read_mask(request: Request) -> Response:
        """Turn a mask's CSV file into the rows that a beam's table takes."""
        async with intake.body(request) as content:
            return await worker_response(bench.read_mask, content)

    return router
