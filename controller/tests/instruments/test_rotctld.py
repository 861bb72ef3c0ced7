import socket
import subprocess
import threading
import time

import pytest

from controller.tests.instruments.script import LineScript
from reflectra_controller.clock import Clock
from reflectra_controller.emulator.instruments.rotctld import EmulatedRotator
from reflectra_controller.emulator.links import InProcessLink
from reflectra_controller.errors import DeviceError, Halted, Refused
from reflectra_controller.instruments.turntables.rotctld import PORT, Rotctld, RotctldSpec
from reflectra_controller.links.tcp import TcpLink

GO = threading.Event()
SPEC = RotctldSpec(driver="rotctld", address="127.0.0.1", settle_s=0, timeout_s=0.1)
DONE = b"RPRT 0\n"
DUMMY_STATE = (  # as Hamlib 4.0 writes it, with a decimal comma
    b"dump_state:\nrotctld Protocol Ver: 0\nRotor Model: 1\nMinimum Azimuth: -180,000000\n"
    b"Maximum Azimuth: 450,000000\nMinimum Elevation: 0,000000\nMaximum Elevation: 90,000000\n"
    b"South Zero: 0\nRPRT 0\n"
)


def emulated(speed=100):
    clock = Clock(speed)
    device = EmulatedRotator(SPEC, clock)
    table = Rotctld(SPEC, InProcessLink(device, "test"), clock)
    table.connect()
    return table, device


def test_a_table_that_swings_through_its_target_has_not_arrived():
    script = LineScript(
        ("p", b"0.00\n0.00\n"),
        ("_", b"Some rotator\n"),
        ("+\\dump_state", DUMMY_STATE),
        ("P -25.000 0.000", DONE),
        *[("p", b"%.2f\n0.00\n" % azimuth) for azimuth in (0, -12, -25, -27, -25.3)],
        ("p", b"334,70\r\n0,00\r\n"),
    )
    table = Rotctld(SPEC, script, Clock(100))
    table.connect()
    table.point(25, 180, GO)
    assert table.identity == "rotctld: Some rotator"
    assert script.finished


def test_a_table_that_hunts_for_ever_is_stopped():
    class Hunting(EmulatedRotator):
        polls = 0

        def position_deg(self):
            self.polls += 1
            return super().position_deg() + self.polls % 2

    clock = Clock(10_000)
    with pytest.raises(DeviceError, match="never came to rest"):
        Rotctld(SPEC, InProcessLink(Hunting(SPEC, clock), "test"), clock).point(5, 0, GO)


def test_a_dead_rotator_behind_a_live_rotctld():
    table, device = emulated()
    device.error = 5
    with pytest.raises(DeviceError, match="the rotator does not answer rotctld"):
        table.connect()


@pytest.mark.parametrize("reply", [None, "RPRT -4"])
def test_a_server_that_names_no_model_turns_but_not_across_zero(reply):
    table, device = emulated()
    execute = device._execute
    device._execute = lambda command: reply if "dump_state" in command else execute(command)
    table.point(5, 0, GO)
    with pytest.raises(Refused, match="long way round"):
        table.point(-5, 0, GO)
    assert device.position_deg()[0] == pytest.approx(5, abs=0.5)


@pytest.fixture
def hamlib(require_tool):
    """A driver for Hamlib's own dummy rotator, which turns 6° a second, and a look at it."""
    require_tool("rotctld")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    server = subprocess.Popen(["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port)])
    spec = RotctldSpec(driver="rotctld", address=f"127.0.0.1:{port}")
    table = Rotctld(spec, TcpLink(spec.address, PORT), Clock())

    def position():
        with socket.create_connection(("127.0.0.1", port), 10) as peer, peer.makefile() as lines:
            peer.sendall(b"p\n")
            return [float(lines.readline()), float(lines.readline())]

    try:
        while not table.identity:
            assert server.poll() is None
            try:
                table.connect()
            except DeviceError:
                time.sleep(0.02)
        yield table, position
    finally:
        table.close()
        server.terminate()
        server.wait()


def test_hamlib_arrives_on_both_axes(hamlib):
    table, position = hamlib
    assert table.identity == "rotctld: Dummy rotator"
    table.point(-3, 0, GO)
    assert position() == [-3, 0]
    table.point(2, 270, GO)
    assert position() == [0, 2]


def test_hamlib_refuses_an_angle_beyond_its_range_and_carries_on(hamlib):
    table, position = hamlib
    with pytest.raises(DeviceError, match="outside its range"):
        table.point(5, 90, GO)
    table.point(1, 0, GO)
    assert position() == [1, 0]


def test_hamlib_is_stopped_by_a_halt(hamlib):
    table, position = hamlib
    halt = threading.Event()
    threading.Timer(0.3, halt.set).start()
    with pytest.raises(Halted):
        table.point(80, 0, halt)
    stopped = position()
    time.sleep(0.2)  # it would have turned another 1.2°
    assert position() == stopped
    assert stopped[0] < 80
