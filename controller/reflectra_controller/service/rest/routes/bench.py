"""Routes for the state, the cells, single readings and the log."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Query, Request

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.messages.records import (
    LogRecord,
    ReadingRecord,
    StateRecord,
)
from reflectra_controller.bench.messages.requests import MeasureRequest, SettingsRequest
from reflectra_controller.bench.messages.views import WiggleRecord
from reflectra_controller.service.messages import Confirmation
from reflectra_controller.service.rest.intake import Intake
from reflectra_controller.service.rest.openapi import failures, request_body
from reflectra_controller.service.rest.routes.parameters import Lease, Who

_MAX_LOG = 100_000


def routes(bench: Bench, intake: Intake) -> APIRouter:
    router = APIRouter(tags=["bench"])

    @router.get("/state")
    def get_state() -> StateRecord:
        """What the boards last acknowledged."""
        return bench.state()

    @router.put(
        "/settings", responses=failures(409, 413, 503), openapi_extra=request_body(SettingsRequest)
    )
    async def set_cells(request: Request, who: Who, lease: Lease) -> StateRecord:
        """Set each cell to its nearest setting, with no common phase added and no name."""
        return await intake.command(
            bench.set, await intake.read(request, SettingsRequest), who, lease
        )

    @router.post("/cells/{element}/wiggle", responses=failures(404, 409, 503))
    async def wiggle_cell(element: int, who: Who, lease: Lease) -> WiggleRecord:
        """Move one cell to and fro within its limits, then put it back."""
        return await intake.command(bench.wiggle, element, who, lease)

    @router.post(
        "/measure", responses=failures(409, 413, 503), openapi_extra=request_body(MeasureRequest)
    )
    async def measure(request: Request, who: Who, lease: Lease) -> ReadingRecord:
        """Take one fresh reading."""
        return await intake.command(
            bench.measure, await intake.read(request, MeasureRequest), who, lease
        )

    @router.post("/stop", responses=failures(409, 503))
    async def stop(who: Who, lease: Lease) -> StateRecord:
        """Cancel the runs and tell the hardware to stop. 503 names whatever did not confirm."""
        return await asyncio.wrap_future(bench.stop(who, lease))

    @router.post(
        "/confirm",
        responses=failures(409, 413),
        openapi_extra=request_body(Confirmation, required=False),
    )
    async def confirm(request: Request, who: Who) -> StateRecord:
        """Say that what the state's `prompt` asks for is done."""
        asked = await intake.read(request, Confirmation, required=False)
        return await asyncio.to_thread(bench.confirm, asked.prompt, who)

    @router.get("/log")
    def get_log(limit: Annotated[int, Query(ge=1, le=_MAX_LOG)] = 100) -> list[LogRecord]:
        """The latest entries in the log of who did what."""
        return bench.log(limit)

    return router
