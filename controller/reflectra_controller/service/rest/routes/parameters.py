"""Parameters that several routes take: the page of a list, the sender, and the lease."""

from typing import Annotated

from fastapi import Depends, Header, Query, Request
from starlette.types import Scope

from reflectra_controller.service.access.gate import CALLER
from reflectra_controller.service.access.tokens import ANYONE, log_name

MAX_LISTED = 100_000

After = Annotated[int, Query(ge=0, description="How many entries to skip.")]
Limit = Annotated[
    int | None, Query(ge=1, le=MAX_LISTED, description="The most to give. By default, all.")
]


def sender(scope: Scope) -> str:
    """Who sent the request, as the bench's log records it."""
    channel = f"rest {client[0]}" if (client := scope.get("client")) else "rest"
    return log_name(scope.get(CALLER, ANYONE).name, channel)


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
