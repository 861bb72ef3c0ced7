"""The `antenna.groups` key: which cells are wired together, and so share one setting."""

import re
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, ValidatorFunctionWrapHandler, WrapValidator

from reflectra_synthesis.description.quantities import MAX_ELEMENTS
from reflectra_synthesis.description.schema import Schema, named_file, parse, suggest
from reflectra_synthesis.formats.tables.table import read_table

_LINES = ("columns", "rows")
_Count = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]


class BlockSpec(Schema):
    """Rectangles of so many columns and rows, counted from the top left."""

    block: Annotated[list[_Count], Field(min_length=2, max_length=2)]


class GroupRow(Schema):
    element: _Count
    group: Annotated[int, Field(ge=0, le=10**9)]


def _first_repeat(rows: list[GroupRow]) -> tuple[int, str] | None:
    """The first row that puts an element in a second group, and what to say about it."""
    seen: dict[int, int] = {}
    for place, row in enumerate(rows):
        if (first := seen.setdefault(row.element, row.group)) != row.group:
            return place, (
                f"element {row.element} is in groups {first} and {row.group}: groups cannot overlap"
            )
    return None


def _read(value: Any, check: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
    if isinstance(value, str) and value not in _LINES:
        if not re.search(r"[./\\]", value):
            raise ValueError(
                f"{value[:40]!r} is not a kind of group, or a file's name; {suggest(value, _LINES)}"
            )
        return _read_file(value, info)
    if not isinstance(value, str | list | dict | BlockSpec):
        raise ValueError(
            'give "columns", "rows", { block = [columns, rows] }, or a table of element and group'
        )
    groups = check(value)
    if isinstance(groups, list) and (repeat := _first_repeat(groups)):
        raise ValueError(repeat[1])
    return groups


def _read_file(name: str, info: ValidationInfo) -> list[GroupRow]:
    columns = list(GroupRow.model_fields)
    table = read_table(named_file(name, info), columns, columns)
    if len(table.lines) > MAX_ELEMENTS:
        raise table.fault(MAX_ELEMENTS, f"it is past the limit of {MAX_ELEMENTS:,} elements")
    rows = []
    for place, record in enumerate(table.records()):
        try:
            rows.append(parse(GroupRow, record))
        except ValueError as error:
            raise table.fault(place, str(error)) from None
    if repeat := _first_repeat(rows):
        raise table.fault(*repeat)
    return rows


GroupsSpec = Annotated[
    Literal["columns", "rows"]
    | BlockSpec
    | Annotated[list[GroupRow], Field(min_length=1, max_length=MAX_ELEMENTS, fail_fast=True)],
    WrapValidator(_read),
]
