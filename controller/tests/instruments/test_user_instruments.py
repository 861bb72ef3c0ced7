"""A user's own function or command, set in a bench file."""

import os
import sys
import threading
import time

import numpy as np
import pytest

from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import BenchSpec, load_bench
from reflectra_controller.errors import DeviceError, Halted
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

GO = threading.Event()
HERTZ = np.array([10e9])
BENCH = """[antenna]
frequency_ghz = 10
lattice = { kind = "rectangular", pitch_mm = 15, columns = 2, rows = 1 }
[[boards]]
port = "no-such-port"
"""
FUNCTION = '[receiver]\ndriver = "python"\nfunction = "own.py:read"\n'
COMMAND = f"[receiver]\ndriver = 'command'\ncommand = ['{sys.executable}', 'own.py', '$HOME; x']\n"


@pytest.fixture
def bench(tmp_path):
    def build(table, code="", emulate=False):
        (tmp_path / "own.py").write_text(code)
        (tmp_path / "lab.toml").write_text(BENCH + table)
        return assemble(load_bench(tmp_path / "lab.toml"), emulate=emulate)

    return build


@pytest.mark.parametrize(
    ("table", "code", "value", "has_phase"),
    [
        (FUNCTION, "read = lambda hz: -20", 0.1, False),
        (FUNCTION, "read = lambda hz: 3 + 4j", 3 + 4j, True),
        (FUNCTION + "phase = false", "read = lambda hz: 3 + 4j", 5, False),
        (COMMAND, "print('warming up'); print(-40.0)", 0.01, False),
        (COMMAND, "print(3 - 4j)", 3 - 4j, True),
        (COMMAND, "import sys; print(len(sys.argv[1]), ',', len(sys.argv))", 8 + 2j, True),
    ],
)
def test_a_value_is_complex_or_a_level(bench, table, code, value, has_phase):
    receiver = bench(table, code).receiver
    assert receiver.read(HERTZ, GO) == pytest.approx(np.array([[value]]))
    assert receiver.has_phase == has_phase


@pytest.mark.parametrize(
    ("table", "code", "said"),
    [
        (FUNCTION, "", "no attribute 'read'"),
        (FUNCTION, "def read(hz): raise SystemExit('no meter')", "SystemExit: no meter"),
        (FUNCTION, "read = lambda hz: None", "gave None"),
        (FUNCTION, "read = lambda hz: float('nan')", "gave nan"),
        (FUNCTION, "read = lambda hz: (1, 2)", "must give one value"),
        (FUNCTION + "timeout_s = 0.05", "import time; read = time.sleep\ntime.sleep(1)", "0.05 s"),
        (COMMAND, "raise SystemExit('no meter')", r"status 1 \(no meter\)"),
        (COMMAND, "", "gave ''"),
        (COMMAND + "timeout_s = 0.05", "import time; time.sleep(60)", "did not finish"),
        (COMMAND.replace(sys.executable, "no such program"), "", "cannot run"),
    ],
)
def test_a_failure_names_its_cause(bench, table, code, said):
    with pytest.raises(DeviceError, match=said):
        bench(table, code).receiver.read(HERTZ, GO)


def test_a_halt_kills_a_command_that_will_not_end(bench, tmp_path):
    code = """import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
os.mkdir(f"{os.getpid()}.pid")
time.sleep(60)"""
    receiver, halt = bench(COMMAND, code).receiver, threading.Event()

    def halt_once_started():
        while not list(tmp_path.glob("*.pid")):
            time.sleep(0.01)
        halt.set()

    threading.Thread(target=halt_once_started, daemon=True).start()
    with pytest.raises(Halted):
        receiver.read(HERTZ, halt)
    with pytest.raises(ProcessLookupError):
        os.kill(int(next(tmp_path.glob("*.pid")).stem), 0)


def test_a_move_that_hangs_gets_its_stop_function_in_the_same_module(bench):
    table = '[turntable]\ndriver = "python"\nfunction = "own:turn"\nstop = "own:stop"\n'
    code = """import threading
stopped = threading.Event()
def turn(azimuth, elevation): stopped.wait(60)
def stop(): stopped.set()"""
    turntable = bench(table + "timeout_s = 0.5\nsettle_s = 0", code).turntable
    with pytest.raises(DeviceError, match="did not finish"):
        turntable.point(10, 0, GO)
    turntable.point(10, 0, GO)


def test_an_emulated_bench_never_runs_it(bench):
    tables = FUNCTION + 'cross_polar = true\n[turntable]\ndriver = "command"\ncommand = ["none"]'
    hardware = bench(tables, "raise SystemExit", emulate=True)
    hardware.turntable.point(1, 0, GO)
    assert hardware.receiver.read(HERTZ, GO).shape == (2, 1)


def test_only_a_file_can_name_it(bench, tmp_path):
    bench(FUNCTION)
    with pytest.raises(InputError, match="only in a bench file"):
        parse(BenchSpec, load_bench(tmp_path / "lab.toml").table())


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('driver = "nanovan"', "line 7: receiver.driver: .* did you mean nanovna"),
        ('driver = "command"\ncommand = "a b"', "line 8: receiver.command: must be a valid list"),
        ('driver = "python"\nfunction = "read"', "line 8: receiver.function: write"),
        ('driver = "nanovna"\naddress = "x"\nparameter = "S12"', "line 9: .* only S11, S21"),
        ('driver = "znb"\naddress = "x"\ncross_parameter = "S21"', "line 9: .* must differ"),
    ],
)
def test_a_mistake_is_named_with_its_line(bench, keys, said):
    with pytest.raises(InputError, match=said):
        bench(f"[receiver]\n{keys}")
