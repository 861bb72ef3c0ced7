"""Checks all of a backup before it is restored, and brings it up to date."""

import json
import sqlite3
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import closing, contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from pydantic import BaseModel, FiniteFloat, TypeAdapter

from reflectra_controller.backup_file import fails_checksum, is_sqlite, remove_checksum
from reflectra_controller.bench.messages.records import CalibrationRecord, LogRecord
from reflectra_controller.bench.store.files import StoreError, size_of
from reflectra_controller.bench.store.runs import run_record
from reflectra_controller.bench.store.schema import MIGRATIONS, upgrade, version_of
from reflectra_controller.errors import Refused
from reflectra_controller.futures import in_thread
from reflectra_synthesis.calibration.file import check_format
from reflectra_synthesis.description.schema import Name, parse
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.pipeline.beam_spec import BeamSpec
from reflectra_synthesis.workers.channel import Channel
from reflectra_synthesis.workers.process import (
    RequestError,
    WorkerExitError,
    WorkerProcess,
    worker_command,
)

_POLL_S = 0.02
_MAX_MESSAGE = 1000  # characters
_BACKUP = "the backup"


class _Solution(BaseModel):
    settings: list[FiniteFloat] | None
    phase_deg: list[float] | list[list[float]]
    report: dict[str, Any]


def _beam_table(text: str) -> None:
    parse(BeamSpec, json.loads(text))  # With no folder given, a file's name is refused.


def _json_of(kind: Any) -> Callable[[str], object]:
    adapter = TypeAdapter(kind)
    return lambda text: adapter.validate_python(json.loads(text))


def _calibration(row: sqlite3.Row) -> None:
    check_format(json.loads(row["file"]))
    report = json.loads(row["report"])
    derived = {"active": False, "report": report, "held_out_error_db": report["held_out_error_db"]}
    CalibrationRecord.model_validate({**row, **derived})


_name, _table = TypeAdapter(Name).validate_python, _json_of(dict[str, Any])
_numbers, _solution = _json_of(list[FiniteFloat]), _json_of(_Solution)
# What reads each value that is not null.
_COLUMNS: dict[str, dict[str, Callable[[str], object]]] = {
    "definitions": {"name": _name, "beam_table": _beam_table},
    "codebook": {"name": _name, "beam_table": _beam_table, "brief": _table, "solution": _solution},
    "solutions": {"solution": _solution},
    "held_solutions": {"refined": _json_of(_Solution | None)},
    "runs": {},  # Its request's schema belongs to the kinds of run, so the caller gives it.
    "run_outlines": {
        "directions": _json_of(list[tuple[FiniteFloat, FiniteFloat]]),
        "frequencies_hz": _numbers,
        "context": _table,
    },
    "run_states": {"settings": _numbers},
    "verifications": {"verdict": _table},
    "commands": {"reply": _table},
}
_ROWS: dict[str, Callable[[sqlite3.Row], object]] = {
    "runs": run_record,
    "calibrations": _calibration,
    "log": lambda row: LogRecord(**row),
}


def check_backup(draft: Path, run_request: type[BaseModel]) -> None:
    """Check a backup's checksum, schema and rows, and upgrade it to the current schema.

    Args:
        draft: A copy of the backup. It is changed in place.
        run_request: The schema that each stored run's request must fit.

    Raises:
        InputError: The file is not a backup, is damaged, or was changed by another program.
        StoreError: The disk failed or is full.
    """
    if not is_sqlite(draft):
        raise InputError("that is not a Reflectra backup: make one with `reflectra backup`")
    if fails_checksum(draft):
        raise _damaged("it does not match its checksum")
    remove_checksum(draft)
    try:
        with closing(sqlite3.connect(draft)) as connection:
            connection.executescript("PRAGMA trusted_schema = OFF; PRAGMA cell_size_check = ON")
            version = version_of(connection, _BACKUP)
            _check_schema(connection, version)
            _check_integrity(connection, draft)
            connection.execute("PRAGMA journal_mode = DELETE").close()
            upgrade(connection, version)
            _check_types(connection)
            connection.row_factory = sqlite3.Row
            _check_rows(connection, run_request)
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            raise StoreError(f"cannot check {_BACKUP}: {error}") from error
        raise _damaged(str(error)) from None
    except UnicodeError:
        raise _damaged("its schema is not text") from None


