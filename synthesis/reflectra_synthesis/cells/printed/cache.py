"""Arrays that take long to compute, kept on disk under a digest of all that they depend on."""

import contextlib
import hashlib
import io
import json
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from platformdirs import user_cache_path

from reflectra_synthesis.arrays import Complexes
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.writing import write_whole

FORMAT = 1  # raise it whenever the solver's results change


def cached(key: object, make: Callable[[], Complexes]) -> Complexes:
    """The array stored under `key`, or else `make()`. A failure to store it is ignored."""
    text = json.dumps([FORMAT, key], default=lambda array: np.round(array, 12).tolist())
    folder = Path(os.environ.get("REFLECTRA_CACHE") or user_cache_path("reflectra")) / "cells"
    path = folder / f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.bin"
    with contextlib.suppress(OSError, ValueError, EOFError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return np.asarray(np.load(io.BytesIO(stored[32:]), allow_pickle=False))
    array, buffer = make(), io.BytesIO()
    np.save(buffer, array, allow_pickle=False)
    with contextlib.suppress(OSError, InputError):
        folder.mkdir(parents=True, exist_ok=True)
        write_whole(path, hashlib.sha256(buffer.getvalue()).digest() + buffer.getvalue())
    return array
