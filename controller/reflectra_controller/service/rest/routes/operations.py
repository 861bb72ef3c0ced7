"""Routes for health, metrics, backup and restore."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from pydantic import Field
from starlette.requests import ClientDisconnect

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.messages.records import Record
from reflectra_controller.bench.restore import RestoreRecord
from reflectra_controller.bench.store.backups import store_errors
from reflectra_controller.service.messages import Failure, TooLarge
from reflectra_controller.service.rest.metrics import MEDIA_TYPE, Metrics
from reflectra_controller.service.rest.openapi import failures, text_response
from reflectra_controller.service.rest.routes.parameters import Lease, Who
from reflectra_controller.service.rest.routes.responses import Download, attachment
from reflectra_synthesis.errors import InputError

MAX_BACKUP_BYTES = 4 * 2**30
_SQLITE = "application/vnd.sqlite3"
_FILE: dict[str, Any] = {"content": {_SQLITE: {"schema": {"type": "string", "format": "binary"}}}}


class Health(Record):
    failing: list[str] = Field(description="Of `boards`, `store`, `worker` and `broker`.")


class Unfit(Failure):
    failing: list[str]


def routes(
    bench: Bench, prefix: str, broker_is_up: Callable[[], bool], thread: Executor
) -> APIRouter:
    """Backups and restores run one at a time on `thread`, and use no other route's thread."""
    router = APIRouter(tags=["operations"])

    def health() -> dict[str, bool]:
        return bench.health() | {"broker": broker_is_up()}

    metrics = Metrics(bench, health)

    @router.get(
        f"{prefix}/health",
        response_model=Health,
        responses={503: {"model": Unfit, "description": "A part is failing"}},
    )
    async def get_health() -> Health | Response:
        """Whether the service is fit for work. It needs no token, and never waits."""
        if failing := [part for part, fit in health().items() if not fit]:
            unfit = Unfit(error=f"failing: {', '.join(failing)}", code=503, failing=failing)
            return JSONResponse(unfit.model_dump(), 503)
        return Health(failing=[])

    @router.get("/metrics", response_class=Response, responses=text_response(MEDIA_TYPE))
    def get_metrics() -> Response:
        """In Prometheus's text format."""
        return Response(metrics.text(), media_type=MEDIA_TYPE)

    @router.get(f"{prefix}/backup", response_class=Response, responses={200: _FILE} | failures(503))
    async def get_backup() -> Response:
        """The whole store as it is at one moment, in one file. A run goes on meanwhile."""
        name = time.strftime("reflectra-%Y%m%dT%H%M%SZ.sqlite", time.gmtime())
        headers = attachment(name) | {"Cache-Control": "no-store"}
        return await asyncio.wrap_future(thread.submit(Download, bench.backup(), _SQLITE, headers))

    @router.post(
        f"{prefix}/restore",
        responses=failures(409, 413, 422, 503),
        openapi_extra={"requestBody": {"required": True, **_FILE}},
    )
    async def restore(request: Request, who: Who, lease: Lease) -> RestoreRecord:
        """Replace the store with a backup, once all of that has been checked. Nothing moves."""
        size = _within_limit(int(request.headers.get("content-length", 0)))
        with await asyncio.to_thread(bench.draft, size, lease) as draft:
            await _receive(request, draft)
            queued = await asyncio.wrap_future(thread.submit(bench.restore, draft, who, lease))
            restored = await asyncio.wrap_future(queued)
        await asyncio.to_thread(bench.keep_replaced, restored)
        return restored

    return router


async def _receive(request: Request, draft: Path) -> None:
    try:
        with store_errors("keep the backup"), draft.open("xb") as file:
            async for piece in request.stream():
                _within_limit(file.tell() + len(piece))
                await asyncio.to_thread(file.write, piece)
    except ClientDisconnect:
        raise InputError("the request was cut short") from None


def _within_limit(size: int) -> int:
    if size > MAX_BACKUP_BYTES:
        raise TooLarge(
            f"the backup is over the limit of {MAX_BACKUP_BYTES / 2**30:g} GiB: "
            "stop the service, and use `reflectra restore --data`"
        )
    return size
