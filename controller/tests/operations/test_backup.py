"""Backup and restore, through a running service and on a folder."""

import json
import os
import random
import sqlite3
import threading
from contextlib import closing, suppress

import httpx
import pytest

from controller.tests.cli.conftest import reflectra as reflectra
from controller.tests.operations.kept import check_backup, contents, kept_store, rows
from controller.tests.service.peers import LONG_SCAN, Peer, eventually
from reflectra_controller import ServiceError
from reflectra_controller.bench.store import backup_check, files
from reflectra_controller.bench.store.database import Database
from reflectra_controller.service.rest.routes import operations
from reflectra_synthesis.errors import InputError

STORE_FILES = {
    "lock",
    "journal",
    "reflectra.sqlite",
    "reflectra.sqlite-wal",
    "reflectra.sqlite-shm",
}


@pytest.fixture
def quick_check(monkeypatch):
    """The same check, without the second that its process takes to start."""
    monkeypatch.setattr(
        backup_check, "check_backup_in_child", lambda draft, schema, closed: check_backup(draft)
    )


def others_in(folder):
    return {path.name for path in folder.iterdir()} - STORE_FILES


def refusal(client, path):
    with pytest.raises(ServiceError) as refused:
        client.restore(path)
    return refused.value.code, str(refused.value)


def test_a_restore_brings_back_the_backup_moves_nothing_and_loses_nothing(served, tmp_path):
    client = served.client
    seen = client.beams(), client.runs(), client.calibrations(), client.points(1)
    backup = client.backup(tmp_path / "monday.sqlite")

    client.apply("up")
    client.delete("book")
    client.deactivate()
    client.cancel(3)
    later = client.wait(client.scan([0, 1]))
    with Peer(served.mqtt_port, "kept") as peer:
        first = peer.ask("set", id="once", rotation_deg=[40] * 9)
        before = client.set(rotation_deg=[50] * 9)
        switches = sum(served.bench._counters.switches)
        replaced = client.restore(backup)["replaced"]
        peer.send({"id": "once", "action": "set", "rotation_deg": [40] * 9})
        assert peer.await_nth("reply/once", 1) == first

    assert (client.beams(), client.runs(), client.calibrations(), client.points(1)) == seen
    assert client.state() == before | {"calibration": 1}
    assert sum(served.bench._counters.switches) == switches
    assert client.log(1)[0]["action"] == "restore"
    assert others_in(served.data) == {replaced}
    assert len(rows(served.data / replaced, "SELECT * FROM readings WHERE run = 4")) == 2
    assert client.wait(client.scan([0]))["id"] == later["id"] + 1
    assert client.apply("book")["beam"] == "book"


def test_a_name_or_a_number_that_the_backup_uses_otherwise_is_not_confused(
    served, tmp_path, quick_check
):
    """Its calibration 1 has two cells' wires swapped, and its `up` has other settings."""
    client = served.client
    other = kept_store(
        tmp_path / "other",
        change="UPDATE solutions SET solution = json_set(solution, '$.settings[0]', 7);"
        "UPDATE calibrations SET file = json_set(file, '$.source[0]', 2, '$.source[2]', 0);",
    )
    client.follow([(30, 0)])
    tracked = client.state()["settings"]
    held = client.apply("up")["settings"]
    client.restore(other)
    assert (client.state()["beam"], client.state()["settings"]) == (None, held)
    assert client.beam("up")["settings"][0] == 7
    moved = client.apply("up")["settings"]
    assert (moved[0] - moved[1]) % 180 != (held[0] - held[1]) % 180
    client.follow([(30, 0)])
    assert client.state()["settings"] != tracked


