"""The commands that are moving the bench, kept in a file so that a crash cannot hide them."""

import json
import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel, Field

from reflectra_controller.bench.messages.records import RunRecord, StateRecord
from reflectra_controller.bench.store.log import Log
from reflectra_controller.errors import Halted

JOURNAL = "journal"
CUT_OFF = "the service went down before this was known to have finished"
_FORMAT = 1
_FLUSH_S = 0.1
_YEAR_3000_S = 3.25e10

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class JournalEntry:
    """A command, in the words of the log."""

    who: str
    action: str
    subject: str | None = None


class _Line(BaseModel):
    format: int = Field(le=_FORMAT)
    begun: list[tuple[str, str, str | None, float]]  # an entry's fields, and its Unix time


class Journal:
    """What it holds at the next start goes into the log as cut off. No method raises.

    It is apart from the store, so that a switch waits for no other writer and for no flush. One
    write replaces the file's first line, and the rest of the file means nothing. That write
    outlasts a kill at once, and a power cut once it has stood for two `_FLUSH_S`.

    Args:
        folder: The data folder, whose lock the caller holds.
        log: Takes the entries.
    """

    def __init__(self, folder: Path, log: Log) -> None:
        self._path, self._log = folder / JOURNAL, log
        self._lock = threading.Lock()
        self._begun: dict[JournalEntry, float] = {}
        self._runs: dict[int, JournalEntry] = {}
        self._writes = 0
        self._failing = False
        self._closed = threading.Event()
        self._file: int | None = None
        self._recover()
        self._write()
        self._flusher = threading.Thread(target=self._flush, name="journal", daemon=True)
        self._flusher.start()

    def begin(self, entry: JournalEntry) -> None:
        """Note a command before its first byte is sent.

        Args:
            entry: What the log will say if the service dies before `end`.
        """
        with self._lock:
            self._begun[entry] = time.time()
            self._write()

    def end(self, entry: JournalEntry) -> None:
        """Forget a command.

        Args:
            entry: One that the log now accounts for. It need not have begun.
        """
        with self._lock:
            if self._begun.pop(entry, None) is not None:
                self._write()

    def log(self, entry: JournalEntry, error: BaseException | None = None) -> None:
        """Add a command to the log, and only then forget it. This waits for the disk.

        Args:
            entry: The command. It need not have begun.
            error: Why it failed, if it did.
        """
        self._log.add(entry.who, entry.action, entry.subject, error)
        self.end(entry)

    @contextmanager
    def during(self, entry: JournalEntry) -> Iterator[None]:
        """Note a command for the length of a block.

        Args:
            entry: One that was logged when it was accepted.
        """
        self.begin(entry)
        try:
            yield
        finally:
            self.end(entry)

    def on_record(self, record: StateRecord | RunRecord) -> None:
        """Note each run while it runs.

        Args:
            record: As the state announces it. A run is announced before it moves anything.
        """
        if not isinstance(record, RunRecord):
            return
        if record.status != "running":
            if entry := self._runs.pop(record.id, None):
                self.end(entry)
        elif record.id not in self._runs:
            self._runs[record.id] = JournalEntry(record.who, "run", str(record.id))
            self.begin(self._runs[record.id])

    def close(self) -> None:
        """Remove the file, unless a command has yet to reach the log."""
        with self._lock:
            self._closed.set()
            file, self._file = self._file, None
        self._flusher.join()
        if file is not None:
            with suppress(OSError):
                os.close(file)
                if not self._begun:
                    self._path.unlink()

    def _recover(self) -> None:
        try:
            line = self._path.read_bytes().partition(b"\n")[0]
            begun = _Line.model_validate_json(line).begun if line else []
        except FileNotFoundError:
            return
        except (OSError, ValueError):
            logger.error("%s cannot be read, so the log may lack the last command", self._path)
            return
        for who, action, subject, time_s in begun:
            logger.warning("%s by %s was cut off", f"{action} {subject or ''}".strip(), who)
            began_s = time_s if 0 <= time_s < _YEAR_3000_S else None
            self._log.add(who, action, subject, Halted(CUT_OFF), time_s=began_s)

    def _write(self) -> None:
        if self._closed.is_set():
            return
        begun = [(e.who, e.action, e.subject, time_s) for e, time_s in self._begun.items()]
        line = json.dumps({"format": _FORMAT, "begun": begun}).encode() + b"\n"
        try:
            if self._file is None:
                flags = os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0)
                self._file = os.open(self._path, flags, 0o644)
            os.lseek(self._file, 0, os.SEEK_SET)
            os.write(self._file, line)
        except OSError as error:
            if not self._failing:
                logger.error("cannot write %s, so a crash would go unlogged: %s", self._path, error)
            self._failing = True
        else:
            self._failing = False
            self._writes += 1

    def _flush(self) -> None:
        """Only a line that has stood for a while is flushed, so a stream of switches meets none."""
        seen = flushed = 0
        while not self._closed.wait(_FLUSH_S):
            if flushed != seen == self._writes and (file := self._file) is not None:
                with suppress(OSError):
                    os.fsync(file)
                flushed = seen
            seen = self._writes
