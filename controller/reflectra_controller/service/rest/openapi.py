"""The OpenAPI descriptions of request bodies and errors, which FastAPI cannot infer."""

from typing import Any

from pydantic import BaseModel

from reflectra_controller.bench.leases import LeaseRequest
from reflectra_controller.bench.messages.requests import (
    MeasureRequest,
    SettingsRequest,
    TrackRequest,
)
from reflectra_controller.bench.messages.views import PreviewRequest
from reflectra_controller.bench.playback.sequences import SequenceRequest
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.service.messages import Confirmation
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

EXAMPLES: dict[type[BaseModel], dict[str, Any]] = {
    BeamSpec: {"steer": {"theta_deg": 15, "phi_deg": 0}},
    PreviewRequest: {"table": {"steer": {"theta_deg": 15, "phi_deg": 0}}, "samples": 41},
    SettingsRequest: {"phase_deg": [0, 90, 180, 270]},
    MeasureRequest: {"theta_deg": -25, "phi_deg": 0},
    LeaseRequest: {"duration_s": 60, "note": "overnight sweep"},
    Confirmation: {},
    SequenceRequest: {"steps": [{"beam": "left"}, {"beam": "right"}], "dwell_s": 1, "repeats": 3},
    TrackRequest: {"theta_deg": 12.5, "phi_deg": 0},
    RunRequest: {"kind": "scan", "phi_deg": 0, "theta_deg": {"start": -45, "stop": 45, "step": 3}},
}
SCHEMAS = "#/components/schemas/{model}"


def failures(*codes: int) -> dict[int | str, dict[str, Any]]:
    meanings = {
        404: "Unknown name",
        409: "Refused in the bench's present state, too late, or ended by a stop",
        413: "Too large",
        422: "Bad input",
        503: "A board, an instrument or the store failed",
    }
    content = {"application/json": {"schema": {"$ref": SCHEMAS.format(model="Failure")}}}
    return {code: {"description": meanings[code], "content": content} for code in codes}


def request_body(model: type[BaseModel], *, required: bool = True) -> dict[str, Any]:
    media = {"schema": {"$ref": SCHEMAS.format(model=model.__name__)}, "example": EXAMPLES[model]}
    return {"requestBody": {"required": required, "content": {"application/json": media}}}


def text_response(media_type: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {media_type: {"schema": {"type": "string"}}}}}
