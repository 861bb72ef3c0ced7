"""The commands that talk to a service."""

import csv
import json
import signal
import subprocess
import sys
from importlib.metadata import version

import pytest

from controller.tests.service.peers import Served, eventually, free_port
from reflectra_controller.cli.output import progress_bar
from reflectra_controller.futures import in_thread


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(tmp_path_factory.mktemp("bench")) as served:
        yield served


@pytest.fixture(autouse=True)
def url(served, monkeypatch):
    monkeypatch.setenv("REFLECTRA_URL", served.url)


def test_apply_status_and_stop(reflectra):
    assert reflectra("apply", "right").out == "right is the current beam\n"
    assert json.loads(reflectra("status", "--json").out)["beam"] == "right"
    assert "lab (emulated)" in reflectra("status").out
    assert reflectra("stop").out == "lab: stopped\n"


def test_a_scan_reports_its_peak_and_can_be_exported(reflectra, tmp_path):
    first, second = tmp_path / "first.csv", tmp_path / "second.csv"
    cut = ["--start", "-50", "--stop", "0", "--step", "25"]
    note = "[/bold]\x1b[2J"
    scan = reflectra("scan", "left", *cut, "--note", note, "--csv", first, "--json")
    run = json.loads(scan.out)
    assert (scan.status, scan.err, run["peak"]["theta_deg"]) == (0, "", -25)
    rows = csv.DictReader(first.read_text().splitlines())
    assert [float(row["theta_deg"]) for row in rows] == [-50, -25, 0]

    assert reflectra("export", run["id"], "--csv", second).status == 0
    assert second.read_bytes() == first.read_bytes() == reflectra("export", run["id"]).out.encode()
    assert "[/bold]\\x1b[2J" in reflectra("runs").out
    assert json.loads(reflectra("runs", "show", run["id"], "--json").out)["note"] == note
    assert "dB at theta -25°" in reflectra("scan", *cut).out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["apply", "lefft"], "left"),
        (["apply", "[bold]"], "[bold]"),
        (["scan", "--step", "0"], "step"),
        (["scan", "--start", "nan"], "start"),
        (["scan", "--csv", "no/such/folder.csv"], "no folder"),
        (["export", "999"], "999"),
        (["runs", "pause"], "which run"),
        (["status", "--url", "ftp://127.0.0.1"], "address"),
    ],
)
def test_bad_input_is_one_line_and_status_2(reflectra, served, arguments, words):
    before = served.client.runs()
    result = reflectra(*arguments)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert words in result.err
    assert served.client.runs() == before


def test_no_service_is_status_1(reflectra):
    result = reflectra("status", "--url", f"http://127.0.0.1:{free_port()}")
    assert result.status == 1
    assert "reflectra serve" in result.err


def test_ctrl_c_cancels_a_scan_and_keeps_its_points(served, tmp_path):
    out = tmp_path / "part.csv"
    command = [sys.executable, "-m", "reflectra_controller", "scan", "left", "--step", "0.01"]
    with subprocess.Popen([*command, "--csv", out], stderr=subprocess.PIPE, text=True) as scan:
        run = eventually(lambda: served.client.state()["run"])
        eventually(lambda: served.client.run(run)["points_done"] > 2)
        scan.send_signal(signal.SIGINT)
        assert f"run {run} cancelled" in scan.communicate()[1]
    assert scan.returncode == 1
    assert len(out.read_text().splitlines()) > 3


# typer itself loads pydantic to read any option that is not a flag, such as --url.
@pytest.mark.parametrize(("argument", "allowed"), [("--help", set()), ("status", {"pydantic"})])
def test_quick_commands_import_nothing_heavy(argument, allowed):
    command = [sys.executable, "-X", "importtime", "-m", "reflectra_controller", argument]
    trace = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in trace.splitlines()}
    assert "typer" in imported
    assert imported & {"numpy", "pydantic", "fastapi", "paho", "amqtt"} <= allowed


def test_version(reflectra):
    assert reflectra("--version").out == f"reflectra {version('reflectra')}\n"


def test_progress_is_drawn_on_a_terminal_with_its_label_as_text(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with progress_bar("[/red]") as update:
        update(0.5)
    out, err = capsys.readouterr()
    assert out == ""
    assert "[/red]" in err
    assert "50%" in err


def test_status_says_which_synthesis_the_commands_wait_for(reflectra, served):
    client = served.client
    swarm = {"name": "swarm", "iterations": 1_000_000}
    defined = in_thread(lambda: client.define("slow", steer={"theta_deg": 5}, solver=swarm))
    eventually(lambda: "slow" in [beam["name"] for beam in client.beams()])
    for command in (lambda: client.apply("slow"), lambda: client.play(["left", "slow"], 1)):
        in_thread(command)
        eventually(lambda: client.state()["waiting_for"] == "the synthesis of beam 'slow'")
        assert "waiting for  the synthesis of beam 'slow'" in reflectra("status").out
        assert client.stop()["waiting_for"] is None
    client.delete("slow")
    assert defined.exception(30)
    assert "waiting for" not in reflectra("status").out


def test_a_stop_that_a_board_missed_is_status_1(reflectra, tmp_path):
    with Served(tmp_path) as served:
        served.bench._hardware.emulation.array.links[0].unplug()
        ended = reflectra("stop", "--url", served.url)
    assert (ended.status, ended.out) == (1, "")
    assert "the stop was not confirmed by board 1" in ended.err


def test_maximize_saves_a_beam_that_rank_puts_first(reflectra):
    found = reflectra("maximize", "--readings", 32, "--save-as", "desk")
    assert found.status == 0
    assert "32 of 32 points" in found.out
    assert "saved as beam desk" in found.out
    lines = reflectra("rank", "left", "desk", "right", "--top", 1, "--apply").out.splitlines()
    assert lines[2].split()[:2] == ["1", "desk"]
    assert lines[3:] == ["and 2 more", "applied desk"]
    assert reflectra("beams", "delete", "desk").status == 0
    refused = reflectra("maximize", "--drop", 2)
    assert (refused.status, "need --watch" in refused.err) == (2, True)
