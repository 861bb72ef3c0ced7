"""The headers that make an HTTP command safe to delay or repeat: its id, deadline and time sent."""

import asyncio
import hashlib
import json
import logging
import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.hardware.deadlines import arrived, due_by, next_turn
from reflectra_controller.bench.store.database import StoreError
from reflectra_controller.errors import BenchError, Halted
from reflectra_controller.service.access.gate import CALLER
from reflectra_controller.service.access.tokens import ANYONE
from reflectra_controller.service.messages import CUT_OFF, MAX_ID, checked_id, failure
from reflectra_controller.service.rest.intake import Intake
from reflectra_synthesis.errors import InputError

ID, DEADLINE, SENT = "Reflectra-Id", "Reflectra-Deadline", "Reflectra-Sent"
_STOP = "/api/v1/stop"
_BAD_INPUT = (413, 422)
_KEPT_ANSWERS = 1000  # in memory: of stops, and those that the store could not take
_CLOCK = "A Unix time in seconds on the service's clock, which `Reflectra-Time` gives. "
_DESCRIPTIONS = {
    ID: ({"type": "string", "maxLength": MAX_ID}, "A repeat gets the first answer, and no more."),
    DEADLINE: ({"type": "number"}, f"{_CLOCK}After it, the command is refused."),
    SENT: ({"type": "number"}, f"{_CLOCK}If a stop has come since, the command is refused."),
}

StoredResponse = dict[str, Any]  # `status`, and the JSON text of the `body`

logger = logging.getLogger(__name__)


class CommandHeaders:
    """Numbers requests as they arrive, obeys a command's headers, and adds `Reflectra-Time`.

    Args:
        app: What carries the commands out.
        bench: Remembers the ids and the latest stop.
        intake: Keeps commands in order while their ids are stored.
    """

    def __init__(self, app: ASGIApp, bench: Bench, intake: Intake) -> None:
        self._app, self._bench, self._intake = app, bench, intake
        self._answers: dict[str, asyncio.Future[StoredResponse]] = {}  # those that the store lacks

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_time(message: Message) -> None:
            if message["type"] == "http.response.start":
                now = (b"reflectra-time", b"%.6f" % time.time())
                message = {**message, "headers": [*message.get("headers", ()), now]}
            await send(message)

        with arrived(next_turn()):
            if scope["method"] in ("GET", "HEAD"):
                await self._app(scope, receive, send_with_time)
                return
            headers, key = dict(scope["headers"]), None
            try:
                key = _key(scope, headers)
            except InputError as error:
                if scope["path"] != _STOP:  # A stray header must not keep the bench moving.
                    await _send(_refusal(error), send_with_time)
                    return
            if key is None:
                await self._call_if_in_time(scope, headers, receive, send_with_time)
            else:
                await self._call_once(key, scope, headers, receive, send_with_time)

    async def _call_if_in_time(
        self, scope: Scope, headers: dict[bytes, bytes], receive: Receive, send: Send
    ) -> None:
        with ExitStack() as stack:
            try:
                if scope["path"] != _STOP:
                    if (sent_s := _time_s(headers, SENT)) is not None:
                        self._bench.check_not_stopped_since(sent_s)
                    if (deadline_s := _time_s(headers, DEADLINE)) is not None:
                        stack.enter_context(due_by(deadline_s))
            except (InputError, BenchError) as error:
                await _send(_refusal(error), send)
                return
            await self._app(scope, receive, send)

    async def _call_once(
        self, key: str, scope: Scope, headers: dict[bytes, bytes], receive: Receive, send: Send
    ) -> None:
        """A stop never waits for the disk, so its id stays in memory."""
        if first := self._answers.get(key):
            await _send(await asyncio.shield(first), send)
            return
        first = self._answers[key] = asyncio.get_running_loop().create_future()
        commands, stored = self._bench.commands, scope["path"] != _STOP
        status, pieces = 0, []

        async def send_and_record(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            pieces.append(message.get("body", b""))
            if message["type"] == "http.response.body" and not message.get("more_body"):
                first.set_result({"status": status, "body": b"".join(pieces).decode()})
                if status in _BAD_INPUT:  # before the sender can correct it and retry
                    await self._store(key, commands.release)
            await send(message)

        try:
            if stored and not await self._intake.in_order(self._claim, key):
                first.set_result(await asyncio.to_thread(self._recall, key))
                del self._answers[key]
                await _send(first.result(), send)
                return
            await self._call_if_in_time(scope, headers, receive, send_and_record)
        finally:
            if not first.done():
                first.set_result(_refusal(Halted(CUT_OFF)))
            elif stored and status and status not in _BAD_INPUT:
                await self._store(key, lambda key: commands.record(key, first.result()))
            if len(self._answers) > _KEPT_ANSWERS:
                answered = [old for old, answer in self._answers.items() if answer.done()]
                for old in answered[:-_KEPT_ANSWERS]:
                    del self._answers[old]

    def _claim(self, key: str) -> bool:
        """A store that is busy or full delays no command: the id then waits in memory."""
        claimed = self._bench.commands.claim_at_once(key)
        return not self._bench.commands.knows(key) if claimed is None else claimed

    def _recall(self, key: str) -> StoredResponse:
        try:
            return self._bench.commands.reply(key) or _refusal(Halted(CUT_OFF))
        except StoreError as error:
            return _refusal(error)

    async def _store(self, key: str, write: Callable[[str], None]) -> None:
        try:
            await asyncio.to_thread(write, key)
        except StoreError as error:
            logger.warning("a command's id is kept only until the service ends: %s", error)
        else:
            self._answers.pop(key, None)


def describe_command_headers(document: dict[str, Any], refusal: dict[str, Any]) -> None:
    """Add the headers to every command of an OpenAPI document.

    Args:
        document: It is changed in place.
        refusal: How an answer with status 409 is described.
    """
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            if method == "get":
                continue
            operation["responses"].setdefault("409", refusal)
            operation.setdefault("parameters", []).extend(
                {"name": name, "in": "header", "schema": schema, "description": description}
                for name, (schema, description) in _DESCRIPTIONS.items()
                if path != _STOP or name == ID
            )


def _key(scope: Scope, headers: dict[bytes, bytes]) -> str | None:
    """An id counts for one token and one route. No MQTT id has a slash, so none can collide."""
    if not (given := headers.get(ID.lower().encode())):
        return None
    id = checked_id(given.decode("latin-1"), ID)
    whole = json.dumps([scope.get(CALLER, ANYONE).name, scope["method"], scope["path"], id])
    return f"rest/{hashlib.sha256(whole.encode()).hexdigest()}"


def _time_s(headers: dict[bytes, bytes], name: str) -> float | None:
    if (given := headers.get(name.lower().encode())) is None:
        return None
    with suppress(ValueError):
        if math.isfinite(time_s := float(given)):
            return time_s
    raise InputError(f"{name}: give a Unix time in seconds, as in the header Reflectra-Time")


def _refusal(error: Exception) -> StoredResponse:
    described = failure(error)
    return {"status": described.code, "body": described.model_dump_json()}


async def _send(answer: StoredResponse, send: Send) -> None:
    body = answer["body"].encode()
    headers = [(b"content-type", b"application/json"), (b"content-length", b"%d" % len(body))]
    start = {"status": answer["status"], "headers": headers if body else []}
    await send({"type": "http.response.start", **start})
    await send({"type": "http.response.body", "body": body})
