"""The commands that calibrate through a service, and a turntable worked by hand."""

import json
import subprocess
import sys

import pytest

from controller.tests.service.peers import BENCH, Served, eventually
from reflectra_controller.emulator.instruments.manual import EmulatedOperator


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("bench")) as served:
        yield served


@pytest.fixture(autouse=True)
def url(served, monkeypatch):
    monkeypatch.setenv("REFLECTRA_URL", served.url)


def test_from_calibrating_to_rolling_back(reflectra, served, tmp_path):
    out = tmp_path / "lab.json"
    assert "no calibrations yet" in reflectra("calibration", "list").out
    assert "directions: 3" in reflectra("calibration", "run", "--theta=-25:25:25", "--estimate").out
    assert served.client.runs() == []

    run = reflectra("calibration", "run", "--theta", "-25,0,25", "--activate", "--out", out)
    assert run.status == 0, run.err
    assert "in about" in run.err
    assert "held out" in run.out
    assert "calibration 1 is active" in run.out
    assert out.read_text() == served.client.calibration_file(1)
    assert "calibration 1 holds" in reflectra("calibration", "verify").out

    refined = reflectra("refine", "left", "--rounds", 2, "--directions", 8)
    assert (refined.status, "left keeps round" in refined.out) == (0, True), refined.err
    assert json.loads(reflectra("calibration", "refit", 1, "--json").out)["id"] == 2
    assert "from calibration 2" in reflectra("calibration", "activate", 2).out
    assert "from calibration 1" in reflectra("calibration", "rollback").out
    assert "yes" in reflectra("calibration", "list").out
    assert "nominal" in reflectra("calibration", "deactivate").out


def test_a_scan_of_two_beams_names_each_peak(reflectra):
    scan = reflectra("scan", "left", "right", "--start", -25, "--stop", 25, "--step", 25)
    _, left, right = scan.out.splitlines()
    assert (left[:5], "theta -25°" in left) == ("left:", True)
    assert (right[:6], "theta 25°" in right) == ("right:", True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["calibration", "run", "--method", "rnadom"], "random"),
        (["calibration", "run", "--theta", "0:10"], "--theta"),
        (["calibration", "run", "--out", "no/such/folder.json"], "no folder"),
        (["calibration", "activate", "99"], "99"),
        (["refine", "lefft"], "left"),
        (["scan", "--frequency", "seven"], "--frequency"),
    ],
)
def test_bad_input_is_one_line_and_status_2(reflectra, served, arguments, words):
    before = served.client.runs()
    result = reflectra(*arguments)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert words in result.err
    assert served.client.runs() == before


def test_enter_confirms_each_prompt_but_never_a_later_one(reflectra, tmp_path, monkeypatch):
    monkeypatch.setattr(
        EmulatedOperator, "attend", lambda *_: None
    )  # or it would confirm them itself
    with Served(tmp_path, text=BENCH + '[turntable]\ndriver = "manual"\n') as served:
        command = [sys.executable, "-m", "reflectra_controller", "scan", "left"]
        command += ["--start", "10", "--stop", "20", "--step", "10", "--url", served.url]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        with subprocess.Popen(command, text=True, **pipes) as scan:
            try:
                assert "[Enter]" in scan.stderr.readline()
                first = served.client.state()["prompt"]
                assert first in reflectra("status", "--url", served.url).out
                scan.stdin.write("\n\n")
                scan.stdin.flush()
                assert "20" in scan.stderr.readline()
                assert served.http.post("/confirm", json={"prompt": first}).status_code == 409
                assert served.client.run(1)["points_done"] == 1
                assert reflectra("confirm", "--url", served.url).status == 0
                eventually(lambda: scan.poll() is not None)
                assert "done: 2 of 2" in scan.stdout.read()
            finally:
                scan.kill()
