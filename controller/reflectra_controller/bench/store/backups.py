"""Copying a store into one file, and putting such a file back."""

import logging
import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from reflectra_controller.backup_file import STORE, add_checksum, check_destination, is_sqlite
from reflectra_controller.bench.store.files import (
    FolderLock,
    StoreError,
    check_room,
    copy_store,
    reader,
    reading_uri,
    recover_restore,
    replace_store,
)
from reflectra_controller.bench.store.schema import leave_wal, version_of
from reflectra_controller.drafts import draft_in, flush, move_into_place
from reflectra_synthesis.errors import InputError

_SQLITE_STEPS = 100_000  # of SQLite's, between checks of whether a copy is still wanted
_UNANSWERED = 1000  # the latest commands, whose replies may come while a backup is made ready

logger = logging.getLogger(__name__)


@contextmanager
def store_errors(doing: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise StoreError(f"cannot {doing}: {getattr(error, 'strerror', None) or error}") from error


@contextmanager
def snapshot(
    store: Path, folder: Path, is_cancelled: Callable[[], bool] | None = None
) -> Iterator[Path]:
    """A copy in `folder`, until the block ends. A service may be writing to the store."""
    with draft_in(folder) as draft:
        with store_errors(f"copy {store}"), reader(store) as connection:
            if not version_of(connection, str(store)):
                raise InputError(f"{store} is empty, so there is nothing to back up")
            connection.set_progress_handler(is_cancelled, _SQLITE_STEPS)
            copy_store(connection, draft)
        yield draft


def back_up_folder(folder: Path, path: Path) -> None:
    store = folder / STORE
    if not store.is_file():
        raise InputError(f"{folder} is not a data folder: it has no {STORE}")
    check_destination(path, folder)
    path = path.resolve()
    with snapshot(store, path.parent) as draft:
        move_into_place(draft, path)


def restore_folder(path: Path, folder: Path, check: Callable[[Path], None]) -> Path | None:
    """With no service. Gives the file that keeps the old store, which may well be damaged."""
    store = folder / STORE
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    if Path(f"{path}-wal").exists():
        raise InputError(
            f"{path} is a store in use, not a backup: make one with `reflectra backup`"
        )
    if folder.is_file():
        raise InputError(f"--data {folder} is a file: name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    with store_errors(f"restore into {folder}"), FolderLock(folder), draft_in(folder) as draft:
        _copy_owner(folder / "lock", store)
        check_room(folder, path.stat().st_size)
        shutil.copyfile(path, draft)
        check(draft)
        recover_restore(store)
        _copy_owner(draft, store)
        if not store.exists():
            for ending in ("-wal", "-shm"):  # They would be taken for the new store's.
                Path(f"{store}{ending}").unlink(missing_ok=True)
            move_into_place(draft, store)
            return None
        try:
            carry_over(store, draft)
        except sqlite3.Error as error:
            logger.warning("the command ids in %s are lost, as it is damaged: %s", store, error)
        sound = False
        with closing(sqlite3.connect(store)) as old, suppress(sqlite3.Error):
            leave_wal(old, store)
            sound = True
        kept = replace_store(draft, store)
        return as_backup(kept) if sound else kept


def as_backup(kept: Path) -> Path:
    """Give the replaced store `kept` a checksum, if possible. The restore stands either way."""
    try:
        if is_sqlite(kept):
            add_checksum(kept)
    except OSError as error:
        logger.warning("%s has no checksum: %s", kept, error)
    return kept


def _copy_owner(path: Path, store: Path) -> None:
    """After sudo, the owner of the store, or else of its folder, must still be able to write."""
    if os.name == "posix" and os.geteuid() == 0:
        facts = (store if store.exists() else store.parent).stat()
        os.chown(path, facts.st_uid, facts.st_gid, follow_symlinks=False)


def carry_over(store: Path, draft: Path, since: int | None = None) -> int:
    """Give the draft the store's command ids, and its counts of runs and calibrations.

    So no command acts twice, and no number is given out twice. Most of it can be done while the
    store is in use: the result is the `since` of a second, short call.
    """
    with closing(sqlite3.connect(draft.absolute().as_uri(), uri=True)) as connection:
        connection.execute("ATTACH ? AS old", [reading_uri(store)])
        with connection:
            connection.execute("BEGIN")
            query = "SELECT coalesce(max(number), 0) FROM old.commands"
            (latest,) = connection.execute(query).fetchone()
            if since is None:  # They become the newest, and so are the last to be forgotten.
                connection.execute(
                    "DELETE FROM main.commands WHERE id IN (SELECT id FROM old.commands)"
                )
            connection.execute(
                "INSERT INTO main.commands (id, reply)"
                " SELECT id, reply FROM old.commands WHERE number > ? ORDER BY number"
                " ON CONFLICT (id) DO UPDATE SET reply = excluded.reply",
                [since or 0],
            )
            counts = connection.execute(
                "SELECT name, max(seq) FROM (SELECT * FROM main.sqlite_sequence"
                " UNION ALL SELECT * FROM old.sqlite_sequence) GROUP BY name"
            ).fetchall()
            connection.execute("DELETE FROM main.sqlite_sequence")
            connection.executemany("INSERT INTO main.sqlite_sequence VALUES (?, ?)", counts)
    flush(draft)
    return int(latest) - _UNANSWERED
