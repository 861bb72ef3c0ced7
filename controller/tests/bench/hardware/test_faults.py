"""Boards that fail: the state names them, claims no beam, and recovers without moving."""

import pytest

from controller.tests.bench.lab import BENCH_FILE, Gate, outcome, until
from reflectra_controller.errors import DeviceError

TWO_BOARDS = f"""{BENCH_FILE}
[[boards]]
name = "upper"
port = "unused-1"
elements = 32
[[boards]]
name = "lower"
port = "unused-2"
elements = 32
"""


@pytest.fixture
def array(lab):
    lab.open(TWO_BOARDS)
    lab.apply("left")
    return lab.hardware.emulation.array


def assert_fault_of_lower(lab):
    state = lab.bench.state()
    assert (state.status, state.beam, state.settings) == ("fault", None, None)
    assert "lower" in state.error and "upper" not in state.error


def test_a_board_lost_in_a_switch_is_a_fault_until_the_next_switch(lab, array):
    gate = Gate(lab.hardware.panel, "move")
    switch = lab.bench.apply("right", "test")
    gate.wait()
    array.links[1].unplug()
    gate.opened.set()
    with pytest.raises(DeviceError, match="lower"):
        outcome(switch)
    assert_fault_of_lower(lab)
    assert "lower" in lab.bench.log(1)[0].error
    with pytest.raises(DeviceError, match="not confirmed by board lower"):
        outcome(lab.bench.stop("test"))
    assert_fault_of_lower(lab)

    moves = Gate(lab.hardware.panel, "move")
    array.links[1].plug()
    until(lambda: all(board.connected for board in lab.bench.state().boards))
    assert_fault_of_lower(lab)
    assert not moves.reached.is_set()
    moves.opened.set()
    state = lab.apply("right")
    assert (state.status, state.beam, state.error) == ("ready", "right", None)


def test_the_heartbeat_finds_a_chip_that_reset(lab, array):
    next(iter(array.devices[1].bus.chips.values())).reset()
    until(lambda: lab.bench.state().status == "fault")
    assert_fault_of_lower(lab)


def test_a_board_lost_during_a_slow_reading_fails_the_run_which_resumes(lab, array):
    run_id = lab.held_scan(2)
    array.links[1].unplug()
    run = lab.ended(run_id)
    assert (run.status, run.points_done) == ("failed", 2)
    assert_fault_of_lower(lab)
    array.links[1].plug()
    lab.bench.resume(run_id, "test")
    assert (lab.ended(run_id).status, lab.peak_deg(run_id)) == ("done", -25)
    assert lab.bench.state().beam == "left"


def test_a_board_plugged_in_after_start_up_makes_the_bench_ready(lab):
    bench = lab.open(TWO_BOARDS, start=False)
    link = lab.hardware.emulation.array.links[1]
    link.unplug()
    bench.start()
    with pytest.raises(DeviceError, match="lower"):
        lab.apply("left")
    assert_fault_of_lower(lab)
    link.plug()
    until(lambda: bench.state().status == "ready")