def test_a_backup_during_a_run_is_consistent_and_holds_up_neither_it_nor_a_stop(
    served, tmp_path, monkeypatch, reflectra, quick_check
):
    client, copying, go_on = served.client, threading.Event(), threading.Event()
    run = client.start(**LONG_SCAN)

    def points():
        return client.run(run)["points_done"]

    def stall():
        """Called inside the copy's own read of the store."""
        copying.set()
        return not go_on.wait(30)

    def stalling(connection):
        connection.set_progress_handler(stall, 100)
        return 0

    reported = eventually(points)
    assert reflectra("backup", tmp_path / "folder.sqlite", "--data", served.data).status == 0
    assert "run 4 holds the bench" in refusal(client, tmp_path / "folder.sqlite")[1]
    monkeypatch.setattr(files, "size_of", stalling)
    backing_up = threading.Thread(target=client.backup, args=[tmp_path / "rest.sqlite"])
    backing_up.start()
    try:
        assert copying.wait(30)
        begun = points()
        eventually(lambda: points() > begun + 20)
        assert client.stop()["status"] == "stopped"
    finally:
        go_on.set()
        backing_up.join()

    for name in ("folder.sqlite", "rest.sqlite"):
        ((done,),) = rows(tmp_path / name, "SELECT points_done FROM runs WHERE id = 4")
        assert rows(tmp_path / name, "SELECT count(*) FROM readings WHERE run = 4") == [(done,)]
        assert reported <= done <= begun + 1
    assert eventually(lambda: not others_in(served.data))
    assert reflectra("restore", tmp_path / "rest.sqlite", "--url", served.url).status == 0
    assert (client.run(run)["status"], points()) == ("interrupted", done)


def test_a_refused_restore_changes_nothing(served, tmp_path, monkeypatch, reflectra):
    client, store = served.client, served.data / "reflectra.sqlite"
    backup, newer = kept_store(tmp_path / "backup"), tmp_path / "newer"
    kept_store(newer, change="PRAGMA user_version = 99;")
    client.apply("up")
    before = contents(store)

    code, cause = refusal(client, newer)
    assert code == 422 and "newer Reflectra (store version 99" in cause
    monkeypatch.setattr(
        backup_check, "check_backup_in_child", lambda draft, schema, closed: check_backup(draft)
    )
    with client.lease("overnight"):
        answer = httpx.post(f"{served.url}/api/v1/restore", content=backup.read_bytes())
        assert answer.status_code == 409 and "overnight" in answer.json()["error"]
    with files.reader(store) as reading:
        reading.execute("SELECT * FROM runs").fetchall()
        code, cause = refusal(client, backup)
        assert code == 409 and "another program" in cause
    assert refusal(client, store)[0] == 422
    assert "another service" in reflectra("restore", backup, "--data", served.data).err
    assert reflectra("backup", store, "--data", served.data).status == 2

    monkeypatch.setattr(operations, "MAX_BACKUP_BYTES", 1000)
    assert refusal(client, backup)[0] == 413
    unannounced = httpx.post(f"{served.url}/api/v1/restore", content=iter([b"x" * 600] * 2))
    assert unannounced.status_code == 413

    ignored = {"log": None, "held_solutions": None}  # These are written again, in another order.
    assert contents(store) | ignored == before | ignored
    assert client.state()["beam"] == "up" and not others_in(served.data)
    client.play([{"beam": "up"}], dwell_s=3600, repeats=1000)
    monkeypatch.undo()
    assert "sequence 1 holds the bench" in refusal(client, backup)[1]


def test_a_backup_that_would_fill_the_disk_is_refused_and_the_old_file_stays(
    served, tmp_path, monkeypatch
):
    yesterday = served.client.backup(tmp_path / "backup").read_bytes()
    served.client.apply("up")
    monkeypatch.setattr(files, "SPARE_BYTES", 2**60)
    with pytest.raises(ServiceError, match="make room") as refused:
        served.client.backup(tmp_path / "backup")
    assert refused.value.code == 503
    assert (tmp_path / "backup").read_bytes() == yesterday and not others_in(served.data)


