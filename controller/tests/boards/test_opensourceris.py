"""The OpenSourceRIS driver against exact bytes, and its emulator against the parser's rules."""

import re

import numpy as np
import pytest

from controller.tests.boards.case import SERVO, Case, Wired, shifter
from controller.tests.boards.dialogue import Script
from controller.tests.boards.rig import GO
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.emulator.links import PseudoTerminal
from reflectra_controller.errors import DeviceError
from reflectra_controller.examples import example_path
from reflectra_synthesis.errors import InputError

ZEROS, LEFT = b"0" * 64, b"FF00" * 16
QUERY, OK = b"?Pattern\n", b"#OK\n"
SET_LEFT = b"!0x" + LEFT + b"\n"
ELEMENT = np.arange(1, 257)
LEFT_HALF = ((ELEMENT - 1) % 16 < 8).astype(float)
BANNER = (
    b"\nOpen Source RIS\nFirmware version: 1.1\nSerial no.:  12\n"
    b"Row count: 16\nColumn count: 16\n\n#READY!\n"
)


def ris(count=256, cell=None):
    board = {"driver": "opensourceris", "reply_timeout_s": 0.01}
    return Wired(Case("", board, cell or shifter(1), count))


def holds(pattern):
    return b"#0X" + pattern + b"\n"


def scripted(*turns):
    """A connected driver, and the rest of its script."""
    wiring, script = ris().wiring, Script((b"\r" + QUERY, holds(ZEROS)), *turns)
    board = wiring.spec.board(script, wiring)
    board.connect(GO)
    return board, script


@pytest.mark.parametrize(
    ("on", "digits"),
    [
        (ELEMENT == 1, b"8" + b"0" * 63),
        (ELEMENT == 256, b"0" * 63 + b"1"),
        (LEFT_HALF, LEFT),
        (ELEMENT <= 128, b"F" * 32 + b"0" * 32),
    ],
)
def test_bit_order(on, digits):
    board, script = scripted((b"!0x" + digits + b"\n", OK), (QUERY, holds(digits)))
    board.latch(on.astype(float), GO)
    assert not script.turns


@pytest.mark.parametrize(
    "turns",
    [
        [(SET_LEFT, b""), (b"\r" + SET_LEFT, OK), (QUERY, holds(LEFT))],
        [(SET_LEFT, b"#O"), (b"\r" + SET_LEFT, OK), (QUERY, holds(LEFT))],
        [(SET_LEFT, OK), (QUERY, holds(LEFT[1:])), (b"\r" + QUERY, holds(LEFT))],
        [(SET_LEFT, OK), (QUERY, holds(ZEROS)), (SET_LEFT, OK), (QUERY, holds(LEFT))],
        [(SET_LEFT, b"Data shifted\n\xff\n" + OK), (QUERY, OK + holds(LEFT))],
    ],
    ids=["silence", "cut-ok", "cut-pattern", "wrong-pattern", "stray-lines"],
)
def test_a_latch_recovers(turns):
    board, script = scripted(*turns)
    board.latch(LEFT_HALF, GO)
    assert not script.turns


def test_an_ok_without_the_pattern_is_not_believed():
    board, _ = scripted(*[(SET_LEFT, OK), (QUERY, holds(ZEROS))] * 6)
    with pytest.raises(DeviceError, match="read back another pattern"):
        board.latch(LEFT_HALF, GO)


def test_one_damaged_read_back_is_no_fault_but_a_banner_is():
    turns = [(SET_LEFT, OK), (QUERY, holds(LEFT)), (QUERY, holds(ZEROS)), (QUERY, holds(LEFT))]
    board, _ = scripted(*turns, (QUERY, BANNER + holds(LEFT)))
    board.latch(LEFT_HALF, GO)
    board.poll()
    with pytest.raises(DeviceError, match="restarted"):
        board.poll()


