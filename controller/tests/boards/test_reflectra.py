"""The reflectra driver, byte for byte."""

import numpy as np
import pytest

from controller.tests.boards.dialogue import Script, crc, framed
from controller.tests.boards.rig import GO, Rig, angles
from reflectra_controller.boards.drivers import pca9685
from reflectra_controller.boards.drivers.reflectra import ReflectraBoard
from reflectra_controller.boards.firmware.frames import FrameReader, crc16
from reflectra_controller.boards.firmware.requests import RequestChannel, Timeouts
from reflectra_controller.errors import DeviceError

HELLO = bytes.fromhex("ffffff00") + framed("01 00 01020304")
WELCOME = framed("81 00 00 01020304 01 07 8001 10 04 7631")
CONFIGURE = (framed("02 01 0000 01 0200 4079"), framed("82 01 00"))
DIGEST = crc(bytes.fromhex("33 01 20")).hex()  # 307 and 512 counts
LATCH = framed(f"04 02 {DIGEST} 0000 33 01 20")
PULSES = np.array([1500.0, 2500.0])


def scripted(*turns, handshake_s=5.0):
    (wiring,), script = Rig(2).wirings, Script(*turns)
    requests = RequestChannel(script, Timeouts(0.005, 3, handshake_s), lambda size: b"\1\2\3\4")
    outputs = wiring.spec.outputs(wiring)
    return ReflectraBoard(script, requests, outputs, wiring.channels, None), script


def test_crc_has_the_catalogue_check_value():
    assert crc16(b"123456789") == 0x29B1


@pytest.mark.parametrize(("rate_hz", "prescale"), [(200, 30), (50, 121), (1526, 3)])
def test_prescale_follows_the_data_sheet(rate_hz, prescale):
    assert pca9685.prescale(25, rate_hz) == prescale


def test_a_whole_conversation():
    board, script = scripted(
        (HELLO, WELCOME),
        CONFIGURE,
        (LATCH, framed("84 02 00")),
        (framed("07 03"), framed(f"87 03 00 03 {DIGEST} 0000")),
        (framed("06 04 01"), framed("86 04 00")),
    )
    assert board.connect(GO) == "v1"
    board.latch(PULSES, GO)
    board.poll()
    board.stop(release=True)
    assert not script.turns


def test_noise_and_replies_to_other_requests_are_passed_over():
    board, script = scripted(
        (HELLO, b"\xf8\x80boot"),
        (HELLO, framed("81 00 00 09090909 01 07 8001 10 04") + framed("82 01 00")),
        (HELLO, WELCOME),
        CONFIGURE,
        (LATCH, framed("84 01 00")),
        (LATCH, LATCH),
        (LATCH, framed("84 02 00")),
    )
    board.connect(GO)
    board.latch(PULSES, GO)
    assert not script.turns


@pytest.mark.parametrize(
    ("description", "message"),
    [
        ("02", "speaks protocol 2"),
        ("01 06 8001 10 04", "has 0 PCA9685 channels"),
        ("01 07 0200 10 04", "has 1 PCA9685 channels"),
        ("01 07", "too short"),
    ],
)
def test_an_unsuitable_board_is_not_configured(description, message):
    board, _ = scripted((HELLO, framed(f"81 00 00 01020304 {description}")))
    with pytest.raises(DeviceError, match=message):
        board.connect(GO)


def test_silence_ends_in_advice():
    board, _ = scripted(*[(HELLO, b"")] * 20, handshake_s=0.02)
    with pytest.raises(DeviceError, match="has been flashed"):
        board.connect(GO)
    board, script = scripted((HELLO, WELCOME), CONFIGURE, *[(LATCH, b"")] * 3)
    board.connect(GO)
    with pytest.raises(DeviceError, match="no answer to LATCH in 3 tries"):
        board.latch(PULSES, GO)
    assert not script.turns


def test_a_frame_is_found_however_the_stream_is_cut():
    stream = b"\x55" * 5000 + framed("07 00 00 ff")
    for size in (1, 7, 4096):
        reader = FrameReader(202)
        pieces = (stream[at : at + size] for at in range(0, len(stream), size))
        assert [p for piece in pieces for p in reader.feed(piece)] == [None, b"\7\0\0\xff"]


def test_a_hundred_servos_take_one_short_frame():
    rig, sent = Rig(100), []
    (wiring,), (link,) = rig.wirings, rig.array.links
    board = wiring.spec.board(link, wiring)
    board.connect(GO)
    receive, before = rig.device.receive, rig.device.bus.bytes_moved
    rig.device.receive = lambda data: (sent.append(len(data)), receive(data))
    board.latch(wiring.servos.pulse_for(angles(100)), GO)
    assert sent == [161]
    assert rig.device.bus.bytes_moved - before == 28 + 414
