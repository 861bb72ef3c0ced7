"""Hamlib's real rotctld, with a rotator on a pseudo-terminal that records where it is sent."""

import re
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, closing

import numpy as np
import pytest

from controller.tests.instruments.serving import on_socket
from controller.tests.service.peers import BENCH, Served, answers, eventually
from reflectra_controller import ServiceError
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.clock import Clock
from reflectra_controller.emulator.instruments.scpi import EmulatedScpi
from reflectra_controller.emulator.links import PseudoTerminal
from reflectra_controller.errors import DeviceError, Halted, Refused
from reflectra_controller.instruments.prompts import Prompts
from reflectra_controller.instruments.receivers.pna import PnaSpec
from reflectra_controller.instruments.turntables.rotctld import RotctldSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

GO = threading.Event()
ACROSS = [(1, 0), (0, 0), (-1, 0)]
LONG_WAY = r"long way round.*azimuth\.zero_deg.*azimuth\.limits_deg"


class Gs232:
    """A Yaesu GS-232B, which is at its target at once."""

    def __init__(self, azimuth=0):
        self.azimuth, self.targets = azimuth, []
        self._heard = self._reply = b""

    def opened(self):
        pass

    def receive(self, data):
        *commands, self._heard = (self._heard + data).split(b"\r")
        for command in commands:
            if move := re.fullmatch(rb"W(\d{3}) \d{3}", command):
                self.azimuth = int(move[1])
                self.targets.append(self.azimuth)
            elif command == b"C2":
                self._reply += b"AZ=%03d  EL=000\r\n" % self.azimuth

    def transmit(self):
        reply, self._reply = self._reply, b""
        return reply


class Spid(Gs232):
    """A SPID Rot2Prog, which counts from -360°, in half degrees. `delay_s` is its line's."""

    delay_s = _due_s = 0.0
    stops = 0

    def receive(self, data):
        self._heard += data
        while len(self._heard) >= 13:
            command, self._heard = self._heard[:13], self._heard[13:]
            if command[11] == 0x2F:
                self.azimuth = int(command[1:5]) / 2 - 360
                self.targets.append(self.azimuth)
                continue
            self.stops += command[11] == 0x0F
            digits = [int(digit) for digit in f"{round(10 * (self.azimuth + 360)):04d}"]
            self._reply += bytes([0x57, *digits, 2, 3, 6, 0, 0, 2, 0x20])
            self._due_s = time.monotonic() + self.delay_s

    def transmit(self):
        return super().transmit() if time.monotonic() >= self._due_s else b""


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def rotctld(require_tool, stack):
    """Starts rotctld for a model and a rotator, and gives its address."""

    def start(model, rotator, *options):
        terminal = stack.enter_context(closing(PseudoTerminal(rotator)))
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        words = ["-m", model, "-r", terminal.path, "-T", "127.0.0.1", "-t", port, *options]
        server = subprocess.Popen([require_tool("rotctld"), *map(str, words)])
        stack.callback(server.wait)
        stack.callback(server.kill)
        eventually(lambda: server.poll() is not None or answers(port))
        assert server.poll() is None
        return f"127.0.0.1:{port}"

    return start


@pytest.fixture
def table_at(stack):
    def build(address, **azimuth):
        keys = {"driver": "rotctld", "address": address, "axes": 1, "settle_s": 0}
        spec = parse(RotctldSpec, keys | {"azimuth": azimuth})
        return stack.enter_context(closing(spec.turntable(Clock(), Prompts())))

    return build


def turn(table, theta_deg):
    table.check_turn(theta_deg, 0, GO)
    table.point(theta_deg, 0, GO)


@pytest.mark.parametrize(
    ("model", "rotator", "options", "azimuth"),
    [
        (603, Gs232, [], {}),
        (603, Gs232, [], {"limits_deg": [0, 360]}),
        (603, Gs232, [], {"limits_deg": [-90, 90]}),
        (603, Gs232, ["-C", "south_zero=1"], {"zero_deg": 180}),
        (901, Spid, [], {"limits_deg": [0, 360]}),
    ],
)
def test_a_path_across_the_end_is_refused(rotctld, table_at, model, rotator, options, azimuth):
    rotator = rotator(1)
    table = table_at(rotctld(model, rotator, *options), **azimuth)
    with pytest.raises(InputError, match=LONG_WAY):
        table.check_path(ACROSS)
    with pytest.raises(Refused, match=LONG_WAY):
        turn(table, -1)
    assert rotator.targets == []


