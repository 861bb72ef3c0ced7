"""Calls for whoever looks after the service: its health, its figures, backup and restore."""

import logging
import threading
from concurrent.futures import Future
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from pydantic import Field

from reflectra_controller.backup_file import has_checksum
from reflectra_controller.bench.calls.base import Calls
from reflectra_controller.bench.hardware.worker import Job
from reflectra_controller.bench.messages.records import BenchStatus, Record
from reflectra_controller.bench.metrics import Counters
from reflectra_controller.bench.store.backups import as_backup, carry_over, snapshot, store_errors
from reflectra_controller.bench.store.files import check_room
from reflectra_controller.drafts import draft_in
from reflectra_controller.errors import Refused

logger = logging.getLogger(__name__)


class RestoreRecord(Record):
    replaced: str = Field(description="The file in the data folder that keeps the old store.")


@dataclass(frozen=True)
class Vitals:
    status: BenchStatus
    boards: list[tuple[str, bool, int]]  # each one's name, whether it is connected, its retries
    readings: int
    waiting: int
    synthesis: tuple[int, int]  # jobs that wait, and jobs being solved
    activity: Counters


class OperationCalls(Calls):
    def health(self) -> dict[str, bool]:
        """Whether each part is fit. It waits for no lock."""
        parts = self._parts
        connected = all(board.connected for board in parts.hardware.panel.boards())
        return {
            "boards": connected and not parts.state.facts.fault,
            "store": parts.database.is_writable(),
            "worker": parts.worker.alive,
        }

    def vitals(self) -> Vitals:
        """It waits for no lock."""
        parts, panel = self._parts, self._parts.hardware.panel
        boards = zip(panel.boards(), panel.retries(), strict=True)
        return Vitals(
            parts.state.facts.status,
            [(board.name, board.connected, retries) for board, retries in boards],
            parts.range.readings,
            parts.worker.waiting,
            parts.synthesis_jobs,
            parts.activity,
        )

    def backup(self) -> AbstractContextManager[Path]:
        """A file that holds the whole store, until the block ends. Nothing waits for it."""
        store = self._parts.database.path
        return snapshot(store, store.parent, self._parts.closed.is_set)

    def draft(self, size: int, lease: str | None = None) -> AbstractContextManager[Path]:
        """Where to write a backup of that size for `restore`, unless that would be refused."""
        self._check_idle(lease)
        folder = self._parts.database.path.parent
        with store_errors(f"write in {folder}"):
            check_room(folder, size)
            return draft_in(folder)

    def restore(self, draft: Path, who: str, lease: str | None = None) -> Future[RestoreRecord]:
        """Check the file, which takes a while, and then queue the change. Nothing moves."""
        from reflectra_controller.bench.store.backup_check import check_backup_in_child

        parts = self._parts

        def swap(halt: threading.Event) -> RestoreRecord:
            with parts.leases.admitting(lease), parts.state.lock, store_errors("restore"):
                self._check_idle(lease)
                kept = parts.change_store(draft, lambda: carry_over(store, draft, since))
            logger.warning("%s restored a backup; the old store is kept as %s", who, kept)
            if not verifiable:
                logger.warning("that backup has no checksum, so a changed value would go unseen")
            return RestoreRecord(replaced=kept.name)

        store = parts.database.path
        verifiable = has_checksum(draft)
        check_backup_in_child(draft, parts.closed)
        with store_errors("restore"):
            since = carry_over(store, draft)
        with self._vacant(lease):
            return self._queue(Job(swap), who, "restore")

    def keep_replaced(self, restored: RestoreRecord) -> None:
        """Give the store that `restored` names a checksum. It reads all of that file."""
        as_backup(self._parts.database.path.with_name(restored.replaced))

    def _check_idle(self, lease: str | None) -> None:
        """What is under way was meant for the old store's beams and runs."""
        with self._vacant(lease):
            if self._parts.worker.waiting or self._parts.runs.is_refitting:
                raise Refused("commands are waiting, or a fit is under way: restore after them")
