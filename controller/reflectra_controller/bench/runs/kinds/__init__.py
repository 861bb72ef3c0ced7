"""The kinds of run, one file for each, and the request that may be of any of them."""

import operator
from functools import reduce
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, RootModel, model_validator

from reflectra_controller.bench.messages.requests import KindRequest
from reflectra_controller.bench.runs.kind import RunKind

# Each is "file:class". The OpenAPI description and error messages list them in this order.
_CLASSES = (
    "scan:ScanRun",
    "calibration:CalibrationRun",
    "verify:VerifyRun",
    "refine:RefineRun",
    "maximize:MaximizeRun",
    "rank:RankRun",
)

KINDS: dict[str, type[RunKind]] = {
    kind.request.model_fields["kind"].default: kind
    for kind in (resolve_name(f"{__name__}.{name}") for name in _CLASSES)
}

if TYPE_CHECKING:  # A type checker cannot follow a union that is built at run time.
    _AnyRequest = KindRequest
else:
    _AnyRequest = reduce(operator.or_, (kind.request for kind in KINDS.values()))


class RunRequest(RootModel[Annotated[_AnyRequest, Field(discriminator="kind")]]):
    """A run of any kind. Without `kind`, it is a scan."""

    @model_validator(mode="before")
    @classmethod
    def _scan_by_default(cls, data: Any) -> Any:
        return {"kind": "scan"} | data if isinstance(data, dict) else data
