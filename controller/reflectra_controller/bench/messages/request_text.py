"""The text of a request, read as one JSON object."""

import json
import re
from typing import Any

from reflectra_controller.bench.messages.json_text import loads
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.json_keys import without_repeats

MAX_DEPTH = 32
MAX_VALUES = 4_000_000

_SURROGATE_ESCAPE = re.compile(r"\\u[dD][89a-fA-F]")


def json_object(payload: bytes) -> dict[str, Any]:
    """Read a JSON object. NaN and Infinity pass, so that the schema can name their field."""
    if not payload or payload.isspace():
        raise InputError("the request is empty: send a JSON object")
    if sum(map(payload.count, b",[{")) > MAX_VALUES:  # before the time and memory of parsing
        raise InputError(f"the request holds over {MAX_VALUES:,} values")
    try:
        text = payload.decode(json.detect_encoding(payload))
        body = loads(text, object_pairs_hook=without_repeats)
        if not isinstance(body, dict):
            raise InputError("the request must be a JSON object, in braces")
        _check_depth(body)
        if _SURROGATE_ESCAPE.search(text):  # Half a pair could be neither stored nor quoted.
            json.dumps(body, ensure_ascii=False).encode()
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise InputError(f"the request is not valid JSON at {place}: {error.msg}") from None
    except UnicodeError:
        raise InputError("the request is not valid text: send JSON in UTF-8") from None
    except RecursionError:
        raise _too_deep() from None
    except InputError:
        raise
    except ValueError:
        raise InputError("the request holds a number with too many digits") from None
    return body


def _check_depth(body: dict[str, Any]) -> None:
    level: list[Any] = [body]
    for _ in range(MAX_DEPTH):
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, (dict, list))
        ]
        if not level:
            return
    raise _too_deep()


def _too_deep() -> InputError:
    return InputError(f"the request is nested more than {MAX_DEPTH} levels deep")
