"""Programs written against a release keep working, and the files that it saved still open."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from controller.tests.operations.kept import contents
from controller.tests.released.declared import CLOSED
from controller.tests.released.record import TOKEN, surface
from controller.tests.service.peers import Served
from reflectra_controller import Client, ServiceError
from reflectra_controller.service.access.policy import Access
from reflectra_controller.service.access.tokens import Tokens

HERE = Path(__file__).parent
ROOT = HERE.parents[2]
RELEASES = sorted(path.parent for path in HERE.glob("*/surface.txt"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def broken_promises(released, current):
    """The facts that are gone, and the demands that are new."""
    dropped = {fact for fact in released - current if " requires " not in fact or CLOSED in fact}
    demanded = {
        fact
        for fact in current - released
        if " requires " in fact and f"{fact.partition(' requires ')[0]} {CLOSED}" in released
    }
    return sorted(dropped | demanded)


@pytest.mark.parametrize(
    ("added", "removed", "broken"),
    [
        ({"f(): b = 1"}, set(), []),
        ({"g() requires a", f"g() {CLOSED}"}, set(), []),
        (set(), {"f() requires a"}, []),
        ({"f() requires b"}, set(), ["f() requires b"]),
        ({"f(): c = 2"}, {"f(): c = 1"}, ["f(): c = 1"]),
        (set(), {f"f() {CLOSED}"}, [f"f() {CLOSED}"]),
    ],
)
def test_an_addition_passes_and_a_removal_or_a_change_fails(added, removed, broken):
    released = {f"f() {CLOSED}", "f() requires a", "f(): c = 1"}
    assert broken_promises(released, released - removed | added) == broken


def test_all_that_each_release_offered_is_still_offered(tmp_path):
    current = surface(tmp_path)
    assert "021a55c" in [release.name for release in RELEASES]
    for release in RELEASES:
        released = set((release / "surface.txt").read_text(encoding="utf-8").splitlines())
        assert broken_promises(released, current) == []


def check_contents(bench, release):
    """What `record.save_files` left in the store is all there, and still of this bench."""
    assert bench.state()["calibration"] == 1
    assert [(run["kind"], run["status"]) for run in bench.runs()] == [
        ("calibration", "done"),
        ("scan", "done"),
    ]
    assert bench.run(1)["note"] == "20° left"
    assert max(bench.points(1), key=lambda point: point["db"])["theta_deg"] == -20
    assert len(bench.states(1)) == 9
    assert bench.calibration_file(1) == (release / "calibration.json").read_text()
    assert bench.apply("up")["beam"] == "up"
    assert bench.beam("up")["calibration"] == 1
    assert bench.wait(bench.verify())["result"]["holds"]
    assert bench.fit(2)["id"] == 2


@each_release
def test_its_store_opens_whole(release, tmp_path):
    (tmp_path / "data").mkdir()
    store = Path(shutil.copy(release / "store.sqlite", tmp_path / "data/reflectra.sqlite"))
    before = contents(store)
    with Served(tmp_path, text=(release / "bench.toml").read_text()) as served:
        check_contents(served.client, release)
    after = contents(store)
    for table in ("definitions", "runs", "run_states", "readings", "calibrations", "log"):
        assert before[table] and after[table][: len(before[table])] == before[table]


@each_release
def test_its_backup_restores(release, tmp_path):
    backup = shutil.copy(release / "backup.sqlite", tmp_path)
    with Served(tmp_path, text=(release / "bench.toml").read_text()) as served:
        served.client.restore(backup)
        check_contents(served.client, release)


@each_release
def test_its_calibration_file_makes_a_beam(release):
    command = ["synthesize", release / "bench.toml", "left", "--calibration"]
    done = run("-m", "reflectra_controller", *command, release / "calibration.json")
    assert done.returncode == 0, done.stderr


@each_release
def test_its_token_still_opens_the_service(release, tmp_path, monkeypatch):
    access = Access(Tokens(Path(shutil.copy(release / "tokens.json", tmp_path))))
    with Served(tmp_path, access=access, token=TOKEN) as served:
        with Client(served.url) as stranger, pytest.raises(ServiceError) as refusal:
            stranger.state()
        assert refusal.value.code == 401
        monkeypatch.setenv("REFLECTRA_URL", served.url)
        monkeypatch.setenv("REFLECTRA_TOKEN", TOKEN)
        with Client() as operator:
            assert operator.apply("left")["beam"] == "left"


def run(*arguments, cwd=ROOT, **variables):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, env=os.environ | variables, capture_output=True)


def test_the_simavr_command_is_the_same_program():
    assert run("-m", "firmware.sim.command", "--version").stdout.startswith(b"reflectra ")


def test_the_pytest_plugin_has_its_two_fixtures(tmp_path):
    (tmp_path / "test_lab.py").write_text(
        "def test_client(reflectra_client):\n"
        "    assert reflectra_client.state()['name'] == 'demo'\n"
        "def test_serve(reflectra_serve):\n"
        "    assert reflectra_serve(bench='opensourceris', speed=10).state()['emulated']\n"
    )
    assert b"2 passed" in run("-m", "pytest", cwd=tmp_path).stdout


@each_release
def test_the_driver_of_its_manual_still_drives_an_emulated_board(release, tmp_path):
    info = tmp_path / "lab_relays-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-relays\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[reflectra.boards]\nrelays = lab_relays:RelaySpec\n")
    shutil.copy(release / "lab_relays.py", tmp_path)
    (tmp_path / "test_lab.py").write_text(
        "def test_relays(reflectra_serve):\n"
        "    bench = reflectra_serve('relays.toml')\n"
        "    bench.set(word=[1] * 8)\n"
        "    in_phase = bench.measure(0)['db']\n"
        "    bench.set(word=[1, 0] * 4)\n"
        "    assert bench.measure(0)['db'] < in_phase - 10\n"
    )
    (tmp_path / "relays.toml").write_text(
        """
        name = "relays"
        cell = { kind = "shifter", bits = 1 }
        boards = [{ driver = "relays", port = "/dev/relays" }]
        [antenna]
        frequency_ghz = 7.0
        lattice = { kind = "rectangular", pitch_mm = 20, columns = 8, rows = 1 }
        """
    )
    done = run("-m", "pytest", cwd=tmp_path)
    assert done.returncode == 0, done.stdout.decode()
