"""The files beside a store: its lock, whole copies, and those kept when it is replaced."""

import filecmp
import logging
import os
import shutil
import sqlite3
import time
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from reflectra_controller.backup_file import add_checksum
from reflectra_controller.drafts import draft_in, flush_folder, move_into_place
from reflectra_controller.errors import BenchError, Refused

SPARE_BYTES = 16 * 2**20  # of the disk, which a copy must leave for a run's readings
_OUTGOING = ".reflectra-outgoing"  # the old store, during a restore
_JOURNALS = ("-wal", "-shm", "-journal")  # Of closed stores, only one that would not open has any.

logger = logging.getLogger(__name__)


class StoreError(BenchError):
    """The store could not be read or written."""


def check_room(folder: Path, size: int) -> None:
    if (free := shutil.disk_usage(folder).free) < size + SPARE_BYTES:
        raise StoreError(
            f"the disk of {folder} has {free // 2**20:,} MiB free, and this needs "
            f"{(size + SPARE_BYTES) // 2**20:,}: make room there"
        )


def reading_uri(path: Path) -> str:
    return f"{path.resolve().as_uri()}?mode=ro"


def reader(path: Path) -> closing[sqlite3.Connection]:
    """A connection of its own, which neither waits for a writer nor holds one up."""
    return closing(sqlite3.connect(reading_uri(path), uri=True))


def size_of(connection: sqlite3.Connection) -> int:
    query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    return int(connection.execute(query).fetchone()[0])


def copy_store(connection: sqlite3.Connection, draft: Path) -> None:
    """The store as it was at one moment, in one file with a checksum and no journal."""
    check_room(draft.parent, size_of(connection))
    connection.execute("VACUUM INTO CAST(? AS TEXT)", [os.fsencode(draft.absolute())])
    add_checksum(draft)


def kept_name(folder: Path, stem: str, time_s: float | None = None) -> Path:
    """A name in `folder` that no file has: `stem`, and the Unix time `time_s` or the present."""
    stem += time.strftime("-%Y%m%dT%H%M%SZ", time.gmtime(time_s))
    names = (folder / f"{stem}{f'-{n}' * (n > 1)}.sqlite" for n in count(1))
    return next(name for name in names if not name.exists())


def replace_store(draft: Path, path: Path) -> Path:
    """Keep a closed store under another name, and put the draft in its place.

    A kill at any moment leaves one of the two there, and `recover_restore` does the rest. The old
    store gets its dated name only once it is no longer the store. It is linked, since a stop would
    have to wait for a copy.
    """
    outgoing = path.with_name(_OUTGOING)
    recover_restore(path)
    try:
        os.link(path, outgoing)
    except OSError:  # FAT has no links
        with draft_in(path.parent) as copy:
            shutil.copyfile(path, copy)
            move_into_place(copy, outgoing)
    try:
        _move_journals(path, outgoing)
        flush_folder(path.parent)
        move_into_place(draft, path)
    except OSError:
        recover_restore(path)
        raise
    return _keep(outgoing)


def recover_restore(path: Path) -> None:
    """Finish or undo a `replace_store` that was cut off.

    Args:
        path: The store. It must be closed, and the caller must hold its folder's lock.
    """
    outgoing = path.with_name(_OUTGOING)
    if outgoing.exists():
        if path.exists() and (outgoing.samefile(path) or filecmp.cmp(outgoing, path, False)):
            _move_journals(outgoing, path)
            outgoing.unlink()
        else:
            logger.warning("a restore was cut off; the old store is kept as %s", _keep(outgoing))
    # An earlier release could leave such a link, which changes whenever the store does.
    for kept in path.parent.glob("replaced-*.sqlite") if path.exists() else ():
        if not (kept.is_symlink() or path.is_symlink()) and kept.samefile(path):
            kept.unlink()
            logger.warning("%s is removed: it was a second name of the store, and no copy", kept)


def _keep(outgoing: Path) -> Path:
    """The name holds the time of the link, so a second try finds the journals that were moved."""
    kept = kept_name(outgoing.parent, "replaced", outgoing.stat().st_ctime)
    _move_journals(outgoing, kept)
    outgoing.rename(kept)
    flush_folder(kept.parent)
    return kept


def _move_journals(source: Path, destination: Path) -> None:
    for ending in _JOURNALS:
        with suppress(FileNotFoundError):
            Path(f"{source}{ending}").replace(f"{destination}{ending}")


class FolderLock:
    """An operating-system lock, which ends with its process however that ends.

    An exclusive transaction on an empty database gives the same lock on every platform.
    """

    def __init__(self, folder: Path) -> None:
        self._holder = sqlite3.connect(
            folder / "lock", timeout=0, isolation_level=None, check_same_thread=False
        )
        try:
            self._holder.execute("PRAGMA journal_mode = OFF")
            self._holder.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            self._holder.close()
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise Refused(
                f"another service is using {folder}, or `reflectra codebook` or `restore` is: "
                "stop it, or choose another folder with --data"
            ) from None

    def __enter__(self) -> None:
        pass

    def __exit__(self, *details: object) -> None:
        self.release()

    def release(self) -> None:
        self._holder.close()
