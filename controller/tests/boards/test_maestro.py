"""The Maestro's driver against exact bytes, and its emulator against the user's guide."""

import numpy as np
import pytest

from controller.tests.boards.case import SERVO, Case, Wired
from controller.tests.boards.dialogue import Script
from controller.tests.boards.rig import GO
from reflectra_controller.boards.drivers.maestro import crc7
from reflectra_controller.errors import DeviceError

H = bytes.fromhex


def maestro(count=2, **keys):
    return Wired(Case("", {"driver": "maestro", "reply_timeout_s": 0.01} | keys, SERVO, count))


def scripted(channels, turns, **keys):
    rows = [{"element": n, "channel": channel} for n, channel in enumerate(channels, 1)]
    wiring = maestro(len(rows), wiring=rows, **keys).wiring
    script = Script(*((H(request), H(reply)) for request, reply in turns))
    return wiring.spec.board(script, wiring), script


@pytest.mark.parametrize(
    ("packet", "crc"),
    [
        ("83 01", 0x17),
        ("84 02 70 2E", 0x18),
        ("AA 0C 04 02 70 2E", 0x11),
        ("90 00", 0x65),
        ("93", 0x13),
        ("A1", 0x1B),
        ("9F 02 03 00 00 70 2E", 0x24),
    ],
)
def test_crc(packet, crc):
    assert crc7(H(packet)) == crc


@pytest.mark.parametrize(
    ("keys", "channel", "errors", "position", "target"),
    [
        ({}, 2, "A1", "90 02", "84 02 70 2E"),
        ({"device": 12}, 2, "AA 0C 21", "AA 0C 10 02", "AA 0C 04 02 70 2E"),
    ],
)
def test_dialogue(keys, channel, errors, position, target):
    read = f"{position} {errors}"
    turns = [(errors, "10 00"), (position, "00 00"), (read, "00 00 00 00")]
    turns += [(target, ""), (read, "70 17 00 00"), (read, "70 17 00 00")]
    board, script = scripted([channel], turns, **keys)
    board.connect(GO)
    board.latch(np.array([1500.0]), GO)
    board.poll()
    assert not script.turns


def test_dialogue_with_crc():
    board, script = scripted([0], [("90 00 65 A1 1B", "70 17 00 00")], crc=True)
    board.poll()
    assert not script.turns


def test_a_mini_gets_runs_of_changed_channels():
    read = "90 04 90 03 90 09 A1"
    turns = [("9F 02 03 00 00 70 2E 84 09 20 1F", ""), (read, "70 17 00 00 A0 0F 00 00")]
    turns += [("84 09 70 2E", ""), (read, "70 17 00 00 70 17 00 00")]
    board, script = scripted([4, 3, 9], turns)
    board.latch(np.array([1500.0, 0, 1000]), GO)
    board.latch(np.array([1500.0, 0, 1500]), GO)
    assert not script.turns


def test_what_may_be_a_micro_gets_single_targets():
    turns = [("84 03 00 00 84 04 70 2E", ""), ("90 03 90 04 A1", "00 00 70 17 00 00")]
    board, script = scripted([3, 4], turns)
    board.latch(np.array([0, 1500.0]), GO)
    assert not script.turns


def test_a_reply_of_the_wrong_length_is_asked_for_again():
    replies = ["17 00 00", "70 70 17 00 00", "70 17 00 00"]
    board, script = scripted([0], [("90 00 A1", r) for r in replies], reply_timeout_s=0.01)
    board.poll()
    assert not script.turns


@pytest.mark.parametrize(
    ("keys", "sent", "reply"),
    [
        ({}, "84 02 70 2E 90 02 93 A1", "70 17 00 00 00"),
        ({}, "AA 0C 04 02 70 2E 90 02", "70 17"),
        ({}, "AA 0D 04 02 70 2E 90 02 A1", "00 00 00 00"),  # for another device
        ({}, "9F 02 03 00 00 70 2E 90 03 90 04", "00 00 70 17"),
        ({"channels": 6}, "9F 02 03 00 00 70 2E 90 04 A1", "00 00 10 00"),
        ({}, "84 02 70 2E 84 01 70 A1 A1 90 02", "10 00 00 00 00 00"),  # cut short
        ({}, "84 02 70 2E A2 90 02", "00 00"),
        ({"crc": True}, "84 02 70 2E 18 AA 0C 04 02 70 2E 11 A1 1B", "00 00"),
        ({"crc": True}, "84 02 70 2E 19 A1 1B", "08 00"),
    ],
)
def test_the_emulator_byte_by_byte(keys, sent, reply):
    device = maestro(**keys).device
    for byte in H(sent):
        device.receive(bytes([byte]))
    assert device.transmit() == H(reply)


def test_the_factory_serial_mode_is_explained():
    wired = maestro()
    wired.device.detects_baud = True
    with pytest.raises(DeviceError, match="USB Dual Port"):
        wired.board.connect(GO)


def test_the_factory_limits_are_explained():
    wired = maestro()
    wired.device.limits_us = (992, 2000)
    wired.board.connect(GO)
    with pytest.raises(DeviceError, match=r"element 2\) gives 2000 µs when sent 2400 µs.*Max"):
        wired.board.latch(np.array([1500.0, 2400]), GO)


def test_a_limit_is_stored_in_steps_of_16_us():
    wired = maestro()
    wired.device.limits_us = (500, 2500)
    wired.board.connect(GO)
    with pytest.raises(DeviceError, match=r"gives 2496 µs when sent 2500 µs.*multiple of 16 µs"):
        wired.board.latch(np.array([500.0, 2500]), GO)


def test_a_smaller_model_is_explained():
    wiring = maestro(8).wiring
    with pytest.raises(DeviceError, match="no channel 7: set `channels`"):
        wiring.spec.board(maestro(channels=6).link, wiring).connect(GO)


def test_a_crc_that_the_board_does_not_expect_is_explained():
    wired = maestro(crc=True)
    wired.device.crc = False
    with pytest.raises(DeviceError, match="`crc`"):
        wired.board.connect(GO)


def test_an_error_on_the_board_is_explained():
    wired = maestro()
    wired.board.connect(GO)
    wired.device.fail(1 << 5)
    with pytest.raises(DeviceError, match=r"0x0020.*serial timeout"):
        wired.board.poll()


def test_a_lost_command_is_sent_again():
    wired = maestro()
    wired.board.connect(GO)
    wired.device.inbound.lose_next = 1
    wired.board.latch(np.array([1500.0, 600]), GO)
    assert wired.shows([1500, 600])


def test_a_speed_limit_on_the_board_is_waited_out():
    wired = maestro()
    wired.device.speeds[:] = 50  # 1000 µs in 0.8 s
    wired.board.connect(GO)
    for pulses_us in ([1000.0, 1000], [2000.0, 1100]):
        wired.board.latch(np.array(pulses_us), GO)
        assert wired.shows(pulses_us)
