"""The panel on emulated boards: moves, stops, and faults."""

import threading

import numpy as np
import pytest

from controller.tests.boards.rig import GO, Rig, angles
from reflectra_controller.errors import DeviceError, Halted
from reflectra_synthesis.errors import InputError

COUNT_DEG = 0.44


def off_deg(rotations, wanted):
    """The largest error, with 180° the same as 0°."""
    return np.abs((rotations - wanted + 90) % 180 - 90).max()


@pytest.mark.parametrize("count", [1, 100, 131, 4096])
def test_shafts_have_arrived_when_a_move_returns(count):
    rig = Rig(count, boards=[])
    for seed in range(2):
        assert off_deg(rig.move(angles(count, seed)), angles(count, seed)) <= COUNT_DEG
        assert rig.panel.settings.tolist() == angles(count, seed).tolist()
    assert len(rig.panel.boards()) == -(-count // 256)


@pytest.mark.parametrize(
    ("count", "bits", "boards"),
    [(301, bits, []) for bits in range(1, 13)]
    + [
        (4096, 1, []),
        (9, 6, [{"register_bits": 8, "lsb_first": True, "invert": True}]),
        (64, 8, [{"shifter": "pe44820"}]),
        (20, 5, [{"shifter": "pe44820"}]),
    ],
)
def test_words_reach_their_cells(count, bits, boards):
    words = np.random.default_rng(bits).integers(0, 2**bits, count)
    assert Rig(count, boards, bits).move(words).tolist() == words.tolist()


def test_opt_follows_the_quarter_turn_bit():
    rig = Rig(2, [{"shifter": "pe44820"}], bits=2)
    rig.move([1, 2])
    assert rig.device.load.words.tolist() == [0x140, 0x080]


def test_settling_follows_the_longest_travel():
    rig = Rig(2, motion={"speed_deg_per_s": 100, "settle_s": 0.5})
    rig.move([30, 100])
    assert rig.clock.time_s == pytest.approx(1.5 + 0.5)  # from 180°, for all that is known
    rig.move([40, 80])
    assert rig.clock.time_s == pytest.approx(2.0 + 0.2 + 0.5)


@pytest.mark.parametrize(
    ("bits", "settings", "message"),
    [
        (None, [90, 5], "element 2 cannot turn to 5°"),
        (None, [np.nan, 90], "element 1"),
        (None, [90], "expected 2 settings"),
        (6, [0, 64], "element 2: 64 is not a word from 0 to 63"),
        (6, [0.5, 0], "element 1"),
    ],
)
def test_impossible_settings_move_nothing(bits, settings, message):
    rig = Rig(2, [{} if bits else {"servo": {"min_deg": 10, "max_deg": 170}}], bits)
    before = rig.move([20, 30])
    with pytest.raises(InputError, match=message):
        rig.move(settings)
    assert rig.array.cells.settings().tolist() == before.tolist()
    assert rig.panel.settings.tolist() == [20, 30]


@pytest.mark.parametrize("resets", [True, False])
def test_a_new_host_moves_nothing_and_claims_nothing(resets):
    rig = Rig(20)
    rig.device.resets_on_open = resets
    before = rig.move(angles(20))
    panel = rig.panel_on(rig.array.links)
    panel.connect(GO)
    rig.clock.time_s += 10
    assert panel.settings is None
    assert rig.array.cells.settings().tolist() == before.tolist()
    assert rig.pulses_us().any() != resets


def test_a_stop_halts_shafts_in_mid_travel():
    rig, halt = Rig(1, motion={"settle_s": 0}), threading.Event()
    rig.move([10])
    rig.clock.midway = halt.set
    with pytest.raises(Halted):
        rig.panel.move(np.array([170.0]), halt)
    rig.panel.stop()
    rig.clock.time_s += 10
    assert rig.array.cells.settings() == pytest.approx([10 + 500 * 0.2], abs=COUNT_DEG)
    assert rig.panel.settings is None
    rig.panel.poll()


@pytest.mark.parametrize("release", [True, False])
def test_a_stop_at_rest_follows_the_setting(release):
    rig = Rig(1, motion={"release_on_stop": release})
    rig.move([10])
    rig.panel.stop()
    rig.panel.poll()
    assert rig.pulses_us().any() != release
    assert (rig.panel.settings is None) == release


FAULTS = {
    "chip 0x41 did not answer": lambda rig: setattr(rig.device.bus.chips[0x41], "answering", False),
    "chip 0x41 has reset": lambda rig: rig.device.bus.chips[0x41].reset(),
    "the I2C bus is stuck at chip 0x40": lambda rig: setattr(rig.device.bus, "stuck", True),
    "it has restarted": lambda rig: rig.device.reset(),
    "lost emulated-1": lambda rig: rig.array.links[0].unplug(),
}


@pytest.mark.parametrize("message", FAULTS)
@pytest.mark.parametrize("when", ["idle", "before a move", "while settling"])
def test_a_fault_is_named_and_can_be_recovered_from(message, when):
    rig = Rig(20, [{"name": "top"}])
    rig.move(angles(20))
    if when == "while settling":
        rig.clock.midway = lambda: FAULTS[message](rig)
    else:
        FAULTS[message](rig)
    with pytest.raises(DeviceError, match=f"board top on emulated-1: {message}"):
        rig.panel.poll() if when == "idle" else rig.move(angles(20, 1))
    (status,) = rig.panel.boards()
    assert rig.panel.settings is None
    assert not status.connected
    assert message in status.error

    rig.clock.midway = lambda: None
    rig.device.bus.chips[0x41].answering, rig.device.bus.stuck = True, False
    rig.device.resets_on_open = False
    rig.array.links[0].plug()
    assert rig.move(angles(20)) == pytest.approx(angles(20), abs=COUNT_DEG)
    assert rig.panel.boards()[0].error is None


def test_a_fault_on_one_board_keeps_the_others_still():
    rig = Rig(4, [{"elements": 2}, {}])
    before = rig.move([10] * 4)
    rig.array.devices[1].bus.chips[0x40].answering = False
    with pytest.raises(DeviceError, match="board 2"):
        rig.move([90] * 4)
    rig.clock.time_s += 10
    assert rig.array.cells.settings().tolist() == before.tolist()
    assert [board.connected for board in rig.panel.boards()] == [True, False]


def test_a_halt_ends_the_wait_for_a_silent_board():
    rig, halt = Rig(1), threading.Event()
    rig.device.receive = lambda data: halt.set()
    with pytest.raises(Halted):
        rig.panel.connect(halt)


def test_a_damaged_line_is_overcome_by_retries():
    rig = Rig(256, [{"reply_timeout_s": 0.01}])
    rig.panel.connect(GO)
    sent, receive = [], rig.device.receive
    rig.device.receive = lambda data: (sent.append(data), receive(data))
    for line, rate in ((rig.device.inbound, 0.0004), (rig.device.outbound, 0.004)):
        line.drop_rate = line.corrupt_rate = rate
    for seed in range(60):
        assert off_deg(rig.move(angles(256, seed)), angles(256, seed)) <= COUNT_DEG
    assert len(sent) > 3 * 60 + 10


def test_replies_later_than_the_retry_are_not_mistaken():
    rig = Rig(200, [{"reply_timeout_s": 0.02}])
    rig.device.outbound.delay_s = 0.04
    rig.move(angles(200))
    rig.device.bus.chips[0x42].reset()
    with pytest.raises(DeviceError, match="0x42 has reset"):
        rig.panel.poll()


def test_on_sent_is_called_once_after_the_first_write_of_its_own_call():
    rig, writes, seen = Rig(2), [], []
    rig.panel.stop(on_sent=lambda: seen.append("stop"))  # no board is connected, so no write
    rig.panel.connect(GO)
    receive = rig.device.receive
    rig.device.receive = lambda data: (writes.append(data), receive(data))
    rig.panel.move(angles(2), GO, on_sent=lambda: seen.append(len(writes)))
    assert seen == [1]
    assert len(writes) > 1
