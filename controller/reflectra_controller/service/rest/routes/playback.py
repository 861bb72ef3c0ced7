"""Routes for sequences and tracking."""

from fastapi import APIRouter, Request

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.messages.requests import TrackRequest
from reflectra_controller.bench.playback.sequences import SequenceRecord, SequenceRequest
from reflectra_controller.bench.playback.tracking import TrackRecord
from reflectra_controller.service.rest.intake import Intake
from reflectra_controller.service.rest.openapi import failures, request_body
from reflectra_controller.service.rest.routes.parameters import Lease, Who


def routes(bench: Bench, intake: Intake) -> APIRouter:
    router = APIRouter(tags=["sequences and tracking"])

    @router.post(
        "/sequence", responses=failures(404, 409, 413), openapi_extra=request_body(SequenceRequest)
    )
    async def play_sequence(request: Request, who: Who, lease: Lease) -> SequenceRecord:
        """Answers once every beam is synthesised and checked, and plays on."""
        return await intake.command(
            bench.play, await intake.read(request, SequenceRequest), who, lease
        )

    @router.get("/sequence", responses=failures(404))
    def get_sequence() -> SequenceRecord:
        """The latest sequence."""
        return bench.sequence()

    @router.delete("/sequence", responses=failures(404, 409))
    async def cancel_sequence(who: Who) -> SequenceRecord:
        """End it once the current switch is complete."""
        return await intake.command(bench.cancel_sequence, who)

    @router.put("/track", responses=failures(409, 413), openapi_extra=request_body(TrackRequest))
    async def track(request: Request, who: Who, lease: Lease) -> TrackRecord:
        """Steer to a direction, in place of any that still waits. Answers at once."""
        direction = await intake.read(request, TrackRequest)
        return await intake.in_order(
            bench.track, direction, who, lease, quick=bench.tracks_at_once()
        )

    @router.get("/track")
    def get_track() -> TrackRecord:
        """The latest stream of directions."""
        return bench.tracking()

    @router.delete("/track", responses=failures(409))
    async def end_track(who: Who, lease: Lease) -> TrackRecord:
        """End the stream. Answers once its last direction is held."""
        return await intake.command(bench.end_track, who, lease)

    return router
