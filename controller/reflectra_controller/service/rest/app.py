"""The REST API: its routes put together, its errors, and its OpenAPI description."""

import difflib
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp

from reflectra_controller.bench.bench import Bench
from reflectra_controller.errors import BenchError
from reflectra_controller.service.messages import Failure, failure
from reflectra_controller.service.rest import pages
from reflectra_controller.service.rest.command_headers import (
    CommandHeaders,
    describe_command_headers,
)
from reflectra_controller.service.rest.intake import Intake
from reflectra_controller.service.rest.openapi import EXAMPLES, SCHEMAS, failures, with_access
from reflectra_controller.service.rest.routes import (
    beams,
    calibrations,
    exports,
    lease,
    operations,
    playback,
    runs,
    views,
)
from reflectra_controller.service.rest.routes import bench as bench_routes
from reflectra_controller.service.rest.routes.early_switch import with_early_switch
from reflectra_synthesis.errors import InputError

_PREFIX = "/api/v1"


def build_app(bench: Bench, broker_is_up: Callable[[], bool], cleanup: ExitStack) -> ASGIApp:
    """The web application of one bench.

    Args:
        bench: Carries out the requests.
        broker_is_up: Whether MQTT is connected, for the health route and the metrics.
        cleanup: Closing it ends the application's threads.
    """

    def thread(name: str) -> Executor:
        executor = ThreadPoolExecutor(1, f"rest-{name}")
        cleanup.callback(executor.shutdown, wait=False)
        return executor

    intake = Intake(bench, thread("intake"))
    app = FastAPI(
        title="Reflectra",
        version=version("reflectra"),
        summary="Define beams, switch between them, and measure their patterns.",
        docs_url=None,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    for router in (
        bench_routes.routes(bench, intake),
        beams.routes(bench, intake),
        playback.routes(bench, intake),
        runs.routes(bench, intake),
        calibrations.routes(bench, intake),
        exports.routes(bench, thread("export")),
        lease.routes(bench, intake),
        views.routes(bench, intake),
    ):
        app.include_router(router, prefix=_PREFIX, responses=failures(422, 503))
    app.include_router(operations.routes(bench, _PREFIX, broker_is_up, thread("backup")))
    app.include_router(pages.routes())

    for kind in (InputError, BenchError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _failure_response)
    app.openapi = _with_request_schemas(app.openapi)  # type: ignore[method-assign]
    switching = with_early_switch(with_access(app), bench, intake)
    return pages.with_security_headers(CommandHeaders(switching, bench, intake))


async def _failure_response(request: Request, error: Exception) -> JSONResponse:
    headers = None
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        error = InputError(f"{first['loc'][-1]}: {first['msg']}")
    if isinstance(error, HTTPException):
        answer = Failure(error=_no_route(request, error), code=error.status_code)
        headers = error.headers
    else:
        answer = failure(error)
    return JSONResponse(answer.model_dump(), answer.code, headers)


def _no_route(request: Request, error: HTTPException) -> str:
    asked = f"{request.method} {request.scope['path'][:200]}"
    paths = request.app.openapi()["paths"]
    routes = [f"{method.upper()} {path}" for path in paths for method in paths[path]]
    (nearest,) = difflib.get_close_matches(asked, routes, n=1, cutoff=0)
    return f"there is no route {asked}; the nearest is {nearest}, and /docs lists them all"


def _with_request_schemas(describe: Callable[[], dict[str, Any]]) -> Callable[[], dict[str, Any]]:
    """Add what FastAPI never sees, because we read bodies and some headers, and write errors."""

    def described() -> dict[str, Any]:
        document = describe()
        schemas = document["components"]["schemas"]
        if "Failure" not in schemas:
            models: list[type[BaseModel]] = [*EXAMPLES, Failure]
            _, ours = models_json_schema([(m, "validation") for m in models], ref_template=SCHEMAS)
            schemas.update(ours["$defs"])
            describe_command_headers(document, failures(409)[409])
        return document

    return described
