"""The base of every checked table, and errors that name the field and the cause."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    WrapValidator,
    model_validator,
)

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.tables.table import read_table

Keys = tuple[str | int, ...]
ModelT = TypeVar("ModelT", bound=BaseModel)


class Fault(InputError):
    """Bad input at a key, given from the table being checked downward."""

    def __init__(self, path: Sequence[str | int] | str, message: str) -> None:
        self.path: Keys = (path,) if isinstance(path, str) else tuple(path)
        self.message = message
        field = "".join(f"[{key}]" if isinstance(key, int) else f".{key[:80]}" for key in self.path)
        text = f"{field.removeprefix('.')}: {message}" if field else message
        super().__init__(text.encode(errors="backslashreplace").decode())

    def under(self, *keys: str | int) -> "Fault":
        return Fault((*keys, *self.path), self.message)


def suggest(word: str, choices: Iterable[str]) -> str:
    """Point to the nearest right word, or to all of them when none is near."""
    choices = list(choices)
    near = difflib.get_close_matches(word[:80].lower(), choices, n=1, cutoff=0.5)
    if near:
        return f"did you mean {near[0]}?"
    return f"choose from {', '.join(choices[:30])}" if choices else "there are none"


class Schema(BaseModel):
    """A table that refuses unknown keys, NaN, and text where a number belongs."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config.get("extra") == "forbid":
            for key in (key for key in data if key not in cls.model_fields):
                known = [field.alias or name for name, field in cls.model_fields.items()]
                if key not in known:
                    raise Fault(str(key), f"unknown key; {suggest(str(key), known)}")
        return data

    def table(self) -> dict[str, Any]:
        """The table as plain data, with its files' contents in place of their names."""
        return self.model_dump(mode="json", exclude_none=True)

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]


_NAME = re.compile(r"\w([\w .()°-]{0,62}[\w)°])?")


def _check_name(name: str) -> str:
    """A letter may carry combining marks, and a name that has any is composed (Unicode's NFC).

    A name with none stays as it is, even where NFC would change it, as it does an ohm sign:
    stores, data folders and topics already hold such names.
    """
    if _NAME.fullmatch(name):
        return name
    composed = unicodedata.normalize("NFC", name[:1000])
    marked = "".join("\u0300" if unicodedata.category(c)[0] == "M" else c for c in composed)
    if not _NAME.fullmatch(re.sub(r"(?<=\w)\u0300+", lambda marks: "a" * len(marks[0]), marked)):
        raise ValueError(
            f"{name[:80]!r} cannot be a name: use up to 64 letters, digits, spaces and _ - . ( ), "
            "starting and ending with a letter or a digit"
        )
    return composed


Name = Annotated[str, AfterValidator(_check_name), Field(json_schema_extra={"maxLength": 64})]


def parse(model: type[ModelT], data: object, *, folder: Path | None = None) -> ModelT:
    """Check `data`, or raise `Fault`. Only with a `folder` may it name files."""
    try:
        return model.model_validate(data, context={"folder": folder})
    except ValidationError as error:
        raise _first_fault(error, data) from None


def _first_fault(error: ValidationError, data: object) -> Fault:
    """A union fails once for each of its forms; the failure that got furthest is the real one."""
    details = error.errors(include_url=False)[:20]
    faults = [(_fault(dict(detail), data), detail["type"].endswith("_type")) for detail in details]
    first = faults[0][0].path
    rivals = [pair for pair in faults if pair[0].path[: len(first)] == first]
    return max(rivals, key=lambda pair: (len(pair[0].path), not pair[1]))[0]


def _fault(detail: dict[str, Any], data: Any) -> Fault:
    path: list[str | int] = []
    for key in detail["loc"]:  # keep the keys, and drop the names of a union's forms
        if (isinstance(data, dict) and key in data) or (
            isinstance(data, list) and isinstance(key, int)
        ):
            path.append(key)
            data = data[key]
    context, value = detail.get("ctx", {}), detail["input"]
    tag = context.get("discriminator", "").strip("'")
    match detail["type"]:
        case "value_error" if isinstance(context["error"], Fault):
            return context["error"].under(*path)
        case "value_error":
            return Fault(path, str(context["error"]))
        case "missing":
            return Fault([*path, detail["loc"][-1]], "this key is required")
        case "union_tag_invalid" if tag.isidentifier():
            tags = re.findall(r"'([^']*)'", context["expected_tags"])
            return Fault(
                [*path, tag],
                f"unknown {tag} {context['tag'][:40]!r}; " + suggest(context["tag"], tags),
            )
        case "union_tag_not_found" if tag.isidentifier() and isinstance(value, dict):
            for slip in difflib.get_close_matches(tag, map(str, value), n=1):
                return Fault([*path, slip], f"unknown key; did you mean {tag}?")
            return Fault([*path, tag], "this key is required")
        case "model_type" | "model_attributes_type" | "dict_type":
            message = "must be a table of keys and values"
        case _:
            message = re.sub(r"^\w+ should", "must", detail["msg"]).replace(" after validation", "")
    shown = f", not {value!r:.40}" if isinstance(value, str | float | bool) else ""
    if isinstance(value, int) and not shown and value.bit_length() < 64:
        shown = f", not {value}"
    return Fault(path, message + shown)


def named_file(name: str, info: ValidationInfo) -> Path:
    """The file that a bench file names. A request over the network may name none."""
    folder: Path | None = (info.context or {}).get("folder")
    if folder is None:
        raise ValueError("a file cannot be named here: send its data instead")
    return folder / name.replace("\\", "/")


def from_table(columns: Sequence[str], required: Sequence[str] = ()) -> WrapValidator:
    """Let a list of rows be given as the name of a CSV file."""

    def read(value: object, check: Callable[[object], object], info: ValidationInfo) -> object:
        if not isinstance(value, str):
            return check(value)
        table = read_table(named_file(value, info), columns, required)
        rows = table.records()
        try:
            return check(rows)
        except ValidationError as error:
            fault = _first_fault(error, rows)
        if fault.path and isinstance(fault.path[0], int):
            raise table.fault(fault.path[0], str(Fault(fault.path[1:], fault.message)))
        raise InputError(f"{table.path}: {fault}")

    return WrapValidator(read)
