"""Faults of the cable, the port and the chips, through a real bench and pyserial."""

import errno
import os
import sys
from contextlib import closing
from pathlib import Path

import pytest

from controller.tests.bench.lab import outcome, until
from controller.tests.bench.usb import CH340, UNO, Stranger
from controller.tests.boards.rig import Rig
from reflectra_controller.bench.bench import open_bench
from reflectra_controller.bench.hardware import switching
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.bench.messages.requests import SettingsRequest
from reflectra_controller.errors import DeviceError
from reflectra_controller.links.serial_port import SerialPort
from reflectra_synthesis.description.schema import parse

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")

COUNT = 20
BENCH_FILE = """
[antenna]
frequency_ghz = 7.0
lattice = {{ kind = "rectangular", pitch_mm = 20.0, columns = 5, rows = 4 }}
[cell]
kind = "rotation"
[motion]
speed_deg_per_s = 100000
settle_s = 0
[[boards]]
name = "main"
port = "{port}"
"""


class Desk:
    def __init__(self, folder, hub):
        self.folder, self.hub = folder, hub
        self.board = Rig(COUNT).device
        self.bench = None

    def start(self, port=None):
        file = self.folder / "desk.toml"
        file.write_text(BENCH_FILE.format(port=port or self.hub.folder / "ttyACM0"))
        self.bench = open_bench(load_bench(file), self.folder / "data")
        self.bench.start()

    def turn(self, angle_deg):
        request = parse(SettingsRequest, {"rotation_deg": [angle_deg] * COUNT})
        return outcome(self.bench.set(request, "test"))

    def pulses_us(self):
        return self.board.bus.chips[0x40].pulses_us()

    def faults_with(self, text):
        def found():
            state = self.bench.state()
            return state if text in (state.error or "") else None

        state = until(found)
        assert (state.status, state.beam, state.settings) == ("fault", None, None)
        assert "board main" in state.error
        return state

    def recovers(self):
        """By itself, moving nothing, and the next switch reaches the chips."""
        until(lambda: self.bench.state().boards[0].connected)
        assert self.bench.state().settings is None
        assert not self.pulses_us().any()
        state = self.turn(90)
        assert (state.status, state.error, state.settings) == ("ready", None, [90] * COUNT)
        assert self.pulses_us() == pytest.approx(1500, abs=4.9)


@pytest.fixture
def desk(tmp_path, hub, monkeypatch):
    monkeypatch.setattr(switching, "RECONNECT_S", 0.05)
    desk = Desk(tmp_path, hub)
    yield desk
    desk.bench.close()


@pytest.fixture
def working(desk, hub):
    hub.plug("ttyACM0", desk.board, **UNO)
    desk.start()
    desk.turn(45)
    return desk


def test_a_board_absent_at_start_up(desk, hub):
    desk.start()
    desk.faults_with("no such port: check the cable")
    hub.plug("ttyACM0", desk.board, **UNO)
    until(lambda: desk.bench.state().status == "ready")
    desk.recovers()


def test_unplugging(working, hub):
    hub.unplug("ttyACM0")
    state = working.faults_with("serial number 7573A1 is gone: plug it back in")
    assert not state.boards[0].connected
    with pytest.raises(DeviceError, match="plug it back in"):
        working.turn(10)
    hub.plug("ttyACM0", working.board, **UNO)
    working.recovers()


def test_the_state_shows_the_new_name(working, hub):
    hub.unplug("ttyACM0")
    working.faults_with("is gone")
    path = hub.plug("ttyACM1", working.board, **UNO)
    until(lambda: working.bench.state().boards[0].connected)
    assert working.bench.state().boards[0].port == str(path)


