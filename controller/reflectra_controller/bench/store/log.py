"""The log of who did what, and when."""

import logging
import time

from reflectra_controller.bench.messages.records import LogRecord
from reflectra_controller.bench.messages.signal import Signal
from reflectra_controller.bench.store.database import Database, StoreError

KEPT_ENTRIES = 100_000
SERVICE = "service"  # the sender of what nobody asked for
_TRIM_EVERY = 100
_MAX_TEXT = 1000

logger = logging.getLogger(__name__)


class Log:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.changed = Signal()

    def add(
        self,
        who: str,
        action: str,
        subject: str | None = None,
        error: BaseException | str | None = None,
        *,
        time_s: float | None = None,
    ) -> None:
        """Never raises: a full disk must not fail a stop, or a switch that has happened.

        Args:
            who: The sender.
            action: What was asked.
            subject: A beam's name or a run's id.
            error: Why it failed, if it did.
            time_s: The entry's Unix time in seconds, if not now.
        """
        cause = None if error is None else str(error)[:_MAX_TEXT]
        logger.debug("%s: %s %s%s", who, action, subject or "", f" ({cause})" if cause else "")
        try:
            with self._database.transaction() as connection:
                number = connection.execute(
                    "INSERT INTO log (time, who, action, subject, error) VALUES (?, ?, ?, ?, ?)",
                    (time_s or time.time(), who, action, subject, cause),
                ).lastrowid
                if number and number % _TRIM_EVERY == 0:
                    connection.execute("DELETE FROM log WHERE id <= ?", [number - KEPT_ENTRIES])
        except StoreError as failure:
            logger.error("%s by %r is missing from the log: %s", action, who, failure)
        else:
            self.changed.emit()

    def fail_run(self, run_id: int, cause: str) -> None:
        """Put `cause` on the entry that last started or resumed run `run_id`. It never raises."""
        try:
            self._database.execute(
                "UPDATE log SET error = ? WHERE id ="
                " (SELECT max(id) FROM log WHERE action IN ('run', 'resume') AND subject = ?)",
                *(cause[:_MAX_TEXT], str(run_id)),
            )
        except StoreError as failure:
            logger.error("the failure of run %d is missing from the log: %s", run_id, failure)
        else:
            self.changed.emit()

    def latest(self, limit: int = 100) -> list[LogRecord]:
        """The latest entries, newest first.

        Args:
            limit: The most entries to give.
        """
        rows = self._database.execute("SELECT * FROM log ORDER BY id DESC LIMIT ?", max(limit, 0))
        return [LogRecord(**row) for row in rows]
