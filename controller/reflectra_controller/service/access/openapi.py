"""Access as the API shows it: the route `/whoami`, and the bearer scheme in OpenAPI."""

from typing import Any

from fastapi import FastAPI, Request
from pydantic import BaseModel, Field

from reflectra_controller.service.access.gate import CALLER, needed_role
from reflectra_controller.service.access.token_file import Role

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
_FAILURE = {"application/json": {"schema": {"$ref": "#/components/schemas/Failure"}}}


class CallerRecord(BaseModel):
    name: str | None = Field(description="The token's name, or null if the service has no tokens.")
    role: Role


def with_access(app: FastAPI) -> FastAPI:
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
