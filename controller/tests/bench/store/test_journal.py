"""Whatever was moving when the service died is the last entry of the log at the next start."""

import shutil
from contextlib import closing

import pytest

from controller.tests.bench.lab import BENCH_FILE, COUNT, Gate, Lab, outcome, until
from reflectra_controller.bench.messages.requests import Direction, MeasureRequest
from reflectra_controller.bench.playback.sequences import SequenceRequest

MOVES = {
    ("apply", "right"): lambda lab: lab.bench.apply("right", "test"),
    ("set", None): lambda lab: lab.set(phase_deg=[0] * COUNT),
    ("wiggle", "3"): lambda lab: lab.bench.wiggle(3, "test"),
    ("measure", None): lambda lab: lab.bench.measure(MeasureRequest(theta_deg=10), "test"),
    ("track", None): lambda lab: lab.bench.track(Direction(theta_deg=10), "test"),
    ("run", "1"): lambda lab: lab.scan(beam="right"),
    ("sequence", None): lambda lab: outcome(
        lab.bench.play(SequenceRequest(steps=["right"], dwell_s=0), "test")
    ),
}


def log_after_a_kill(lab, folder):
    """A copy of the data folder is what a kill at this moment would leave."""
    with lab.database.transaction():
        shutil.copytree(lab.folder / "data", folder / "data")
    with closing(Lab(folder)) as after:
        entries = after.open(start=False).log()
        assert after.open(start=False).log() == entries  # It is logged once.
    return entries


@pytest.mark.parametrize(("action", "subject"), MOVES)
def test_a_move_is_noted_before_its_first_byte(lab, tmp_path, action, subject):
    lab.apply("left")
    device = lab.hardware.turntable if action == "measure" else lab.hardware.panel
    gate = Gate(device, "point" if action == "measure" else "move")
    MOVES[action, subject](lab)
    gate.wait()
    last = log_after_a_kill(lab, tmp_path / "killed")[0]
    assert (last.who, last.action, last.subject) == ("test", action, subject)
    assert "the service went down" in last.error


def test_a_restore_after_a_fault_is_noted(lab, tmp_path):
    lab.open(f'{BENCH_FILE}[motion]\nafter_fault = "restore"\n')
    lab.apply("left")
    gate = Gate(lab.hardware.panel, "move")
    lab.hardware.emulation.array.devices[0].bus.chips[0x40].reset()
    gate.wait()
    last = log_after_a_kill(lab, tmp_path / "killed")[0]
    assert (last.action, last.subject, "went down" in last.error) == ("restore", "left", True)


def test_a_switch_is_noted_while_the_store_is_busy(lab, tmp_path):
    with lab.database.transaction():
        lab.bench.apply("right", "test")
        until(lambda: lab.bench.state().beam == "right")
        assert log_after_a_kill(lab, tmp_path / "killed")[0].subject == "right"


def test_what_has_ended_is_not_called_cut_off(lab, tmp_path):
    for move in MOVES.values():
        move(lab)
        until(lambda: not lab.bench.runs() or lab.bench.runs()[0].status == "done")
    until(lambda: lab.bench.sequence().status == "done")
    outcome(lab.bench.stop("test"))
    assert not any(entry.error for entry in log_after_a_kill(lab, tmp_path / "killed"))
    lab.close()
    assert not (lab.folder / "data/journal").exists()


def test_a_stream_that_takes_the_cells_back_is_logged_again(lab):
    lab.bench.track(Direction(theta_deg=10), "test")
    until(lambda: lab.bench.log(1)[0].action == "track")
    lab.apply("left")
    lab.bench.track(Direction(theta_deg=12), "test")
    until(lambda: lab.bench.log(1)[0].action == "track")


@pytest.mark.parametrize("content", [b"\0\xff", b'{"format": 2, "begun": []}'])
def test_a_journal_that_cannot_be_read_is_reported(lab, caplog, content):
    lab.close()
    (lab.folder / "data/journal").write_bytes(content)
    lab.open()
    assert "the log may lack the last command" in caplog.text
    assert lab.apply("left").beam == "left"
