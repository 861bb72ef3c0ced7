"""JSON of any size, written and read in short steps.

One call of `json.dumps` or `json.loads` holds the interpreter's lock from start to end, and a stop
would have to wait for it.
"""

import base64
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

_STEP_ITEMS = 1000
_STEP_CHARACTERS = 3 * 2**16  # a multiple of 3, so that pieces of base 64 join up
_NESTED = (dict, list, tuple, np.ndarray, bytes, memoryview)


class _WrittenList(list[Any]):
    text: str


class _WrittenDict(dict[str, Any]):
    text: str


def loads(text: str, **hooks: Any) -> Any:
    """Other threads get their turn at each number of a long text."""
    if len(text) > _STEP_CHARACTERS:
        hooks |= {"parse_float": lambda word: float(word), "parse_int": lambda word: int(word)}
    return json.loads(text, **hooks)


def written(text: str) -> Any:
    """The value of `text`, whose keys are sorted. It must not change, as it keeps that text."""
    value = loads(text)
    if not isinstance(value, list | dict):
        return value
    kept = _WrittenList(value) if isinstance(value, list) else _WrittenDict(value)
    kept.text = text
    return kept


def dumps(value: object, *, sort_keys: bool = False) -> str:
    return "".join(pieces(value, sort_keys=sort_keys))


def pieces(value: object, *, sort_keys: bool = False) -> Iterator[str]:
    """The text of `json.dumps`. An array becomes lists, and bytes become base 64."""
    if isinstance(value, _WrittenList | _WrittenDict):
        yield from _cut(value.text)
    elif isinstance(value, bytes | memoryview):
        yield '"'
        yield from (base64.b64encode(part).decode() for part in _cut(value))
        yield '"'
    elif isinstance(value, str) and len(value) > _STEP_CHARACTERS:
        yield '"'
        yield from (json.dumps(part)[1:-1] for part in _cut(value))
        yield '"'
    elif isinstance(value, dict):
        yield "{"
        for place, key in enumerate(sorted(value) if sort_keys else value):
            yield f"{', ' if place else ''}{json.dumps(str(key))}: "
            yield from pieces(value[key], sort_keys=sort_keys)
        yield "}"
    elif isinstance(value, list | tuple | np.ndarray):
        yield "["
        yield from _items(value, sort_keys)
        yield "]"
    else:
        yield json.dumps(value)


def _items(items: Any, sort_keys: bool) -> Iterator[str]:
    for start in range(0, len(items), _STEP_ITEMS):
        part = items[start : start + _STEP_ITEMS]
        if isinstance(part, np.ndarray) and part.size <= 4 * _STEP_ITEMS:
            yield f"{', ' if start else ''}{json.dumps(part.tolist())[1:-1]}"
        elif all(map(_is_small, part)):
            yield f"{', ' if start else ''}{json.dumps(part, sort_keys=sort_keys)[1:-1]}"
        else:
            for place, item in enumerate(part, start):
                yield ", " if place else ""
                yield from pieces(item, sort_keys=sort_keys)


def _is_small(item: Any) -> bool:
    """A plain value, or a row of a few."""
    if not isinstance(item, dict | list):
        return not isinstance(item, _NESTED)
    values = item.values() if isinstance(item, dict) else item
    return len(item) <= 16 and not any(isinstance(value, _NESTED) for value in values)


def _cut(whole: Any) -> Iterator[Any]:
    starts = range(0, len(whole), _STEP_CHARACTERS)
    return (whole[start : start + _STEP_CHARACTERS] for start in starts)
