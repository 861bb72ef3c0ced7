"""Routes that give runs, calibrations and beams as files to download."""

import asyncio
from concurrent.futures import Executor
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Response
from fastapi import Path as PathParameter
from fastapi.responses import StreamingResponse

from reflectra_controller.bench.bench import Bench
from reflectra_controller.service.rest.openapi import failures
from reflectra_controller.service.rest.routes.responses import Download, attachment
from reflectra_synthesis.exports.c_header import identifier
from reflectra_synthesis.exports.kinds import DATA, MEDIA, SETTINGS

Data = Annotated[str, PathParameter(json_schema_extra={"enum": list(DATA)})]
Settings = Annotated[str, PathParameter(json_schema_extra={"enum": list(SETTINGS)})]


def routes(bench: Bench, thread: Executor) -> APIRouter:
    """Exports run one at a time on `thread`, which bounds their memory and their threads."""
    router = APIRouter(
        tags=["exports"], responses=failures(404, 409), default_response_class=Response
    )

    async def download(
        source: AbstractContextManager[Path], kind: str, stem: str, ascii_stem: str | None = None
    ) -> Response:
        """`source` refuses an unknown `kind`, so only known text reaches a client's header."""
        headers = attachment(f"{stem}.{kind}", f"{ascii_stem or stem}.{kind}")
        return await asyncio.wrap_future(
            thread.submit(Download, source, MEDIA.get(kind, ""), headers)
        )

    @router.get("/runs/{id}/export.{format}", responses=_files(DATA))
    async def export_run(id: int, format: Data) -> Response:
        """The points so far. 422 if the format cannot hold them."""
        if format == "csv":  # of any size, as it is never whole in memory
            lines = await asyncio.to_thread(bench.points_csv, id)
            return StreamingResponse(lines, 200, attachment(f"run-{id}.csv"), MEDIA[format])
        return await download(bench.export_run(id, format), format, f"run-{id}")

    @router.get("/calibrations/{id}/export.{format}", responses=_files(DATA))
    async def export_calibration(id: int, format: Data) -> Response:
        """What the fit found of each cell."""
        return await download(bench.export_calibration(id, format), format, f"calibration-{id}")

    @router.get("/beams/{name}/export.{format}", responses=_files(SETTINGS))
    async def export_beam(name: str, format: Settings) -> Response:
        """Its settings, as CSV or as a C header."""
        name = (await asyncio.to_thread(bench.beam, name)).name
        return await download(bench.export_beam(name, format), format, name, identifier(name))

    return router


def _files(kinds: tuple[str, ...]) -> dict[int | str, dict[str, Any]]:
    schema = {"schema": {"type": "string", "format": "binary"}}
    return {200: {"content": {MEDIA[kind]: schema for kind in kinds}}}
