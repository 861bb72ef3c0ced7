"""A damaged backup is refused, and a restore that is killed leaves whole, separate files."""

import hashlib
import os
import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from controller.tests.cli.conftest import reflectra as reflectra
from controller.tests.operations.kept import check_backup, contents, kept_store, rows
from reflectra_controller import ServiceError
from reflectra_controller.bench.store import files
from reflectra_controller.bench.store.backups import back_up_folder, restore_folder
from reflectra_controller.bench.store.database import Database
from reflectra_synthesis.errors import InputError

# It replaces a store, and dies just after the given number of changes to the folder's names.
KILLED = """
import os, sys
from pathlib import Path
from reflectra_controller.bench.store.files import replace_store

folder, left, links = Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "True"

def dying(call):
    def counted(*arguments):
        global left
        call(*arguments)
        if not (left := left - 1):
            os._exit(9)
    return counted

def no_link(*paths):
    raise PermissionError

os.rename, os.replace = dying(os.rename), dying(os.replace)
os.link = dying(os.link) if links else no_link
replace_store(folder.parent / "draft", folder / "reflectra.sqlite")
"""


def states_its_sha256(path):
    whole = path.read_bytes()
    return whole[72:92] == hashlib.sha256(whole[:72] + bytes(20) + whole[92:]).digest()[:20]


def flipped(whole, bit):
    changed = bytearray(whole)
    changed[bit // 8] ^= 1 << bit % 8
    return changed


@pytest.fixture
def backup(tmp_path):
    kept_store(tmp_path / "source/reflectra.sqlite")
    back_up_folder(tmp_path / "source", tmp_path / "backup")
    return tmp_path / "backup"


def test_a_backup_is_a_sound_database_that_states_its_sha256(backup, tmp_path):
    assert rows(backup, "PRAGMA integrity_check") == [("ok",)]
    assert contents(backup) == contents(tmp_path / "source/reflectra.sqlite")
    assert states_its_sha256(backup)


def test_every_flipped_bit_cut_and_addition_is_refused(backup):
    whole, chance = backup.read_bytes(), random.Random(1)
    bits = [*range(8 * 100), *chance.sample(range(8 * len(whole)), 200), 8 * len(whole) - 1]
    sizes = [*range(101), *range(4096, len(whole), 4096), len(whole) - 1]
    damaged = [(flipped(whole, n) for n in bits), (whole[:n] for n in sizes), [whole + b"\0"]]
    for content in (content for kind in damaged for content in kind):
        backup.write_bytes(content)
        with pytest.raises(InputError, match=r"not a Reflectra backup|damaged or cut short"):
            check_backup(backup)


def test_a_changed_setting_is_refused_by_the_service_and_on_a_folder(served, tmp_path, reflectra):
    backup = served.client.backup(tmp_path / "backup")
    whole = backup.read_bytes()
    digit = whole.index(b'"settings": [') + len(b'"settings": [')
    (tmp_path / "changed").write_bytes(flipped(whole, 8 * digit))
    for way in (("--url", served.url), ("--data", tmp_path / "new")):
        done = reflectra("restore", tmp_path / "changed", *way)
        assert (done.status, "does not match its checksum" in done.err) == (2, True)
    assert not list(tmp_path.glob("*/replaced-*")) + list(tmp_path.glob("new/*.sqlite"))
    assert states_its_sha256(served.data / served.client.restore(backup)["replaced"])


def test_a_backup_that_arrives_damaged_does_not_replace_the_last(served, tmp_path, monkeypatch):
    def add_then_damage(path):
        add(path)
        path.write_bytes(flipped(path.read_bytes(), 50_000))

    add, last = files.add_checksum, served.client.backup(tmp_path / "backup").read_bytes()
    monkeypatch.setattr(files, "add_checksum", add_then_damage)
    with pytest.raises(ServiceError, match="arrived damaged"):
        served.client.backup(tmp_path / "backup")
    assert (tmp_path / "backup").read_bytes() == last


def test_only_a_backup_with_no_checksum_is_restored_with_a_warning(backup, tmp_path, reflectra):
    for path, warned in [(kept_store(tmp_path / "earlier"), True), (backup, False)]:
        done = reflectra("restore", path, "--data", tmp_path / "data")
        assert (done.status, "has no checksum" in done.err) == (0, warned)


def test_kept_stores_have_a_checksum_and_a_store_in_use_has_none(backup, tmp_path):
    store = kept_store(tmp_path / "data/reflectra.sqlite", 1)
    Database(store.parent).close()
    (migrated,) = store.parent.glob("version-1-*")
    replaced = restore_folder(backup, store.parent, check_backup)
    assert states_its_sha256(migrated) and states_its_sha256(replaced)
    assert store.read_bytes()[72:92] == bytes(20)
    shutil.copyfile(replaced, store)
    Database(store.parent).close()
    assert store.read_bytes()[72:92] == bytes(20)


@pytest.mark.parametrize("links", [True, False])
def test_a_kill_at_each_step_of_a_restore_loses_nothing_and_leaves_no_link(tmp_path, links):
    """The old store's last row is only in its write-ahead log."""
    old = kept_store(tmp_path / "old/reflectra.sqlite")
    marked, outcomes = "SELECT id FROM commands WHERE id IN ('old', 'new')", []
    with closing(sqlite3.connect(old)) as connection:
        connection.executescript(
            "PRAGMA journal_mode = WAL; INSERT INTO commands (id) VALUES ('old')"
        )
        for step in range(1, 20):
            folder = shutil.copytree(old.parent, tmp_path / f"{step}/data")
            kept_store(folder.parent / "draft", change="INSERT INTO commands (id) VALUES ('new');")
            status = subprocess.call([sys.executable, "-c", KILLED, folder, str(step), str(links)])
            store = folder / "reflectra.sqlite"
            assert store.exists() and not any(map(store.samefile, folder.glob("replaced-*")))
            Database(folder).close()
            found = [rows(path, marked) for path in (store, *folder.glob("replaced-*.sqlite"))]
            assert found in ([[("old",)]], [[("new",)], [("old",)]])
            assert store.stat().st_nlink == 1 and not list(folder.glob(".*"))
            outcomes.append((status, len(found)))
            if not status:
                break
    assert set(outcomes) == {(9, 1), (9, 2), (0, 2)}


def test_a_link_that_an_earlier_release_left_is_removed_and_a_copy_is_kept(tmp_path):
    store = kept_store(tmp_path / "reflectra.sqlite")
    os.link(store, tmp_path / "replaced-20260101T000000Z.sqlite")
    copy = shutil.copyfile(store, tmp_path / "replaced-20260102T000000Z.sqlite")
    Database(tmp_path).close()
    assert list(tmp_path.glob("replaced-*")) == [copy]
    assert contents(store) == contents(copy)
