"""Requests too large to check in the service, where that would delay a stop.

A synthesis process checks them, and sends back only what is valid and within the limits.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from pydantic import BaseModel

from reflectra_controller.bench.messages.json_text import loads, written
from reflectra_controller.bench.messages.request_text import json_object
from reflectra_controller.bench.messages.views import PreviewRequest
from reflectra_controller.bench.store.beams import TomlTable
from reflectra_synthesis.description.schema import ModelT, parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

# What a body must be; or, for a command, what its fields must be for each action.
Models = type[BaseModel] | Mapping[str, type[BaseModel]]
_ENVELOPE = ("id", "action", "lease")
_MAX_ENVELOPE_CHARACTERS = 1000


class CheckedBeam(BeamSpec):
    """A beam that was checked elsewhere. Here it has only its table, and no fields."""

    _table: TomlTable

    def table(self) -> TomlTable:
        return self._table


@dataclass(frozen=True)
class CheckedRequest:
    """What `check_request` found. `envelope` is a command's id, action, lease and beam's name."""

    envelope: TomlTable
    fault: str | None = None
    fields: str = "{}"
    beam: dict[str, str] | None = None  # the JSON of each key of its table

    def read(self, model: type[ModelT]) -> ModelT:
        """The request as `model`. If it failed its check, this raises that `InputError`."""
        if self.fault:
            raise InputError(self.fault)
        if self.beam is None:
            return parse(model, loads(self.fields))
        beam: Any = CheckedBeam.model_construct()
        beam._table = {key: written(text) for key, text in self.beam.items()}
        found: ModelT = (
            beam if model is BeamSpec else model.model_construct(**loads(self.fields), table=beam)
        )
        return found


def names_of(models: Models) -> str | dict[str, str]:
    """`models` as importable names, which can be sent to another process."""
    if isinstance(models, Mapping):
        return {action: str(names_of(model)) for action, model in models.items()}
    return f"{models.__module__}:{models.__name__}"


def check_request(payload: bytes, models: str | dict[str, str]) -> TomlTable:
    """Check `payload`, a request's JSON, and return the fields of a `CheckedRequest`.

    `models` comes from `names_of`, and never from a request.
    """
    fields, envelope = json_object(payload), {}
    if isinstance(models, dict):
        named = ("beam", "name") if fields.get("action") == "define" else ()
        envelope = {key: _short(fields.pop(key)) for key in (*_ENVELOPE, *named) if key in fields}
        if (action := str(envelope.get("action"))) not in models:
            return {"envelope": envelope}
        models = models[action]
    try:
        request: BaseModel = parse(resolve_name(models), fields)
    except InputError as error:
        return {"envelope": envelope, "fault": str(error)}
    beam = request.spec if isinstance(request, PreviewRequest) else request
    if not isinstance(beam, BeamSpec):
        return {"envelope": envelope, "fields": json.dumps(fields)}
    rest = {} if beam is request else request.model_dump(exclude={"spec"})
    texts = {key: json.dumps(value, sort_keys=True) for key, value in beam.table().items()}
    return {"envelope": envelope, "fields": json.dumps(rest), "beam": texts}


def _short(value: object) -> object:
    """Shorten a value that is too long to be valid, keeping its type for the error message."""
    if isinstance(value, str):
        return value[:_MAX_ENVELOPE_CHARACTERS]
    return [] if isinstance(value, list | dict) else value
