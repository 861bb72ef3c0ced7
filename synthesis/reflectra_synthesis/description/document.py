"""Bench files: TOML, checked against a schema, with errors that name the line."""

import bisect
import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from reflectra_synthesis.description.schema import Fault, Keys, ModelT, parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.text import read_text

MAX_BENCH_BYTES = 16 * 2**20


def read_document(path: Path, model: type[ModelT], *, ignore: Collection[str] = ()) -> ModelT:
    """Read a bench file, without the top-level keys in `ignore`."""
    text = read_text(path, MAX_BENCH_BYTES)
    try:
        data = tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: it is nested too deeply") from None
    data = {key: value for key, value in data.items() if key not in ignore}
    data.setdefault("name", re.sub(r"[^\w .-]+", "-", path.stem)[:64].strip(" .-") or "bench")
    with faults_in(path, text):
        return parse(model, data, folder=path.parent)


@contextmanager
def faults_in(path: Path, text: str | None = None) -> Iterator[None]:
    """Give a fault at one of a bench file's keys the file's name and the line."""
    try:
        yield
    except Fault as fault:
        line = _line_of(text or read_text(path, MAX_BENCH_BYTES), fault.path)
        raise InputError(f"{path}, line {line}: {fault}" if line else f"{path}: {fault}") from None


def _line_of(text: str, keys: Keys) -> int | None:
    """The line of a key, or of the nearest table above a missing one.

    tomllib keeps no positions, so this finds the shortest start of the file that has the key.
    """
    lines = text.split("\n")
    depth = _depth(text, keys)
    if depth == 0:
        return None
    counts = range(len(lines) + 1)
    return bisect.bisect_left(counts, depth, key=lambda n: _depth("\n".join(lines[:n]), keys))


def _depth(start: str, keys: Keys) -> int:
    """How many of the keys the start of a file reaches, once its open brackets are closed."""
    for closing in ("", "]", "]]", "]}", "]}]", "]]}]"):
        try:
            data: Any = tomllib.loads(f"{start}\n{closing}")
        except tomllib.TOMLDecodeError:
            continue
        for depth, key in enumerate(keys):
            try:
                data = data[key]
            except (LookupError, TypeError):
                return depth
        return len(keys)
    return 0
