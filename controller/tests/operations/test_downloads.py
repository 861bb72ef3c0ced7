"""Downloads are streamed, and one that breaks off is an error that leaves no short file."""

import json
import socket
import threading
import tracemalloc

import pytest

from controller.tests.cli.conftest import reflectra as reflectra
from controller.tests.operations.kept import kept_store, rows
from controller.tests.service.peers import eventually
from reflectra_controller.bench.store import backup_check, files
from reflectra_controller.errors import Refused

CSV = b"state,element,phase_deg\n1,1,0\n"


def drafts(served):
    return list(served.data.glob(".reflectra-draft-*"))


def restore(served, tmp_path, monkeypatch):
    monkeypatch.setattr(
        backup_check,
        "check_backup_in_child",
        lambda draft, schema, closed: backup_check.check_backup(draft, schema),
    )
    served.client.restore(kept_store(tmp_path / "backup"))


def test_the_states_are_those_in_the_store(served, tmp_path, reflectra):
    stored = rows(
        served.data / "reflectra.sqlite",
        "SELECT state + 1, key + 1, value FROM run_states, json_each(settings) WHERE run = 2",
    )
    states = served.client.states(2)
    assert len({state for state, _, _ in stored}) > 10
    assert [(row["state"], row["element"], row["rotation_deg"]) for row in states] == stored
    assert [row["phase_deg"] for row in states] == [2 * turn % 360 for _, _, turn in stored]

    command = "export", 2, "--states", "--url", served.url
    assert reflectra(*command, "--json").out == json.dumps(states) + "\n"
    saved = reflectra(*command, "--csv", tmp_path / "s.csv", "--json")
    assert json.loads(saved.out)["rows"] == len(stored)
    assert reflectra(*command).out == (tmp_path / "s.csv").read_text()


def test_states_come_one_at_a_time(served):
    assert {piece.count("\n") for piece in served.bench.stream_states(2)} == {1, 9}


def test_a_calibration_file_is_sent_without_being_held(served):
    size = 2**24
    served.bench._database.execute("UPDATE calibrations SET file = printf('%.*c', ?, 'x')", size)
    tracemalloc.start()
    try:
        with served.http.stream("GET", "calibrations/1/file") as answer:
            assert sum(piece.count(b"x") for piece in answer.iter_bytes()) == size
        assert tracemalloc.get_traced_memory()[1] < size / 4
    finally:
        tracemalloc.stop()
    with served.http.stream("GET", "calibrations/1/file") as abandoned:
        assert abandoned.headers["content-length"] == str(size)
    assert eventually(lambda: not drafts(served))


@pytest.mark.parametrize("call", ["points_csv", "stream_states"])
def test_a_restore_breaks_off_a_stream_of_the_old_store(served, tmp_path, monkeypatch, call):
    pieces = getattr(served.bench, call)(2)
    next(pieces)
    restore(served, tmp_path, monkeypatch)
    with pytest.raises(Refused, match="a backup was restored"):
        next(pieces)


def test_an_export_leaves_no_draft_and_is_refused_after_a_restore(served, tmp_path, monkeypatch):
    for route, status in [("runs/1/export.mat", 200), ("runs/1/export.grd", 422)]:
        assert served.http.get(route).status_code == status
    write = served.bench._predictor.file

    def restore_first(*job, **arguments):
        restore(served, tmp_path, monkeypatch)
        return write(*job, **arguments)

    monkeypatch.setattr(served.bench._predictor, "file", restore_first)
    assert "a backup was restored" in served.http.get("runs/1/export.mat").json()["error"]
    assert eventually(lambda: not drafts(served))


def test_a_full_disk_refuses_a_draft_and_still_gives_the_csv(served, monkeypatch):
    monkeypatch.setattr(files, "SPARE_BYTES", 2**60)
    routes = "calibrations/1/file", "runs/2/points.csv", "runs/2/states.csv"
    assert [served.http.get(route).status_code for route in routes] == [503, 200, 200]


@pytest.mark.parametrize(
    "answer",
    [
        b"Transfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n" % (len(CSV), CSV),
        b"Content-Length: 1000\r\n\r\n" + CSV,
    ],
    ids=["chunked", "sized"],
)
@pytest.mark.parametrize(
    ("command", "media"),
    [
        ("export 1", "text/csv"),
        ("export 1 --json", "text/csv"),
        ("export 1 old.csv", "text/csv"),
        ("export 1 --states --csv old.csv", "text/csv"),
        ("export 1 old.mat", "application/x-matlab-data"),
        ("calibration export 1 old.csv", "text/csv"),
        ("beams export left old.csv", "text/csv"),
        ("backup old.sqlite", "application/vnd.sqlite3"),
    ],
)
def test_a_download_that_breaks_off_fails_and_keeps_the_old_file(
    tmp_path, monkeypatch, reflectra, command, media, answer
):
    def serve():
        with listener.accept()[0] as connection:
            connection.recv(2**16)
            connection.sendall(
                b"HTTP/1.1 200 OK\r\nContent-Type: %b\r\n%b" % (media.encode(), answer)
            )

    monkeypatch.chdir(tmp_path)
    old = dict.fromkeys(("old.csv", "old.mat", "old.sqlite"), b"SQLite format 3\0")
    for name, content in old.items():
        (tmp_path / name).write_bytes(content)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        done = reflectra(*command.split(), "--url", f"127.0.0.1:{listener.getsockname()[1]}")
    assert (done.status, "did not finish its answer" in done.err) == (1, True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == old
