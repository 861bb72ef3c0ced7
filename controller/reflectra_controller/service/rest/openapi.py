"""The parts of the OpenAPI document that FastAPI cannot infer: bodies, errors and tokens."""

from typing import Any

from fastapi import FastAPI, Request
from pydantic import BaseModel, Field

from reflectra_controller.bench.leases import LeaseRequest
from reflectra_controller.bench.messages.requests import (
    FitRequest,
    MeasureRequest,
    SettingsRequest,
    TrackRequest,
)
from reflectra_controller.bench.messages.views import PredictRequest, PreviewRequest
from reflectra_controller.bench.playback.sequences import SequenceRequest
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.service.access.gate import CALLER, needed_role
from reflectra_controller.service.access.token_file import Role
from reflectra_controller.service.messages import Confirmation
from reflectra_synthesis.calibration.gating import GateSpec
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

EXAMPLES: dict[type[BaseModel], dict[str, Any]] = {
    BeamSpec: {"steer": {"theta_deg": 15, "phi_deg": 0}},
    PredictRequest: {"settings": [[0, 90, 45, 0], [90, 90, 0, 135]]},
    PreviewRequest: {"table": {"steer": {"theta_deg": 15, "phi_deg": 0}}, "samples": 41},
    SettingsRequest: {"phase_deg": [0, 90, 180, 270]},
    MeasureRequest: {"theta_deg": -25, "phi_deg": 0},
    LeaseRequest: {"duration_s": 60, "note": "overnight sweep"},
    Confirmation: {},
    SequenceRequest: {"steps": [{"beam": "left"}, {"beam": "right"}], "dwell_s": 1, "repeats": 3},
    TrackRequest: {"theta_deg": 12.5, "phi_deg": 0},
    FitRequest: {},
    GateSpec: {"span_ns": 8},
    RunRequest: {"kind": "scan", "phi_deg": 0, "theta_deg": {"start": -45, "stop": 45, "step": 3}},
}
SCHEMAS = "#/components/schemas/{model}"
_SCHEME = {
    "type": "http",
    "scheme": "bearer",
    "description": "From `reflectra token add`. A service with no tokens needs none.",
}
_REFUSALS = {
    "401": "No token, or an unknown one",
    "403": "A read-only token, an unknown host name, or another site's page",
    "429": "Too many requests",
}
_FAILURE = {"application/json": {"schema": {"$ref": SCHEMAS.format(model="Failure")}}}


class CallerRecord(BaseModel):
    name: str | None = Field(description="The token's name, or null if the service has no tokens.")
    role: Role


def failures(*codes: int) -> dict[int | str, dict[str, Any]]:
    meanings = {
        404: "Unknown name",
        409: "Refused in the bench's present state, too late, or ended by a stop",
        413: "Too large",
        422: "Bad input",
        503: "A board, an instrument or the store failed",
    }
    return {code: {"description": meanings[code], "content": _FAILURE} for code in codes}


def request_body(model: type[BaseModel], *, required: bool = True) -> dict[str, Any]:
    media = {"schema": {"$ref": SCHEMAS.format(model=model.__name__)}, "example": EXAMPLES[model]}
    return {"requestBody": {"required": required, "content": {"application/json": media}}}


def text_response(media_type: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {media_type: {"schema": {"type": "string"}}}}}


def with_access(app: FastAPI) -> FastAPI:
    """Add the route `/whoami`, and describe which routes need a token."""

    @app.get("/api/v1/whoami", tags=["access"])
    async def whoami(request: Request) -> CallerRecord:
        """The name and the role of your token."""
        caller = request.scope[CALLER]
        return CallerRecord(name=caller.name, role=caller.role)

    describe = app.openapi

    def described() -> dict[str, Any]:
        document = describe()
        document["components"]["securitySchemes"] = {"token": _SCHEME}
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                guarded = needed_role(method.upper(), path) is not None
                operation["security"] = [{"token": []}] if guarded else []
                for code, meaning in _REFUSALS.items():
                    if guarded or code != "401":
                        refusal = {"description": meaning, "content": _FAILURE}
                        operation["responses"].setdefault(code, refusal)
        return document

    app.openapi = described  # type: ignore[method-assign]
    return app