@pytest.mark.parametrize(
    ("model", "rotator", "options", "azimuth", "targets"),
    [
        (603, Gs232(0), [], {"zero_deg": 180}, [181, 180, 179]),  # from parked at its end stop
        (603, Gs232(300), [], {"zero_deg": 80}, [81, 80, 79]),  # from behind the antenna
        (603, Gs232(350), [], {"zero_deg": -10}, [351, 350, 349]),
        (603, Gs232(180), ["-C", "south_zero=1"], {}, [181, 180, 179]),
        (603, Gs232(180), ["-o", "180"], {}, [181, 180, 179]),
        (901, Spid(0), ["-C", "post_write_delay=0"], {}, [1, 0, -1]),
    ],
)
def test_a_short_path_is_taken(rotctld, table_at, model, rotator, options, azimuth, targets):
    table = table_at(rotctld(model, rotator, *options), **azimuth)
    table.check_path(ACROSS)
    for theta_deg, _ in ACROSS:
        turn(table, theta_deg)
    assert rotator.targets == targets


def test_a_gs232_turns_on_either_side_of_its_end_but_never_across(rotctld, table_at):
    table = table_at(rotctld(603, rotator := Gs232(359)))
    table.point(-30, 0, GO)
    with pytest.raises(Refused, match="from azimuth 330° to 0°"):
        table.point(0, 0, GO)
    rotator.azimuth = 90  # turned with its own buttons
    with pytest.raises(Refused, match="from azimuth 90° to 270°"):
        table.point(-90, 0, GO)
    table.point(30, 0, GO)
    assert rotator.targets == [330, 30]


def test_a_rotator_behind_a_second_rotctld_is_taken_to_wrap(rotctld, table_at):
    inner = rotctld(603, Gs232())
    with pytest.raises(InputError, match=LONG_WAY):
        table_at(rotctld(2, Gs232(), "-r", inner)).check_path(ACROSS)


def test_a_spid_at_600_baud_stops_behind_a_move(rotctld, table_at):
    rotator, halt = Spid(), threading.Event()
    rotator.delay_s = (13 + 12) * 10 / 600
    table = table_at(rotctld(901, rotator))
    table.connect()
    threading.Timer(0.1, halt.set).start()
    with pytest.raises(Halted):
        table.point(20, 0, halt)
    assert (rotator.targets, rotator.stops) == ([20], 1)  # confirmed, so not sent again
    table.stop()
    assert rotator.stops == 2


def test_a_model_names_what_it_lacks(rotctld, table_at):
    table = table_at(rotctld(604, Gs232()))
    with pytest.raises(DeviceError, match="model reports no position"):
        table.connect()
    with pytest.raises(DeviceError, match="model cannot stop"):
        table.stop()


@pytest.fixture
def serve(rotctld, stack, tmp_path):
    """A bench with real drivers, whose analyser reads the azimuth of a GS-232B."""

    def start(rotator, zero_deg):
        (tmp_path / "boards.toml").write_text(BENCH.replace("speed = 50", 'link = "pty"'))
        boards = stack.enter_context(closing(assemble(load_bench(tmp_path / "boards.toml"))))
        analyser = EmulatedScpi(
            PnaSpec(driver="pna", address="emulated"),
            lambda hertz: np.full((2, len(hertz)), rotator.azimuth + 0j),
            Clock(),
        )
        text = f"""{BENCH.partition("[beams.left]")[0]}
[[boards]]
driver = "reflectra"
port = "{boards.emulation.terminals[0].path}"
[receiver]
driver = "pna"
address = "127.0.0.1:{stack.enter_context(on_socket(analyser))}"
[turntable]
driver = "rotctld"
address = "{rotctld(603, rotator)}"
axes = 1
settle_s = 0
azimuth = {{ zero_deg = {zero_deg} }}
"""
        return stack.enter_context(Served(tmp_path, text=text)).client

    return start


def test_a_served_bench_scans_through_rotctld(serve):
    client = serve(rotator := Gs232(), zero_deg=180)
    run = client.wait(client.scan([-20, -10, 0, 10, 20]))
    assert run["status"] == "done", run["error"]
    assert [point["re"] for point in client.points(run)] == [160, 170, 180, 190, 200]
    assert rotator.targets == [160, 170, 180, 190, 200]


def test_a_served_bench_refuses_the_long_way_before_anything_moves(serve):
    client = serve(rotator := Gs232(), zero_deg=0)
    with pytest.raises(ServiceError, match=LONG_WAY) as scan:
        client.scan([1, 0, -1])
    with pytest.raises(ServiceError, match=LONG_WAY) as single:
        client.measure(-1)
    assert (scan.value.code, single.value.code, client.runs()) == (422, 409, [])
    run = client.wait(client.scan([-2, -1]))  # short in itself, but not from where the table is
    assert (run["status"], rotator.targets) == ("failed", [])
    assert re.search(LONG_WAY, run["error"])
    assert client.measure(5)["re"] == 5
