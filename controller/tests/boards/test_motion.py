"""Moves on emulated shafts: the budget, the approach, the release, and the nearer of two angles."""

import threading

import numpy as np
import pytest

from controller.tests.boards.rig import GO, Rig, angles
from reflectra_controller.boards.motion.spec import MotionSpec
from reflectra_controller.errors import DeviceError, Halted
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

COUNT_DEG = 0.44
# Servos no faster than the bench file says, so that none is done early.
SLOW = {"offset_rms_deg": 0, "dead_band_us": 0, "servo_speed_deg_per_s": 400}


def watch(rig, latch_s=0.0):
    """A list that gains the shafts' angles every 2 ms. Each request takes up to `latch_s`."""
    seen = []

    def wait(duration_s, halt):
        pieces = int(np.ceil(duration_s / 0.002))
        for _ in range(pieces):
            rig.clock.time_s += duration_s / pieces
            seen.append(rig.array.cells.settings())

    def late(data, receive=rig.device.receive):
        wait(latch_s * random.random(), GO)
        receive(data)

    random = np.random.default_rng(0)
    rig.clock.wait, rig.device.receive = wait, late
    return seen


def most_turning(seen):
    return int((np.abs(np.diff(seen, axis=0)) > 1e-9).sum(axis=1).max())


@pytest.mark.parametrize("latch_s", [0, 0.05])
@pytest.mark.parametrize("keys", [{}, {"approach_deg": 4}, {"release_when_settled": True}])
def test_no_more_shafts_turn_than_the_budget_allows_across_boards(keys, latch_s):
    rig = Rig(30, [{"elements": 17}, {}], truth=SLOW, motion={"current_budget_a": 2.1} | keys)
    seen = watch(rig, latch_s)
    for seed in range(3):  # the first is from unknown positions
        goal = angles(30, seed).clip(1)
        assert rig.move(goal) == pytest.approx(goal, abs=COUNT_DEG)
    assert most_turning(seen) == 7


def test_with_no_budget_all_turn_at_once():
    rig = Rig(30)
    seen = watch(rig)
    rig.move([10] * 30)
    assert most_turning(seen) == 30


def test_short_moves_share_the_time_of_a_long_one():
    rig = Rig(9, motion={"current_budget_a": 0.6, "settle_s": 0})
    rig.move([10] * 9)
    began_s = rig.clock.time_s
    rig.move([18] * 8 + [170])
    assert rig.clock.time_s - began_s == pytest.approx(160 / 400)


def test_a_budget_below_one_servo_is_refused():
    with pytest.raises(InputError, match=r"current_budget_a.*0\.3 A"):
        parse(MotionSpec, {"current_budget_a": 0.2})


@pytest.mark.parametrize(("approach_deg", "spread_deg"), [(0, 1.8), (3, 0)])
def test_an_approach_from_one_side_removes_the_dead_band(approach_deg, spread_deg):
    # 20 µs of 2000 µs is 1.8° of 180°.
    rig = Rig(2, truth=SLOW | {"dead_band_us": 20}, motion={"approach_deg": approach_deg})
    rig.move([20, 160])
    assert np.ptp(rig.move([70, 70])) == pytest.approx(spread_deg, abs=1e-6)


def test_an_approach_keeps_within_the_limits():
    rig = Rig(2, [{"servo": {"min_deg": 10}}], motion={"approach_deg": 8})
    seen = watch(rig)
    assert rig.move([10, 13]) == pytest.approx([10, 13], abs=COUNT_DEG)
    assert 10 <= np.min(seen) < 10 + COUNT_DEG


def test_released_servos_keep_their_settings_and_their_distances():
    rig = Rig(2, motion={"release_when_settled": True, "settle_s": 0})
    rig.move([30, 100])
    rig.panel.poll()
    assert not rig.pulses_us().any()
    assert rig.panel.settings.tolist() == [30, 100]
    began_s, driven = rig.clock.time_s, []
    rig.clock.midway = lambda: driven.append(np.flatnonzero(rig.pulses_us()).tolist())
    assert rig.move([30, 140]) == pytest.approx([30, 140], abs=COUNT_DEG)
    assert (rig.clock.time_s - began_s, driven) == (pytest.approx(0.1), [[1]])


def test_a_shaft_takes_the_nearer_of_two_angles():
    rig = Rig(2, [{"servo": {"travel_deg": 270}}])
    rig.move([50, 170])
    assert rig.move([10, 10]) == pytest.approx([10, 190], abs=0.7)
    assert rig.move([80, 80]) == pytest.approx([80, 260], abs=0.7)
    assert rig.move([100, 100]) == pytest.approx([100, 100], abs=0.7)


def test_the_same_settings_again_take_no_time_but_find_a_fault():
    rig = Rig(3, motion={"approach_deg": 5})
    rig.move([10, 20, 30])
    began_s = rig.clock.time_s
    rig.move([10, 20, 30])
    assert rig.clock.time_s == began_s
    rig.device.reset()
    with pytest.raises(DeviceError, match="restarted"):
        rig.move([10, 20, 30])


def test_a_stop_in_one_group_leaves_the_later_ones_unsent():
    rig, halt = Rig(6, motion={"current_budget_a": 0.6}), threading.Event()
    before = rig.move([10] * 6)
    rig.clock.midway = halt.set
    with pytest.raises(Halted):
        rig.panel.move(np.full(6, 170.0), halt)
    rig.panel.stop()
    rig.clock.time_s += 10
    assert np.count_nonzero(np.abs(rig.array.cells.settings() - before) > 1e-9) == 2
    assert rig.panel.shaft_deg is None
