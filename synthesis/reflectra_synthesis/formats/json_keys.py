"""JSON objects that name each key once, since a parser would silently keep only the last."""

from typing import Any

from reflectra_synthesis.errors import InputError


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An object's `pairs` as a dict, refusing a repeated key. For `object_pairs_hook`."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise InputError(f"the key {key[:64]!r} is given twice")
        table[key] = value
    return table
