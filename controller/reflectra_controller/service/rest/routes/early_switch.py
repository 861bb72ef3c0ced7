"""Starts a switch when its request arrives, before FastAPI routes it and resolves its parameters.

`benchmarks/latency.py` measures the time that this saves.
"""

import re
from contextlib import suppress

from starlette.types import ASGIApp, Receive, Scope, Send

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.messages.records import StateRecord
from reflectra_controller.service.rest.intake import Intake
from reflectra_controller.service.rest.routes.parameters import sender

_APPLY = re.compile(r"/api/v1/beams/([^/]+)/apply")
_RESULT = "reflectra.early_result"


def with_early_switch(app: ASGIApp, bench: Bench, intake: Intake) -> ASGIApp:
    """Wrap `app`, which still writes the response: its route calls `early_result`."""

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") == "POST" and (found := _APPLY.fullmatch(scope["path"])):
            lease = None
            with suppress(StopIteration):
                token = next(value for key, value in scope["headers"] if key == b"reflectra-lease")
                lease = token.decode("latin-1") or None
            try:
                scope[_RESULT] = await switch(bench, intake, found[1], sender(scope), lease)
            except Exception as error:
                scope[_RESULT] = error
        await app(scope, receive, send)

    return serve


async def switch(
    bench: Bench, intake: Intake, beam: str, who: str, lease: str | None
) -> StateRecord:
    """Apply a beam, and return the state once the cells have settled."""
    return await intake.command(bench.apply, beam, who, lease, quick=bench.applies_at_once(beam))


def early_result(scope: Scope) -> StateRecord | None:
    """Return or raise the result of the request's switch. None means that none was started."""
    result: StateRecord | Exception | None = scope.get(_RESULT)
    if isinstance(result, Exception):
        raise result
    return result
