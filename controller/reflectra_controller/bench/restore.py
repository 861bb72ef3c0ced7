"""Backup and restore while the bench is being served."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import AbstractContextManager
from pathlib import Path

from pydantic import Field

from reflectra_controller.backup_file import has_checksum
from reflectra_controller.bench.hardware.dispatch import Dispatcher
from reflectra_controller.bench.hardware.state import BenchState
from reflectra_controller.bench.hardware.worker import Job, Worker
from reflectra_controller.bench.leases import Leases
from reflectra_controller.bench.messages.records import Record
from reflectra_controller.bench.runs.engine import RunEngine
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.bench.store import backup_check
from reflectra_controller.bench.store.backups import as_backup, carry_over, snapshot, store_errors
from reflectra_controller.bench.store.database import Database
from reflectra_controller.bench.store.files import check_room
from reflectra_controller.drafts import draft_in
from reflectra_controller.errors import Refused

logger = logging.getLogger(__name__)


class RestoreRecord(Record):
    replaced: str = Field(description="The file in the data folder that keeps the old store.")


class Maintenance:
    """Any thread may call this. Nothing moves.

    `replace_store` does `Database.replace`, and has every part read the new store. It is called on
    the worker's thread, with the state locked. `closed` is set when the bench closes.
    """

    def __init__(
        self,
        database: Database,
        state: BenchState,
        leases: Leases,
        dispatcher: Dispatcher,
        worker: Worker,
        engine: RunEngine,
        replace_store: Callable[[Path, Callable[[], object]], Path],
        closed: threading.Event,
    ) -> None:
        self._database = database
        self._state = state
        self._leases = leases
        self._dispatcher = dispatcher
        self._worker = worker
        self._engine = engine
        self._replace_store = replace_store
        self._closed = closed

    def backup(self) -> AbstractContextManager[Path]:
        """A file that holds the whole store, until the block ends. Nothing waits for it."""
        store = self._database.path
        return snapshot(store, store.parent, self._closed.is_set)

    def draft(self, size: int, lease: str | None = None) -> AbstractContextManager[Path]:
        """Where to write a backup for `restore`, unless that would be refused.

        Args:
            size: The backup's size in bytes.
            lease: The token of the sender's lease, if it holds one.
        """
        self._check_idle(lease)
        folder = self._database.path.parent
        with store_errors(f"write in {folder}"):
            check_room(folder, size)
            return draft_in(folder)

    def restore(self, draft: Path, who: str, lease: str | None = None) -> Future[RestoreRecord]:
        """Check a backup, which takes a while, and then queue the change of store.

        Args:
            draft: The backup, written where `draft` said. It becomes the store.
            who: The sender, for the log.
            lease: The token of the sender's lease, if it holds one.
        """

        def swap(halt: threading.Event) -> RestoreRecord:
            with self._leases.admitting(lease), self._state.lock, store_errors("restore"):
                self._check_idle(lease)
                kept = self._replace_store(draft, lambda: carry_over(store, draft, since))
            logger.warning("%s restored a backup; the old store is kept as %s", who, kept)
            if not verifiable:
                logger.warning("that backup has no checksum, so a changed value would go unseen")
            return RestoreRecord(replaced=kept.name)

        store = self._database.path
        verifiable = has_checksum(draft)
        backup_check.check_backup_in_child(draft, RunRequest, self._closed)
        with store_errors("restore"):
            since = carry_over(store, draft)
        with self._dispatcher.vacant(lease):
            return self._dispatcher.submit(Job(swap), who, "restore")

    def keep_replaced(self, restored: RestoreRecord) -> None:
        """Give the old store a checksum, so that it is a backup. This reads all of that file.

        Args:
            restored: What `restore` answered.
        """
        as_backup(self._database.path.with_name(restored.replaced))

    def _check_idle(self, lease: str | None) -> None:
        """What is under way was meant for the old store's beams and runs."""
        with self._dispatcher.vacant(lease):
            if self._worker.waiting or self._engine.is_refitting:
                raise Refused("commands are waiting, or a fit is under way: restore after them")
