"""The SQLite file of a data folder, shared safely between threads."""

import logging
import os
import shutil
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from reflectra_controller.backup_file import STORE, has_checksum, remove_checksum
from reflectra_controller.bench.store.files import (
    SPARE_BYTES,
    FolderLock,
    reader,
    reading_uri,
    recover_restore,
    replace_store,
)
from reflectra_controller.bench.store.files import StoreError as StoreError
from reflectra_controller.bench.store.schema import MIGRATIONS, leave_wal, migrate, version_of
from reflectra_controller.drafts import clear_drafts
from reflectra_controller.errors import Refused
from reflectra_synthesis.errors import InputError

_PROGRAMMING_ERRORS = (
    sqlite3.IntegrityError,
    sqlite3.ProgrammingError,
)  # such as a use after `close`
_WAITING = frozenset({"busy_timeout = 5000", "wal_autocheckpoint = 1000"})  # the usual values
_FLUSHED, _UNFLUSHED = _WAITING | {"synchronous = FULL"}, _WAITING | {"synchronous = NORMAL"}
_AT_ONCE = frozenset({"busy_timeout = 0", "wal_autocheckpoint = 0", "synchronous = NORMAL"})

logger = logging.getLogger(__name__)


class ReadOnlyDatabase:
    """The store at `path`, for a process that does not hold its folder. Use it in a `with`."""

    generation = 0  # The holder checks that it did not replace the store meanwhile.

    def __init__(self, path: Path) -> None:
        self._connection = sqlite3.connect(reading_uri(path), uri=True)
        self._connection.row_factory = sqlite3.Row

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self._connection.close()

    def execute(self, sql: str, *values: object) -> list[sqlite3.Row]:
        """The rows of the query `sql`, with `values` for its parameters."""
        return self._connection.execute(sql, values).fetchall()


class Database:
    def __init__(self, folder: Path) -> None:
        self.path = folder / STORE
        self._lock = threading.RLock()
        self._pragmas: frozenset[str] = frozenset()
        self._failing = False  # from a failure until the next write that works
        self._probing = threading.Lock()
        self.generation = 0  # how often the store has been replaced
        try:
            with ExitStack() as opened:
                folder.mkdir(parents=True, exist_ok=True)
                opened.callback(FolderLock(folder).release)
                clear_drafts(folder)
                recover_restore(self.path)
                self._adopt_backup()
                self._connection = self._connect()
                opened.callback(lambda: self._connection.close())
                self._opened = opened.pop_all()
        except (OSError, sqlite3.Error) as error:
            remedy = "Choose another folder with --data"
            if type(error) is sqlite3.DatabaseError:  # Only damage has no subclass of its own.
                remedy = f"Put a backup in its place with `reflectra restore FILE --data {folder}`"
            raise InputError(f"cannot open {self.path}: {error}. {remedy}") from error

    def transaction(self, *, flush: bool = True) -> AbstractContextManager[sqlite3.Connection]:
        """All of it is on disk when the block ends, or none of it.

        Without `flush` it outlasts a kill at once, and a power cut from the next flush on.
        """
        return self._transaction(_FLUSHED if flush else _UNFLUSHED)

    @contextmanager
    def _transaction(self, pragmas: frozenset[str]) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock:
                with self._connection as connection:
                    self._set(pragmas)
                    changes = connection.total_changes
                    yield connection
                if self._failing and connection.total_changes != changes:
                    self._recovered()
        except sqlite3.Error as error:
            if not (self._failing or isinstance(error, _PROGRAMMING_ERRORS)):
                self._failing = True
                logger.error("the store %s is failing: %s", self.path, error)
            raise StoreError(f"cannot use {self.path}: {error}") from error

    @contextmanager
    def at_once(self) -> Iterator[sqlite3.Connection]:
        """A transaction with no flush or checkpoint. A busy store raises instead of waiting."""
        if not self._lock.acquire(blocking=False):
            raise StoreError(f"{self.path} is busy")
        try:
            with self._transaction(_AT_ONCE) as connection:
                yield connection
        finally:
            self._lock.release()

    def execute(self, sql: str, *values: object) -> list[sqlite3.Row]:
        with self.transaction() as connection:
            return connection.execute(sql, values).fetchall()

    @contextmanager
    def unreplaced(self) -> Iterator[None]:
        """Refuse, when the block ends, if the store was replaced during it."""
        generation = self.generation
        try:
            yield
        finally:
            check_generation(self, generation)

    def is_writable(self) -> bool:
        """It never waits. After a failure it tries a write in the background, for the next call."""
        if self._failing and self._probing.acquire(blocking=False):
            threading.Thread(target=self._probe, name="store-probe", daemon=True).start()
        try:
            has_room = shutil.disk_usage(self.path.parent).free >= SPARE_BYTES
            same = os.path.samestat(self.path.stat(), self._file)
        except OSError:
            return False
        return has_room and same and not self._failing and os.access(self.path, os.W_OK)

    def replace(self, draft: Path, last: Callable[[], object]) -> Path:
        """Make a checked draft the store, and give the file that keeps the old one.

        `last` is called once nothing more can be written to that.
        """
        with self._lock:
            last()
            try:
                leave_wal(self._connection, self.path)
                self.generation += 1
                self._connection.close()
                return replace_store(draft, self.path)
            finally:
                self._connection.close()
                self._failing = True  # unless it opens
                self._pragmas = frozenset()
                self._connection, self._failing = self._connect(), False

    def close(self) -> None:
        with self._lock:
            self._opened.close()

    def _adopt_backup(self) -> None:
        """A backup that was copied into place is about to change, so its checksum must go."""
        if self.path.is_file() and has_checksum(self.path):
            with reader(self.path) as connection:
                version_of(connection, str(self.path))  # A file that is refused stays as it is.
            remove_checksum(self.path)

    def _connect(self) -> sqlite3.Connection:
        with ExitStack() as undo:
            connection = sqlite3.connect(self.path, check_same_thread=False)
            undo.callback(connection.close)
            connection.execute("PRAGMA fullfsync = ON")  # or macOS leaves it in the disk's cache
            migrate(connection, self.path)
            connection.execute("PRAGMA foreign_keys = ON")
            connection.row_factory = sqlite3.Row
            self._file = self.path.stat()  # to notice if another program replaces the file
            undo.pop_all()
        return connection

    def _set(self, pragmas: frozenset[str]) -> None:
        missing, self._pragmas = pragmas - self._pragmas, frozenset()  # in case one fails
        for pragma in missing:
            self._connection.execute(f"PRAGMA {pragma}").close()
        self._pragmas = pragmas

    def _probe(self) -> None:
        try:
            with suppress(StoreError), self._lock:
                self.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")  # It rewrites one page.
                self._recovered()
        finally:
            self._probing.release()

    def _recovered(self) -> None:
        if self._failing:
            self._failing = False
            logger.info("the store %s takes writes again", self.path)


def check_generation(database: Database | ReadOnlyDatabase, generation: int) -> None:
    """Refuse a read of `database` that began in `generation`, if the store was replaced since."""
    if generation != database.generation:
        raise Refused("a backup was restored while this was being read: ask for it again")