@pytest.mark.parametrize(
    ("before", "after", "other"),
    [
        (UNO, UNO | {"location": "3-1:1.0"}, UNO | {"serial_number": "99"}),
        (CH340, CH340, CH340 | {"location": "1-3"}),
    ],
    ids=["by serial number", "by socket"],
)
def test_a_new_name_is_followed_and_the_old_one_left_alone(desk, hub, before, after, other):
    hub.plug("ttyACM0", desk.board, **before)
    desk.start()
    desk.turn(45)
    hub.unplug("ttyACM0")
    desk.faults_with("is gone")
    hub.plug("ttyACM0", stranger := Stranger(), **other)
    with pytest.raises(DeviceError, match="is gone"):
        desk.turn(10)
    hub.plug("ttyACM1", desk.board, **after)
    desk.recovers()
    assert not stranger.disturbed


@pytest.mark.parametrize("usb", [UNO, {}], ids=["usb", "not usb"])
def test_a_symbolic_link_is_resolved_again(desk, hub, usb):
    link = hub.folder / "by-id"
    link.symlink_to(hub.plug("ttyACM0", desk.board, **usb))
    desk.start(link)
    desk.turn(45)
    link.unlink()
    hub.unplug("ttyACM0")
    desk.faults_with("cannot open")
    link.symlink_to(hub.folder / "ttyACM1")
    hub.plug("ttyACM1", desk.board, **usb)
    desk.recovers()
    assert desk.bench.state().boards[0].port == str(link)


def test_a_port_named_by_its_serial_number(desk, hub):
    hub.plug("ttyACM0", stranger := Stranger(), **UNO | {"serial_number": "99"})
    desk.start("usb:7573a1")
    desk.faults_with("no USB device has that serial number")
    hub.plug("ttyACM1", desk.board, **UNO | {"location": "1-4:1.0"})
    desk.recovers()
    assert not stranger.disturbed


def test_a_silent_stranger_is_not_taken_for_the_board(hub):
    path = hub.plug("ttyACM0", Stranger(), **CH340)
    with closing(SerialPort(str(path), 500_000)) as port:
        port.open()
        assert port.read(0) == b""
        port.close()
        hub.unplug("ttyACM0")
        hub.plug("ttyACM0", Rig(COUNT).device, **UNO)
        port.open()
        until(lambda: port.read(0.1))


@pytest.mark.parametrize("cut", [6, None], ids=["within the frame", "before the reply"])
def test_a_reset_in_mid_command(working, cut):
    board, receive = working.board, working.board.receive

    def brown_out(data):
        if len(data) < 30:  # a heartbeat, and not the LATCH
            return receive(data)
        board.receive = receive
        board.outbound.lose_next = int(cut is None)
        receive(data[:cut])
        board.reset()
        return receive(data[cut or len(data) :])

    board.receive = brown_out
    with pytest.raises(DeviceError, match="restarted and its outputs are off: check its supply"):
        working.turn(120)
    state = working.bench.state()
    assert (state.status, state.settings) == ("fault", None)
    working.recovers()


def test_a_busy_port(desk, hub):
    path = hub.plug("ttyACM0", desk.board, **UNO)
    with closing(SerialPort(str(path), 500_000)) as other:
        other.open()
        desk.start()
        state = desk.faults_with("another program is using it")
        assert "close any serial monitor" in state.error
        if Path("/proc/locks").exists():
            assert f"process {os.getpid()}" in state.error
    desk.recovers()


def test_no_permission(desk, hub, monkeypatch):
    path, really_open = str(hub.plug("ttyACM0", desk.board, **UNO)), os.open

    def refuse(name, *arguments, **options):  # file modes would not bind a test run as root
        if name == path:
            raise PermissionError(errno.EACCES, "Permission denied")
        return really_open(name, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        desk.start()
        desk.faults_with("permission is denied: run `sudo usermod -aG")
    desk.recovers()


def test_a_missing_chip(working):
    chip = working.board.bus.chips[0x41]
    chip.answering = False
    working.faults_with("chip 0x41 did not answer: check its address jumpers and supply")
    with pytest.raises(DeviceError, match="0x41"):
        working.turn(10)
    chip.answering = True
    working.recovers()
