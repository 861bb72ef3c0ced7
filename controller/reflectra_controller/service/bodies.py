"""The JSON of a request or a command, read within stated limits."""

from typing import Any

from pydantic import Field

from reflectra_controller.bench.messages.request_text import json_object
from reflectra_controller.service.failures import TooLarge
from reflectra_synthesis.description.schema import Schema

MAX_BYTES = 16 * 2**20
_LIGHT_BYTES = 2**17
_FLAT_BYTES, _FLAT_VALUES, _FLAT_MARKS = 2**22, 110_000, 200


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
