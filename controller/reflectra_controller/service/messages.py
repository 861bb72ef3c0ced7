"""What REST and MQTT share: limits on a request's JSON, command ids, and the form of an error."""

import logging
from typing import Any

from pydantic import BaseModel, Field

from reflectra_controller.bench.messages.request_text import json_object
from reflectra_controller.bench.store.database import StoreError
from reflectra_controller.errors import BenchError, DeviceError, NotFound
from reflectra_synthesis.description.schema import Schema
from reflectra_synthesis.errors import InputError

MAX_BYTES = 16 * 2**20
MAX_ID = 128
CUT_OFF = "the service went down during this command: check the state, and use a new id"
_LIGHT_BYTES = 2**17
_FLAT_BYTES, _FLAT_VALUES, _FLAT_MARKS = 2**22, 110_000, 200

_log = logging.getLogger(__name__)


class TooLarge(InputError):
    """A request is over the limit on size."""


class Failure(BaseModel):
    """Why a request was not carried out."""

    error: str = Field(description="What was wrong, where, and what to do.")
    code: int = Field(description="The HTTP status.")


_CODES = (
    (TooLarge, 413),
    (InputError, 422),
    (NotFound, 404),
    ((DeviceError, StoreError), 503),
    (BenchError, 409),
)


def failure(error: BaseException) -> Failure:
    """Describe an error for a client. An unexpected error is also logged."""
    for kind, code in _CODES:
        if isinstance(error, kind):
            return Failure(error=str(error), code=code)
    _log.error("a request failed", exc_info=error)
    return Failure(error=f"the service failed ({type(error).__name__}): see its output", code=500)


class Confirmation(Schema):
    prompt: str | None = Field(None, description="If given, only this prompt is confirmed.")


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise TooLarge(f"the request is over the limit of {MAX_BYTES // 2**20} MiB")


def is_light(payload: bytes) -> bool:
    """Whether the service may read it itself: it is short, or little but one number per element."""
    if len(payload) <= _LIGHT_BYTES:
        return True
    return (
        len(payload) <= _FLAT_BYTES
        and all(payload.count(mark) <= _FLAT_MARKS for mark in b'"[{\\')
        and payload.count(b",") <= _FLAT_VALUES
    )


def decode(payload: bytes) -> dict[str, Any]:
    check_size(len(payload))
    return json_object(payload)


def checked_id(id: object, field: str = "id") -> str:
    text = str(id) if type(id) in (str, int) else ""
    if not (0 < len(text) <= MAX_ID and text.isprintable()) or set(text) & set("/+#"):
        raise InputError(f"{field}: give 1 to {MAX_ID} printable characters, without / + or #")
    return text
