"""The `codebook` command, and what the service makes of its beams."""

import csv
import json
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest

from controller.tests.bench.lab import BENCH_FILE, Lab, outcome, until
from reflectra_controller.bench.compute.queue import JobQueue
from reflectra_controller.bench.offline.codebook_beams import file_beams
from reflectra_controller.errors import NotFound

NOTCHED = """
[beams.notched]
steer = { theta_deg = 0 }
nulls = [{ theta_deg = 45, max_db = -30 }]
"""
BARE = BENCH_FILE.partition("[beams.left]")[0]


def solutions(folder):
    uri = f"file:{folder / 'reflectra.sqlite'}?mode=ro"
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(uri, uri=True)) as store:
        return dict(store.execute("SELECT name, solution FROM codebook"))
    return {}


@pytest.fixture
def lab(tmp_path):
    lab = Lab(tmp_path)
    yield lab
    lab.close()


@pytest.fixture
def make(reflectra, tmp_path):
    def run(*more, bench=BARE):
        (tmp_path / "lab.toml").write_text(bench)
        more = (*more, "--data", tmp_path / "data", "--json")
        done = reflectra("codebook", tmp_path / "lab.toml", *more)
        done.json = json.loads(done.out or "null")
        return done

    return run


def test_a_grid_is_stored_and_served_with_no_synthesis(make, lab, tmp_path, monkeypatch):
    done = make("--theta", "-7.5,20", "--phi", "0:90:90", "--csv", tmp_path / "all.csv")
    assert (done.status, done.json["synthesized"]) == (0, 4)
    with (tmp_path / "all.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["beam"] == "t20_p90"]
    # Each cell makes up for its path from the feed, and adds a slope along y.
    x, y = np.meshgrid(20 * (np.arange(8) - 3.5), -20 * (np.arange(8) - 3.5))
    path_mm = np.sqrt(x**2 + y**2 + 160**2) - y * np.sin(np.radians(20))
    phase = np.radians([float(row["phase_deg"]) for row in rows])
    assert abs(np.exp(1j * (phase - 2 * np.pi * path_mm.ravel() * 7 / 299.79)).mean()) > 0.99

    monkeypatch.setattr(JobQueue, "submit", lambda *a, **k: pytest.fail("it synthesised"))
    bench = lab.open(BARE)
    names = ["t-7.5_p0", "t-7.5_p90", "t20_p0", "t20_p90"]
    assert [(b.name, b.source, b.stale) for b in bench.beams()] == [
        (name, "codebook", False) for name in names
    ]
    state = lab.apply("t20_p90")
    assert (state.beam, state.settings) == ("t20_p90", [float(r["rotation_deg"]) for r in rows])
    assert sorted(beam.name for beam in bench.beams()) == names

    held = make("--theta", "5")
    assert held.status == 1
    assert "a service or another codebook command is using" in held.err

    bench.delete("t20_p0", "test")
    assert len(bench.beams()) == 3
    with pytest.raises(NotFound):
        lab.open(BARE).beam("t20_p0")


def test_only_what_is_missing_or_out_of_date_is_done(make, lab):
    def counts(*more, **keys):
        done = make(*more, **keys).json
        return done["synthesized"], done["kept"], done["removed"]

    assert counts("--theta", "0,10") == (2, 0, 0)
    assert counts("--theta", "0,10") == (0, 2, 0)
    assert counts("--theta", "10", "--prune") == (0, 1, 1)
    moved = BARE.replace("160.0", "120.0")
    before = lab.open(BARE).beam("t10_p0").settings
    assert [(beam.stale, beam.report) for beam in lab.open(moved).beams()] == [(True, None)]
    after = lab.apply("t10_p0").settings
    assert after != before
    outcome(lab.define("t10_p0", 30))
    assert [beam.source for beam in lab.bench.beams()] == ["network"]
    lab.bench.delete("t10_p0", "test")
    assert [beam.source for beam in lab.bench.beams()] == ["codebook"]
    lab.close()
    assert counts("--theta", "10", bench=moved) == (1, 0, 0)
    assert lab.open(moved).beam("t10_p0").settings == after


def test_the_active_calibration_is_used_and_recorded(make, lab, monkeypatch):
    small = BARE.replace("columns = 8, rows = 8", "columns = 3, rows = 3")
    assert make("--theta", "10", bench=small).json["calibration"] is None
    nominal = lab.open(small).beam("t10_p0").settings
    run = lab.scan(kind="calibration", method="quick", theta_deg=0, activate=True)
    number = lab.ended(run).calibration
    assert [beam.stale for beam in lab.bench.beams()] == [True]
    lab.close()
    done = make("--theta", "10", bench=small).json
    assert (done["calibration"], done["synthesized"]) == (number, 1)
    beam = lab.open(small).beam("t10_p0")
    assert (beam.calibration, beam.stale) == (number, False)
    assert nominal != beam.settings == outcome(lab.define("same", 10)).settings


@pytest.mark.skipif(sys.platform == "win32", reason="it sends signals")
def test_it_resumes_after_ctrl_c_and_a_kill(make, tmp_path):
    (tmp_path / "lab.toml").write_text(BARE)
    grid, data = ("--theta", "0:45:3", "--phi", "0:345:15"), tmp_path / "data"
    words = [sys.executable, "-m", "reflectra_controller", "codebook", tmp_path / "lab.toml"]
    for how in (signal.SIGINT, signal.SIGKILL):
        had = len(solutions(data))
        with subprocess.Popen([*words, *grid, "--data", data], stderr=subprocess.PIPE) as command:
            until(lambda had=had: len(solutions(data)) > had)
            workers = psutil.Process(command.pid).children()
            command.send_signal(how)
            said = command.stderr.read()  # the workers hold it open too, until they end
        assert workers
        assert (b"the same command does the rest" in said) == (how == signal.SIGINT)
    before = solutions(data)
    done = make(*grid).json
    assert 0 < done["kept"] == len(before) == 384 - done["synthesized"] < 384
    assert before.items() <= solutions(data).items()


def test_a_missed_goal_is_stored_and_gives_status_3_each_time(make, tmp_path):
    beams = {
        "fine": {"steer": {"u": 0.1, "v": 0}},
        "greedy": {"mask": [{"u": 0, "v": 0, "min_dbi": 60}]},
    }
    (tmp_path / "beams.json").write_text(json.dumps({"beams": beams}))
    for kept in (0, 2):
        done = make("--table", tmp_path / "beams.json", "--prefix", "a-")
        assert (done.status, done.json["missed"], done.json["kept"]) == (3, ["a-greedy"], kept)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("b.csv", "name,theta_deg,phi_deg\n007,12.5,90\n,-5,0\n"),
        ("b.csv", "\ufeffSurvey\r\nθ [deg];Name;Phi (°)\r\n12,5;007;90\r\n-5;;0\r\n"),
        (
            "b.toml",
            "[beams]\n007.steer = {theta_deg = 12.5, phi_deg = 90}\n"
            "t-5_p0.steer = {theta_deg = -5, phi_deg = 0}",
        ),
    ],
)
def test_tables_of_beams(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    assert file_beams(tmp_path / name, "") == {
        "007": {"steer": {"theta_deg": 12.5, "phi_deg": 90}},
        "t-5_p0": {"steer": {"theta_deg": -5, "phi_deg": 0}},
    }


@pytest.mark.parametrize(
    ("words", "rows", "message"),
    [
        ((), None, "give either --theta"),
        (("--theta", "0:90:0.1", "--phi", "0:359:1"), None, "at most 20,000 beams, not 324,360"),
        (("--theta", "0:10:0"), None, "--theta 0:10:0: step must not be zero"),
        (("--theta", "95"), None, "theta_deg: must be less than or equal to 90"),
        (("--theta", "5", "--like", "lift"), None, "did you mean left?"),
        ((), "a,1\nb,2\na,3\n", "line 4: an earlier row is named 'a' too"),
        ((), "a/b,1\n", "line 2: 'a/b' cannot be a name"),
        ((), "a,1\nРада,2\n", "line 3: the name's letters depend on a code page"),
        ((), "left,1\n", "'left' is already defined by the bench file"),
    ],
)
def test_bad_input(make, tmp_path, words, rows, message):
    if rows:
        (tmp_path / "b.csv").write_text("name,theta_deg\n" + rows, encoding="cp1251")
        words = ("--table", tmp_path / "b.csv")
    done = make(*words, bench=BENCH_FILE)
    assert done.status == 2
    assert message in done.err
    assert not solutions(tmp_path / "data")
