"""`reflectra ports` and `reflectra check`."""

import json
import signal
import socket
import sys
from contextlib import closing

import numpy as np
import pytest

from controller.tests.bench.lab import until
from controller.tests.bench.usb import CH340, UNO, Stranger
from controller.tests.boards.rig import Rig
from reflectra_controller.bench.bench import open_bench
from reflectra_controller.bench.hardware import wiggle
from reflectra_controller.bench.hardware.bench_file import load_bench

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")

BENCH_FILE = """
cell = { kind = "rotation" }
motion = { speed_deg_per_s = 100000, settle_s = 0 }
[antenna]
frequency_ghz = 7.0
lattice = { kind = "rectangular", pitch_mm = 20.0, columns = 3, rows = 1 }
[[boards]]
port = "usb:7573A1"
wiring = [
  { element = 1, channel = 2 },
  { element = 2, channel = 0, min_deg = 30, max_deg = 60, zero_deg = 100 },
  { element = 3, channel = 1, direction = -1 },
]
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "row.toml").write_text(BENCH_FILE)
    return tmp_path / "row.toml"


@pytest.fixture
def board(hub, monkeypatch):
    """Notes in `seen` each new set of pulses on its three pins, and then calls `changed`."""
    monkeypatch.setattr(wiggle, "DWELL_S", 0.0)
    board = Rig(3).device
    board.seen, board.changed, receive = [[0, 0, 0]], lambda: None, board.receive

    def watch(data):
        receive(data)
        pulses = board.bus.chips[0x40].pulses_us()[:3].tolist()
        if pulses != board.seen[-1]:
            board.seen.append(pulses)
            board.changed()

    board.receive = watch
    hub.plug("ttyACM0", board, **UNO)
    return board


def test_ports_are_listed_unopened(reflectra, hub):
    assert "No serial port" in reflectra("ports").out
    assert json.loads(reflectra("ports", "--json").out) == []
    stranger = Stranger()
    hub.plug("ttyACM10", stranger, vid=0x1FFB, pid=0x008A, serial_number="007", location="1-5:1.0")
    hub.plug("ttyACM2", stranger, **UNO | {"pid": 0x0243}, product="Uno\x1b[2J")
    ris = hub.plug("ttyUSB0", stranger, vid=0x0403, pid=0x6015, product="Open Source RIS")
    other = hub.plug("ttyUSB1", stranger, **CH340 | {"pid": 1})
    found = json.loads(reflectra("ports", "--json").out)
    assert [(each["port"], each["vid"], each["driver"]) for each in found] == [
        ("usb:7573A1", "2341", "reflectra"),
        ("usb:007", "1ffb", "maestro"),
        (str(ris), "0403", "opensourceris"),
        (str(other), "1a86", None),
    ]
    text = reflectra("ports").out
    assert 'port = "usb:7573A1"' in text and "2341:0243" in text and "\x1b" not in text
    assert not stranger.disturbed


def test_cells_swing_one_at_a_time_within_their_limits(reflectra, file, board):
    ended = reflectra("check", file)
    assert (ended.status, ended.err) == (0, "")
    assert "element 2: board 1, channel 0" in ended.out and "Wiggled 3 cells" in ended.out
    rest = [45, 90, 90]
    swings = [[45, 90, 120], [45, 90, 60], rest, [55, 90, 90], [35, 90, 90], rest]
    shafts_deg = np.array([rest, *swings, [45, 60, 90], [45, 120, 90], rest])
    assert np.array(board.seen[1:]) == pytest.approx(500 + shafts_deg * 2000 / 180, abs=4.9)


def test_no_move(reflectra, file, board):
    result = json.loads(reflectra("check", file, "--no-move", "--json").out)
    assert (result["ok"], result["emulated"], result["wiggled"]) == (True, False, [])
    assert result["boards"][0]["firmware"] == "reflectra emulator"
    assert len(board.seen) == 1


@pytest.mark.parametrize("elements", ["0", "4", "1-999999", "3-1", "x", "1,,2", ""])
def test_a_bad_element_moves_nothing(reflectra, file, board, elements):
    ended = reflectra("check", file, "--element", elements)
    assert (ended.status, len(board.seen)) == (2, 1)
    assert "element" in ended.err


def test_a_chip_lost_midway(reflectra, file, board):
    board.changed = lambda: setattr(board.bus.chips[0x40], "answering", len(board.seen) < 6)
    ended = reflectra("check", file, "--json")
    result = json.loads(ended.out)
    assert (ended.status, result["ok"]) == (1, False)
    assert result["wiggled"] == [{"element": 1, "board": "1", "channel": 2}]
    assert "chip 0x40 did not answer" in ended.err


def test_ctrl_c_cuts_the_pulses_of_a_turning_servo(reflectra, file, board):
    file.write_text(BENCH_FILE.replace("100000", "1"))
    board.changed = lambda: len(board.seen) == 2 and signal.raise_signal(signal.SIGINT)
    ended = reflectra("check", file, "--json")
    assert (ended.status, json.loads(ended.out)["stopped"]) == (1, True)
    assert board.seen[2:] == [[0, 0, 0]]


def test_a_running_service_is_named_and_left_undisturbed(reflectra, file, board, tmp_path):
    with closing(open_bench(load_bench(file), tmp_path / "data")) as bench:
        bench.start()
        until(lambda: bench.state().status == "ready")
        resets = []
        board.opened = lambda: resets.append(True)
        ended = reflectra("check", file)
        assert ended.status == 1 and "end any running `reflectra serve`" in ended.err
        assert (bench.state().status, resets, len(board.seen)) == ("ready", [], 1)


def test_an_absent_instrument_fails_the_check_but_cells_still_move(reflectra, file, board):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        table = f'[receiver]\ndriver = "pna"\naddress = "127.0.0.1:{deaf.getsockname()[1]}"\n'
        file.write_text(BENCH_FILE + table)
        ended = reflectra("check", file, "--element", "3", "--json")
    result = json.loads(ended.out)
    assert (ended.status, result["instruments"][0]["connected"]) == (1, False)
    assert [wire["element"] for wire in result["wiggled"]] == [3]


def test_an_emulated_check_of_chosen_elements(reflectra):
    ended = reflectra("check", "demo", "--element", "17-18,3", "--element", "100", "--json")
    result = json.loads(ended.out)
    assert (ended.status, result["emulated"]) == (0, True)
    assert [wire["channel"] for wire in result["wiggled"]] == [16, 17, 2, 99]
    assert [each["connected"] for each in result["instruments"]] == [True, True]
