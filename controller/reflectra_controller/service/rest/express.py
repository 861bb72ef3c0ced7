"""Starts a switch as soon as its request arrives, ahead of the web framework's own work."""

import re
from contextlib import suppress
from typing import Any

from starlette.types import ASGIApp, Receive, Scope, Send

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.messages.records import StateRecord
from reflectra_controller.service.rest.routes.asking import command, sender

_APPLY = re.compile(r"/api/v1/beams/([^/]+)/apply")
_OUTCOME = "reflectra.outcome"


def express(app: ASGIApp, bench: Bench) -> ASGIApp:
    """The application still gives the answer, which its route takes from `outcome`."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "POST" and (found := _APPLY.fullmatch(scope["path"])):
            name, lease = found[1], None
            with suppress(StopIteration):
                token = next(value for key, value in scope["headers"] if key == b"reflectra-lease")
                lease = token.decode("latin-1") or None
            try:
                scope[_OUTCOME] = await command(
                    bench.apply, name, sender(scope), lease, quick=bench.applies_at_once(name)
                )
            except Exception as error:
                scope[_OUTCOME] = error
        await app(scope, receive, send)

    return serve


def outcome(scope: Any) -> StateRecord | None:
    """What came of the request's switch, or None if it did not come this way."""
    found: StateRecord | Exception | None = scope.get(_OUTCOME)
    if isinstance(found, Exception):
        raise found
    return found
