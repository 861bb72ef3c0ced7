"""What every receiver must do, whatever its driver and its link."""

import json
import pkgutil
import sys
import threading
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

from controller.tests.instruments.serving import on_socket
from reflectra_controller.clock import Clock
from reflectra_controller.emulator.links import InProcessLink, PseudoTerminal
from reflectra_controller.errors import DeviceError, Halted
from reflectra_controller.instruments.drivers import RECEIVERS
from reflectra_controller.instruments.spec import AnalyserSpec
from reflectra_synthesis.description.schema import parse

GO = threading.Event()
SEVEN = np.array([7e9])
ANALYSERS = [
    *((driver, "direct") for driver, spec in RECEIVERS.items() if issubclass(spec, AnalyserSpec)),
    *((driver, "visa") for driver in ("pna", "znb", "librevna")),
    ("pna", "tcp"),
    ("nanovna", "pty"),
]
every = pytest.mark.parametrize(
    "rig", [*ANALYSERS, ("python", "own"), ("command", "own")], indirect=True, ids="-".join
)
analysers = pytest.mark.parametrize("rig", ANALYSERS, indirect=True, ids="-".join)
OWN = """import json, pathlib, sys
def read(hz):
    level, channels = json.loads(pathlib.Path(__file__).with_name("now").read_text())
    return [complex(hz / 1e9, level), -0.25j][:channels]
if __name__ == "__main__":
    print(*(f"{z.real} {z.imag}" for z in read(float(sys.argv[1]))))
"""


@pytest.fixture
def rig(request, tmp_path):
    """Builds a receiver whose co-polar reading is the frequency in GHz, plus j times a level."""
    driver, link = request.param

    def build(cross=False, **keys):
        rig = SimpleNamespace(level=0, swept=lambda: None)

        def set_level(level):
            rig.level = level
            (tmp_path / "now").write_text(json.dumps([level, 1 + cross]))

        def signal(hertz):
            rig.swept()
            return np.array([hertz / 1e9 + 1j * rig.level, 0 * hertz - 0.25j])

        rig.set_level = set_level
        set_level(0)
        if link == "own":
            (tmp_path / "own.py").write_text(OWN)
            command = [sys.executable, "-S", "own.py", "{frequency_hz}"]
            keys |= {"function": "own.py:read"} if driver == "python" else {"command": command}
            keys |= {"driver": driver, "cross_polar": cross}
            rig.receiver = parse(RECEIVERS[driver], keys, folder=tmp_path).receiver()
        else:
            keys |= {"driver": driver, "address": "127.0.0.1"}
            spec = parse(RECEIVERS[driver], keys | {"cross_parameter": "S11" if cross else None})
            rig.device = pkgutil.resolve_name(spec.emulator)(spec, signal, Clock())
            rig.receiver = reach(spec, rig.device)
        stack.callback(rig.receiver.close)
        return rig

    def reach(spec, device):
        if link == "direct":
            return spec.receiver(InProcessLink(device, "test"))
        if link == "pty":
            terminal = PseudoTerminal(device)
            stack.callback(terminal.close)
            address = terminal.path
        else:
            port = stack.enter_context(on_socket(device))
            address = f"127.0.0.1:{port}" if link == "tcp" else f"TCPIP::127.0.0.1::{port}::SOCKET"
        return parse(type(spec), spec.table() | {"address": address}).receiver()

    with ExitStack() as stack:
        yield build


@every
def test_both_polarisations_come_at_the_frequencies_asked_and_in_their_order(rig):
    receiver = rig(cross=True).receiver
    assert 0 < receiver.sweep_s(1) < receiver.sweep_s(100)
    assert (receiver.identity, receiver.channels) == ("", 2)
    receiver.connect()
    ghz = [12.2, 11.7, 14, 11.95, 11.7, 30.001, 14.25]
    readings = receiver.read(np.array(ghz) * 1e9, GO)
    assert readings == pytest.approx(np.array([ghz, [-0.25j] * 7]), rel=1e-9)
    assert receiver.identity
    assert receiver.has_phase


@every
def test_every_reading_is_fresh_and_a_halt_prevents_it(rig):
    bench = rig()
    for level in (1, 2):
        bench.set_level(level)
        assert bench.receiver.read(SEVEN, GO).tolist() == [[7 + 1j * level]]
    halt = threading.Event()
    halt.set()
    with pytest.raises(Halted):
        bench.receiver.read(SEVEN, halt)


@analysers
def test_no_bad_reply_makes_a_reading_stale(rig):
    bench = rig(timeout_s=0.4)
    bench.receiver.connect()
    for level, fault in enumerate(["lost", "late", "garbled"], 1):
        bench.set_level(level)
        setattr(bench.device.faults, fault, 1)
        assert bench.receiver.read(SEVEN, GO).tolist() == [[7 + 1j * level]]


@analysers
def test_a_silent_analyser_is_named_and_is_used_again_when_it_returns(rig):
    bench = rig(timeout_s=0.3)
    bench.device.faults.silent = True
    with pytest.raises(DeviceError, match=r"the analyser at \S+ did not answer"):
        bench.receiver.connect()
    bench.device.faults.silent = False
    assert bench.receiver.read(SEVEN, GO).tolist() == [[7]]


@analysers
def test_a_frequency_beyond_the_analyser_is_an_error(rig):
    bench = rig()
    bench.device.range_hz = (10e6, 6e9)
    with pytest.raises(DeviceError, match="asked for 7 GHz but took 6 GHz"):
        bench.receiver.read(SEVEN, GO)
    with pytest.raises(DeviceError, match=r"6\.00002 GHz but took 6 GHz"):
        bench.receiver.read(np.array([6.00002e9]), GO)


@analysers
def test_a_halt_ends_a_long_sweep_and_leaves_nothing_stale(rig):
    bench, halt = rig(bandwidth_hz=20), threading.Event()
    bench.swept = halt.set
    with pytest.raises(Halted):
        bench.receiver.read(np.linspace(1e9, 2e9, 501), halt)
    assert bench.receiver.read(SEVEN, GO).tolist() == [[7]]


@pytest.mark.parametrize("rig", ANALYSERS[:4], indirect=True, ids="-".join)
def test_a_sweep_may_outlast_the_timeout_and_exceed_the_analysers_points(rig):
    hertz = np.linspace(1e9, 2e9, 126)
    readings = rig(timeout_s=0.1, bandwidth_hz=400).receiver.read(hertz, GO)
    assert readings[0] == pytest.approx(hertz / 1e9)
