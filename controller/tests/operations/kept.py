"""The kept stores and their bench, which tests open in place of measuring again."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.bench.store import backup_check
from reflectra_controller.bench.store.schema import MIGRATIONS

STORED = Path(__file__).parents[1] / "stored"
BENCH = STORED / "bench-format-1.toml"
LATEST = len(MIGRATIONS)
BOARDLESS = re.sub(r"\[\[boards]][^[]*", "", BENCH.read_text())  # and so emulated


def kept_store(path, version=LATEST, change=""):
    path.parent.mkdir(exist_ok=True)
    with closing(sqlite3.connect(path)) as store:
        store.executescript((STORED / f"store-{version}.sql").read_text(encoding="utf-8") + change)
    return path


def rows(path, query):
    with closing(sqlite3.connect(path)) as store:
        return store.execute(query).fetchall()


def contents(path):
    """Each table's rows."""
    tables = rows(path, "SELECT name FROM sqlite_master WHERE type = 'table'")
    return {name: rows(path, f"SELECT * FROM {name}") for (name,) in tables}


def check_backup(draft):
    backup_check.check_backup(draft, RunRequest)