def check_backup_in_child(
    draft: Path, run_request: type[BaseModel], closed: threading.Event
) -> None:
    """Run `check_backup` in a worker process, since reading long tables would delay a stop.

    Args:
        draft: As for `check_backup`, whose errors this raises too.
        run_request: As for `check_backup`. The worker process imports it by name.
        closed: Set when the service shuts down.

    Raises:
        Refused: `closed` was set before the check had ended.
    """
    schema = f"{run_request.__module__}:{run_request.__name__}"
    with closing(WorkerProcess(worker_command(__name__))) as process:
        checked = in_thread(lambda: process.call([str(draft), schema]))
        while not wait([checked], _POLL_S).done:
            if closed.is_set():
                process.kill()
                wait([checked])
                raise Refused("the service is shutting down")
    try:
        checked.result()
    except InputError as error:
        raise InputError(_printable(str(error))) from None
    except (RequestError, WorkerExitError) as error:
        raise StoreError(_printable(_failure(error))) from None


def main(channel: Channel) -> None:
    """Serve `check_backup_in_child`. A request is the copy's path, and the schema's name."""
    channel.serve(lambda setup: lambda sent: check_backup(Path(sent[0]), resolve_name(sent[1])))


def _failure(error: RequestError | WorkerExitError) -> str:
    if isinstance(error, WorkerExitError):
        return f"the check of {_BACKUP} {error}"
    if error.kind == StoreError.__name__:
        return error.message
    return f"the check of {_BACKUP} failed: {error}"


def _printable(message: str) -> str:
    """A message may quote the backup, so bound its length and replace what UTF-8 cannot hold."""
    return message[:_MAX_MESSAGE].encode(errors="replace").decode()


def _damaged(cause: str) -> InputError:
    return InputError(f"{_BACKUP} is damaged or cut short ({cause[:200]}): take another")


def _schema(connection: sqlite3.Connection) -> set[tuple[object, ...]]:
    return set(connection.execute("SELECT type, name, tbl_name, sql FROM sqlite_master"))


def _check_schema(connection: sqlite3.Connection, version: int) -> None:
    if not version:
        raise InputError(f"{_BACKUP} is empty")
    with closing(sqlite3.connect(":memory:")) as blank:
        blank.executescript("".join(MIGRATIONS[:version]))
        ours = _schema(blank)
    if odd := sorted(f"{kind} {name}"[:80] for kind, name, *_ in _schema(connection) ^ ours):
        raise InputError(
            f"{_BACKUP} was changed by another program: its {odd[0]} is not as in a store of "
            f"version {version}"
        )


def _check_integrity(connection: sqlite3.Connection, draft: Path) -> None:
    if size_of(connection) != draft.stat().st_size:
        raise _damaged("its length is not what its header states")
    if (verdict := connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise _damaged(verdict.rpartition("\n")[2])
    if orphan := connection.execute("PRAGMA foreign_key_check").fetchone():
        raise _damaged(f"a row of {orphan[0]} refers to one that {orphan[2]} lacks")
    for lacking, query in {
        "outline": "SELECT id FROM runs WHERE id NOT IN (SELECT run FROM run_outlines)",
        "points": "SELECT id FROM runs"
        " WHERE points_done > (SELECT count(DISTINCT point) FROM readings WHERE run = runs.id)",
    }.items():
        if run := connection.execute(query).fetchone():
            raise _damaged(f"run {run[0]} lacks its {lacking}")


def _check_types(connection: sqlite3.Connection) -> None:
    """SQLite lets any column hold anything. The names are ours, as the schema was compared."""
    tables = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    for (table,) in connection.execute(tables).fetchall():
        columns = connection.execute("SELECT name, type FROM pragma_table_info(?)", [table])
        wrong = " OR ".join(f"typeof({n}) NOT IN ('null', '{kind.lower()}')" for n, kind in columns)
        if connection.execute(f"SELECT 1 FROM {table} WHERE {wrong}").fetchone():
            raise _damaged(f"{table} holds a value of the wrong type")


def _check_rows(connection: sqlite3.Connection, run_request: type[BaseModel]) -> None:
    columns = _COLUMNS | {"runs": {"request": lambda text: parse(run_request, json.loads(text))}}
    for table in {**columns, **_ROWS}:
        for row in connection.execute(f"SELECT * FROM {table}"):
            with _reading(f"{table} {row[0]!r:.70}"):
                for column, read in columns.get(table, {}).items():
                    if row[column] is not None:
                        read(row[column])
                if table in _ROWS:
                    _ROWS[table](row)


@contextmanager
def _reading(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{_BACKUP}, {place}: {error}") from None
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError):
        raise _damaged(f"{place} cannot be read") from None
