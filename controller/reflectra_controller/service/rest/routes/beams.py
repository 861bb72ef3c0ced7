"""Routes for defining and applying beams."""

import asyncio
from concurrent.futures import Future

from fastapi import APIRouter, Request, Response

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.messages.records import (
    BeamRecord,
    BeamSummary,
    StateRecord,
)
from reflectra_controller.service.rest.intake import Intake
from reflectra_controller.service.rest.openapi import failures, request_body
from reflectra_controller.service.rest.routes.early_switch import early_result, switch
from reflectra_controller.service.rest.routes.parameters import After, Lease, Limit, Who
from reflectra_controller.service.rest.routes.responses import beam_response
from reflectra_synthesis.pipeline.beam_spec import BeamSpec


def routes(bench: Bench, intake: Intake) -> APIRouter:
    router = APIRouter(prefix="/beams", tags=["beams"])

    @router.get("")
    def list_beams(after: After = 0, limit: Limit = None) -> list[BeamSummary]:
        return bench.beams(after, limit)

    @router.get("/{name}", response_model=BeamRecord, responses=failures(404))
    def get_beam(name: str) -> Response:
        return beam_response(bench.beam(name))

    @router.put(
        "/{name}",
        response_model=BeamRecord,
        responses=failures(404, 409, 413),
        openapi_extra=request_body(BeamSpec),
    )
    async def define_beam(name: str, request: Request, who: Who) -> Response:
        """Answers once the beam is synthesised. Nothing moves."""
        spec = await intake.read(request, BeamSpec, slow=True)
        return await _answer(await asyncio.to_thread(bench.define, name, spec, who))

    @router.delete("/{name}", status_code=204, responses=failures(404, 409))
    def delete_beam(name: str, who: Who) -> None:
        bench.delete(name, who)

    @router.post("/{name}/cancel", response_model=BeamRecord, responses=failures(404, 409))
    async def cancel_beam(name: str, who: Who) -> Response:
        """Ends the beam's synthesis, and answers with its best so far, which is kept."""
        return await _answer(await asyncio.to_thread(bench.cancel_beam, name, who))

    @router.post("/{name}/apply", responses=failures(404, 409, 503))
    async def apply_beam(name: str, request: Request, who: Who, lease: Lease) -> StateRecord:
        """Answers once the beam is current. Waits for start-up and for the beam's synthesis."""
        return early_result(request.scope) or await switch(bench, intake, name, who, lease)

    return router


async def _answer(beam: Future[BeamRecord]) -> Response:
    return await asyncio.to_thread(beam_response, await asyncio.wrap_future(beam))
