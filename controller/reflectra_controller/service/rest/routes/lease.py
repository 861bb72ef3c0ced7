"""Routes for keeping the bench to one script."""

import asyncio

from fastapi import APIRouter, Request

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.leases import LeaseGrant, LeaseRequest
from reflectra_controller.service.rest.intake import Intake
from reflectra_controller.service.rest.openapi import failures, request_body
from reflectra_controller.service.rest.routes.parameters import Lease, Who


def routes(bench: Bench, intake: Intake) -> APIRouter:
    router = APIRouter(prefix="/lease", tags=["lease"], responses=failures(409))

    @router.post(
        "", responses=failures(413), openapi_extra=request_body(LeaseRequest, required=False)
    )
    async def take_lease(request: Request, who: Who) -> LeaseGrant:
        """Keep others from moving the bench. Send `token` in the header `Reflectra-Lease`."""
        asked = await intake.read(request, LeaseRequest, required=False)
        return await asyncio.to_thread(bench.take_lease, asked, who)

    @router.post("/renew")
    def renew_lease(lease: Lease) -> LeaseGrant:
        """Start the lease's duration again."""
        return bench.renew_lease(lease)

    @router.delete("", status_code=204)
    def release_lease(who: Who, lease: Lease) -> None:
        bench.release_lease(lease, who)

    return router
