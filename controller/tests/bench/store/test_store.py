"""The data folder: its lock, its version, and the memory of commands."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from reflectra_controller.bench.store import commands
from reflectra_controller.bench.store.database import Database
from reflectra_controller.errors import Refused
from reflectra_synthesis.errors import InputError

HOLDER = """
import pathlib, sys
from reflectra_controller.bench.store.database import Database
database = Database(pathlib.Path(sys.argv[1]))
print(flush=True)
sys.stdin.read()
"""


def test_a_folder_serves_one_process_and_a_kill_frees_it(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()
        with pytest.raises(Refused, match="another service"):
            Database(tmp_path)
        holder.kill()
    with closing(Database(tmp_path)), pytest.raises(Refused, match="another service"):
        Database(tmp_path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [("PRAGMA user_version = 999", "newer"), ("PRAGMA application_id = 7", "not a Reflectra")],
)
def test_a_store_it_cannot_read_is_refused_and_left_alone(tmp_path, change, cause):
    with closing(Database(tmp_path)) as database:
        database.execute(change)
    before = database.path.read_bytes()
    with pytest.raises(InputError, match=cause):
        Database(tmp_path)
    assert database.path.read_bytes() == before


def test_a_damaged_file_or_a_folder_that_is_a_file_is_named(tmp_path):
    (tmp_path / "reflectra.sqlite").write_text("notes " * 100)
    for folder, remedy in [(tmp_path, "restore"), (tmp_path / "reflectra.sqlite", "another")]:
        with pytest.raises(InputError, match=rf"cannot open .*reflectra\.sqlite.* {remedy} "):
            Database(folder)


def test_a_new_store_is_marked_and_versioned(tmp_path):
    Database(tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "reflectra.sqlite")) as plain:
        marks = ("application_id", "user_version", "journal_mode")
        found = [plain.execute(f"PRAGMA {mark}").fetchone()[0] for mark in marks]
    assert found == [0x52666C63, 3, "wal"]


def test_a_command_keeps_its_first_reply_across_a_restart(tmp_path):
    with closing(Database(tmp_path)) as database:
        seen = commands.CommandStore(database)
        assert seen.claim("a'; --") and seen.claim("cut off")
        seen.record("a'; --", {"ok": True})
        seen.record("a'; --", {"ok": False})
    with closing(Database(tmp_path)) as database:
        seen = commands.CommandStore(database)
        assert not seen.claim("a'; --") and not seen.claim("cut off")
        assert (seen.reply("a'; --"), seen.reply("cut off")) == ({"ok": True}, None)


def test_only_the_oldest_commands_are_forgotten(tmp_path, monkeypatch):
    monkeypatch.setattr(commands, "REMEMBERED", 3)
    with closing(Database(tmp_path)) as database:
        seen = commands.CommandStore(database)
        fresh = []
        for name in "abcdbcda":
            fresh.append(seen.claim(name))
            seen.record(name, {})
        assert fresh == [True] * 4 + [False] * 3 + [True]


def test_a_claim_at_once_never_waits_and_leaves_other_writes_durable(tmp_path):
    def settings(transaction):
        with transaction as connection:
            names = ("synchronous", "busy_timeout", "wal_autocheckpoint")
            return [connection.execute(f"PRAGMA {name}").fetchone()[0] for name in names]

    with closing(Database(tmp_path)) as database, closing(sqlite3.connect(database.path)) as other:
        seen = commands.CommandStore(database)
        assert [seen.claim_at_once("a"), seen.claim_at_once("a")] == [True, False]
        other.execute("BEGIN IMMEDIATE")
        assert seen.claim_at_once("b") is None
        other.rollback()
        assert settings(database.at_once()) == [1, 0, 0]  # 1 is NORMAL, and 2 is FULL
        assert settings(database.transaction()) == [2, 5000, 1000]
        assert settings(database.transaction(flush=False)) == [1, 5000, 1000]
        assert seen.claim_at_once("b")
