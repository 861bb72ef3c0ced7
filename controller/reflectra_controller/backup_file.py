"""A backup file, as the store and the client write it: its checksum, and where it may go.

Bytes 72 to 91 of an SQLite file are reserved: SQLite writes zeros there, and never reads them. A
backup holds in them the first 20 bytes of its SHA-256, taken with zeros in that place. So it needs
no separate mark that could be damaged or cut off: only 20 zeros mean that a file has no checksum.
"""

import hashlib
import os
from pathlib import Path

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.formats.writing import check_writable

STORE = "reflectra.sqlite"
_OWN_FILES = ("lock", STORE, f"{STORE}-wal", f"{STORE}-shm", f"{STORE}-journal")
_MAGIC = b"SQLite format 3\0"
_START, _END = 72, 92
_NONE = bytes(_END - _START)
_PIECE_BYTES = 2**18


def is_sqlite(path: Path) -> bool:
    """Whether the file at `path` begins as a database does."""
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def has_checksum(path: Path) -> bool:
    """Whether the file at `path` is a database that states a checksum, right or wrong."""
    return is_sqlite(path) and any(_stated(path))


def fails_checksum(path: Path) -> bool:
    """Whether the file at `path` states a checksum, and has changed since that was added."""
    return has_checksum(path) and _stated(path) != _computed(path)


def add_checksum(path: Path) -> None:
    """Give a checksum to the database at `path`, which no connection may have open."""
    _write(path, _computed(path))


def remove_checksum(path: Path) -> None:
    """Clear the checksum of the closed database at `path`, which is about to be changed."""
    if has_checksum(path):
        _write(path, _NONE)


def _stated(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_END)[_START:]


def _computed(path: Path) -> bytes:
    with path.open("rb") as file:
        found = hashlib.sha256(file.read(_END)[:_START] + _NONE)
        while piece := file.read(_PIECE_BYTES):
            found.update(piece)
    return found.digest()[: len(_NONE)]


def _write(path: Path, checksum: bytes) -> None:
    with path.open("rb+", buffering=0) as file:
        file.seek(_START)
        file.write(checksum)
        os.fsync(file.fileno())


def check_destination(path: Path, source: Path | None = None) -> None:
    """A backup may replace an earlier one, but neither a store nor a file of another kind."""
    check_writable(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a device or a pipe: name a file")
    real = path.resolve()
    in_data = (real.parent / "lock").is_file() or (source and real.parent == source.resolve())
    if in_data and real.name in _OWN_FILES:
        raise InputError(f"{path} belongs to a data folder's store: choose another name")
    if path.exists() and path.stat().st_size and not is_sqlite(path):
        raise InputError(f"{path} exists, and is not a backup: name the file to write")