@pytest.mark.parametrize("way", ["--url", "--data"])
def test_a_backup_replaces_only_an_earlier_backup(served, tmp_path, reflectra, way):
    source = served.url if way == "--url" else served.data
    store, bench = served.data / "reflectra.sqlite", tmp_path / "mine.toml"
    bench.write_text("format = 1")
    (tmp_path / "link").symlink_to(store)
    Database(tmp_path / "other").close()
    os.mkfifo(tmp_path / "pipe")
    for path, words in [
        (store, "a data folder's store"),
        (served.data / "reflectra.sqlite-wal", "a data folder's store"),
        (served.data / "lock", "a data folder's store"),
        (tmp_path / "link", "a data folder's store"),
        (tmp_path / "other/reflectra.sqlite", "a data folder's store"),
        (bench, "is not a backup"),
        (tmp_path / "pipe", "a device or a pipe"),
    ]:
        result = reflectra("backup", path, way, source)
        assert (result.status, words in result.err) == (2, True), path
    assert bench.read_text() == "format = 1"

    nightly = tmp_path / "reflectra.sqlite"
    nightly.touch()
    for runs in (4, 5):
        served.client.wait(served.client.scan([0]))
        assert reflectra("backup", nightly, way, source).status == 0
        assert rows(nightly, "SELECT count(*) FROM runs") == [(runs,)]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("PRAGMA application_id = 7;", "not a Reflectra store"),
        ("PRAGMA user_version = -1;", "not a Reflectra store"),
        ("PRAGMA user_version = 1;", "its index sqlite_autoindex_codebook_1"),
        ("CREATE TRIGGER t AFTER INSERT ON log BEGIN DELETE FROM log; END;", "its trigger t"),
        ("CREATE VIEW v AS SELECT 1;", "its view v"),
        ("ALTER TABLE log ADD COLUMN more TEXT;", "its table log"),
        ("DELETE FROM runs WHERE id = 1;", "refers to one that runs lacks"),
        ("DELETE FROM readings WHERE point = 2;", "run 1 lacks its points"),
        ("UPDATE readings SET re = 'text';", "readings holds a value of the wrong type"),
        ("UPDATE runs SET status = 'odd';", "runs 1 cannot be read"),
        ("UPDATE solutions SET solution = '{';", "solutions .* cannot be read"),
        ("UPDATE definitions SET name = 'a/b';", "definitions 'a/b'"),
        ("UPDATE calibrations SET file = json_set(file, '$.format', 99);", "upgrade it for 99"),
        ("""UPDATE definitions SET beam_table = '{"mask": "m.csv"}';""", "cannot be named here"),
        ("""UPDATE codebook SET beam_table = '{"phase_deg": "p.csv"}';""", "cannot be named here"),
    ],
)
def test_a_backup_that_is_not_exactly_ours_is_refused(tmp_path, change, cause):
    with pytest.raises(InputError, match=cause):
        check_backup(kept_store(tmp_path / "backup", change=change))


def test_a_cut_file_is_refused_and_no_damage_gets_past_as_another_error(tmp_path):
    path = kept_store(tmp_path / "backup")
    whole, chance = path.read_bytes(), random.Random(1)
    for size in (0, 10, 100, 4096, len(whole) - 4096, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"not a Reflectra backup|damaged or cut short"):
            check_backup(path)
    used = [place for place, byte in enumerate(whole) if byte]
    for place in chance.sample(used, 100):
        path.write_bytes(whole[:place] + chance.randbytes(1) + whole[place + 1 :])
        with suppress(InputError):
            check_backup(path)
            assert len(rows(path, "SELECT 1 FROM readings")) == 41


def test_a_folder_is_restored_whether_it_is_new_sound_or_damaged(tmp_path, reflectra):
    backup, folder = kept_store(tmp_path / "backup", 1), tmp_path / "new/data"
    store, as_given = folder / "reflectra.sqlite", backup.read_bytes()

    def restore():
        result = reflectra("restore", backup, "--data", folder, "--json")
        assert contents(store)["readings"] == contents(backup)["readings"]
        return json.loads(result.out)["replaced"]

    assert restore() is None
    with closing(sqlite3.connect(store)) as connection, connection:
        connection.execute("INSERT INTO commands (id) VALUES ('since')")
    sound = restore()
    for path in (store, folder / sound):
        assert rows(path, "SELECT count(*) FROM commands WHERE id = 'since'") == [(1,)]
    store.write_text("scribbled " * 100)
    assert (folder / restore()).read_text() == "scribbled " * 100
    assert backup.read_bytes() == as_given

    left = folder / ".reflectra-draft-of-a-killed-service"
    left.mkdir()
    Database(folder).close()
    assert not left.exists()


def test_a_restore_into_a_file_is_bad_input(tmp_path, reflectra):
    backup = kept_store(tmp_path / "backup")
    result = reflectra("restore", backup, "--data", backup)
    assert (result.status, "is a file: name a folder" in result.err) == (2, True)


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root can give files away")
def test_after_a_restore_by_root_the_folder_is_still_its_users(tmp_path, reflectra):
    backup, folder = kept_store(tmp_path / "backup"), tmp_path / "data"
    folder.mkdir()
    os.chown(folder, 1234, 5678)
    for files_then in (2, 3):  # the lock and the store, and then the replaced one too
        assert reflectra("restore", backup, "--data", folder).status == 0
        owners = [(path.stat().st_uid, path.stat().st_gid) for path in folder.iterdir()]
        assert owners == [(1234, 5678)] * files_then
