"""The bench-file keys that name a user's function or command."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from reflectra_controller.instruments.spec import (
    Timeout,
)
from reflectra_controller.instruments.user_calls import FunctionCall, ProgramCall, UserCall
from reflectra_synthesis.description.schema import Fault, Schema


def _function_name(name: str) -> str:
    if not re.fullmatch(r"(.+\.py|\w+(\.\w+)*):\w+(\.\w+)*", name):
        raise ValueError('write "file.py:function" or "module:function"')
    return name


FunctionName = Annotated[str, AfterValidator(_function_name)]
Arguments = Annotated[list[str], Field(min_length=1)]


class UserCodeSpec(Schema):
    """Runs the user's code, so it is taken only from a file on this computer."""

    _folder: Path

    timeout_s: Timeout = 60.0

    @model_validator(mode="after")
    def _only_from_a_file(self, info: ValidationInfo) -> Self:
        if not hasattr(self, "_folder"):
            folder = (info.context or {}).get("folder")
            if folder is None:
                raise Fault("driver", "a function or a command can be named only in a bench file")
            self._folder = Path(folder).absolute()
        return self

    def _call(self, what: str | list[str]) -> UserCall:
        if isinstance(what, str):
            return FunctionCall(what, self._folder, self.timeout_s)
        return ProgramCall(what, self._folder, self.timeout_s)
