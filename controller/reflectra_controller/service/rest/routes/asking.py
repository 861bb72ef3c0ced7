"""What routes share: who asks, how a body is read, and how both are described."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import asynccontextmanager
from contextvars import copy_context
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Header, Request, Response
from pydantic import BaseModel
from starlette.requests import ClientDisconnect
from starlette.types import Scope

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.leases import LeaseRequest
from reflectra_controller.bench.messages.json_text import dumps
from reflectra_controller.bench.messages.records import BeamRecord
from reflectra_controller.bench.messages.requests import (
    MeasureRequest,
    RunRequest,
    SettingsRequest,
    TrackRequest,
)
from reflectra_controller.bench.messages.views import PreviewRequest
from reflectra_controller.bench.playback.sequences import SequenceRequest
from reflectra_controller.errors import Refused
from reflectra_controller.service.access.gate import CALLER
from reflectra_controller.service.access.tokens import ANYONE, signed
from reflectra_controller.service.bodies import Confirmation, check_size, decode, is_light
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

MAX_BYTES_IN_HAND = 128 * 2**20
_QUICK_BYTES = 32_768  # A body this small is parsed sooner than a thread would take it up.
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

Body = TypeVar("Body", bound=BaseModel)
Answer = TypeVar("Answer")


class _Intake:
    """Queueing a command may meet a lock that is held for a write to disk. So one thread does it,
    and commands keep their order."""

    thread = ThreadPoolExecutor(1, "rest-intake")
    latest: Future[Any] | None = None


async def in_turn(call: Callable[..., Answer], *arguments: object, quick: bool = False) -> Answer:
    """A call that is known to be `quick` skips the thread, unless it would overtake another."""
    if quick and (_Intake.latest is None or _Intake.latest.done()):
        return call(*arguments)
    _Intake.latest = called = _Intake.thread.submit(copy_context().run, call, *arguments)
    return await asyncio.wrap_future(called)


async def command(
    queue: Callable[..., Future[Answer]], *arguments: object, quick: bool = False
) -> Answer:
    return await asyncio.wrap_future(await in_turn(queue, *arguments, quick=quick))


async def relayed(ask: Callable[..., Future[str]], *arguments: object) -> Response:
    """JSON that another process works out. Asking for it stays clear of the commands' thread."""
    text = await asyncio.wrap_future(await asyncio.to_thread(ask, *arguments))
    return Response(text, media_type="application/json")


def sender(scope: Scope) -> str:
    way = f"rest {client[0]}" if (client := scope.get("client")) else "rest"
    return signed(scope.get(CALLER, ANYONE).name, way)


async def _who(request: Request) -> str:
    return sender(request.scope)


async def _lease(
    token: Annotated[
        str | None, Header(alias="Reflectra-Lease", description="The token of your lease.")
    ] = None,
) -> str | None:
    return token or None


Who = Annotated[str, Depends(_who)]
Lease = Annotated[str | None, Depends(_lease)]


class _InHand:
    """The bytes of all the bodies that are being received or checked."""

    total = 0


@asynccontextmanager
async def body_of(request: Request) -> AsyncIterator[bytes]:
    check_size(int(request.headers.get("content-length", 0)))
    chunks, size = [], 0
    try:
        async for chunk in request.stream():
            size += len(chunk)
            _InHand.total += len(chunk)
            check_size(size)
            if size > _QUICK_BYTES and _InHand.total > MAX_BYTES_IN_HAND:
                raise Refused("too many large requests are in hand: send it again later")
            chunks.append(chunk)
        payload = b"".join(chunks)
        chunks.clear()
        yield payload
    except ClientDisconnect:
        raise InputError("the request was cut short") from None
    finally:
        _InHand.total -= size


async def read(
    request: Request, model: type[Body], *, required: bool = True, slow: bool = False
) -> Body:
    """Read a body ourselves, so that REST, MQTT and bench files give the same errors.

    A `slow` one may take long to check however small it is, as polygons can.
    """

    def checked() -> Body:
        return parse(model, decode(payload) if required or payload else {})

    async with body_of(request) as payload:
        if len(payload) <= _QUICK_BYTES and not slow:
            return checked()
        if await asyncio.to_thread(is_light, payload):
            return await asyncio.to_thread(checked)
        bench: Bench = request.app.state.bench
        large = await asyncio.wrap_future(bench.check_large(payload, model))
        return await asyncio.to_thread(large.read, model)


def beam_answer(beam: BeamRecord) -> Response:
    """A table may be megabytes, which the framework would write on the event loop in one go."""
    return Response(dumps(beam.plain()), media_type="application/json")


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


def takes(model: type[BaseModel], *, required: bool = True) -> dict[str, Any]:
    media = {"schema": {"$ref": SCHEMAS.format(model=model.__name__)}, "example": EXAMPLES[model]}
    return {"requestBody": {"required": required, "content": {"application/json": media}}}


def textual(media_type: str) -> dict[int | str, dict[str, Any]]:
    return {200: {"content": {media_type: {"schema": {"type": "string"}}}}}