@pytest.mark.parametrize(("pattern", "message"), [(ZEROS, "restarted"), (b"F" * 64, "Bluetooth")])
def test_a_changed_pattern_is_loss_of_state(pattern, message):
    wired = ris()
    wired.board.connect(GO)
    wired.board.latch(LEFT_HALF, GO)
    wired.device.show(pattern)
    with pytest.raises(DeviceError, match=message):
        wired.board.poll()


def test_a_board_that_never_answers():
    wired = ris()
    wired.board.connect(GO)
    wired.device.inbound.drop_rate = 1
    with pytest.raises(DeviceError, match="no answer to a pattern in 6 tries: check its cable"):
        wired.board.latch(LEFT_HALF, GO)
    with pytest.raises(DeviceError, match=r"no OpenSourceRIS answered.*check the port"):
        wired.board.connect(GO)


def test_a_noisy_line_and_a_debug_build():
    wired = ris()
    wired.device.debug = True
    for line in (wired.device.inbound, wired.device.outbound):
        line.drop_rate = line.corrupt_rate = 0.001
    wired.board.connect(GO)
    for seed in range(20):
        wired.board.latch(wired.outputs(seed), GO)
        assert wired.shows(wired.outputs(seed))


def test_connecting_does_not_run_a_fragment_left_by_an_earlier_host():
    wired = ris()
    wired.device.receive(SET_LEFT[:-1])
    wired.board.connect(GO)
    assert wired.shows(0)


@pytest.mark.parametrize(
    ("writes", "reply"),
    [
        ([b"xy\n!0X" + LEFT.lower(), b"\n", b"?pattern\n"], OK + holds(LEFT)),
        ([SET_LEFT[:-1] + b"\r\n", QUERY], holds(ZEROS)),
        ([b"!0x" + LEFT[1:] + b"\n", b"!0x0" + LEFT + b"\n", b"!" + LEFT + b"\n"], b""),
        ([b"!0xG" + LEFT[1:] + b"\n", b"? Pattern\n"], b""),
        ([b"!0x12", QUERY], b""),
        ([b"!0x12", b"\r", QUERY], holds(ZEROS)),
        ([b"!" + b"0" * 128, QUERY], b""),
        ([b"!" + b"0" * 129, QUERY], holds(ZEROS)),
        ([SET_LEFT + QUERY], OK),
        ([b"?SerialNo\n", b"!BT-Key=123456\n", b"!BT-Key=12345\n"], b"#SerNo:   0\n" + OK),
        ([SET_LEFT, b"!Reset\n", QUERY], OK + BANNER.replace(b"12", b" 0") + holds(ZEROS)),
    ],
)
def test_the_emulators_parser(writes, reply):
    device = ris().device
    for data in writes:
        device.receive(data)
    assert device.transmit() == reply


@pytest.mark.parametrize(
    ("count", "cell", "message"),
    [(256, shifter(2), "bits = 1"), (256, SERVO, "servo"), (64, None, "16 x 16")],
)
def test_another_antenna_is_refused(count, cell, message):
    with pytest.raises(InputError, match=message):
        ris(count, cell)


@pytest.mark.parametrize(
    ("resets", "firmware"), [(False, "OpenSourceRIS"), (True, "OpenSourceRIS 1.1")]
)
def test_the_example_over_a_serial_port(tmp_path, resets, firmware):
    wired = ris()
    wired.device.resets_on_open, wired.device.boot_s = resets, 0.53
    terminal = PseudoTerminal(wired.device)
    text = example_path("opensourceris").read_text(encoding="utf-8")
    text = re.sub(r"(?m)^# (\[\[|driver|port)", r"\1", text).replace("/dev/ttyUSB0", terminal.path)
    (tmp_path / "ris.toml").write_text(text, encoding="utf-8")
    hardware = assemble(load_bench(tmp_path / "ris.toml"))
    try:
        hardware.panel.connect(GO)
        hardware.panel.move(LEFT_HALF, GO)
        assert wired.device.pattern == LEFT
        assert hardware.panel.boards()[0].firmware == firmware
    finally:
        hardware.close()
        terminal.close()
