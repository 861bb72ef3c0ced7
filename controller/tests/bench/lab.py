"""An emulated bench that tests can restart, hold at a chosen moment, and look inside."""

import csv
import threading
import time

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.bench.messages.requests import SettingsRequest
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.bench.store.database import Database
from reflectra_controller.errors import Halted
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

PATIENCE_S = 90
COUNT = 64
BENCH_FILE = """
format = 1
[antenna]
frequency_ghz = 7.0
lattice = { kind = "rectangular", pitch_mm = 20.0, columns = 8, rows = 8 }
feed = { position_mm = [0.0, 0.0, 160.0], q = 6.0 }
[cell]
kind = "rotation"
step_deg = 1.0
[emulator]
speed = 500
[beams.left]
steer = { theta_deg = 25, phi_deg = 180 }
[beams.right]
steer = { theta_deg = 25, phi_deg = 0 }
"""


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.005)
    return found


def outcome(future):
    return future.result(PATIENCE_S)


class Gate:
    """Stands before a hardware call whose last argument is `halt`, and holds one of its calls."""

    def __init__(self, owner, method, *, after=0):
        self.reached, self.opened = threading.Event(), threading.Event()
        self._calls, self._after = 0, after
        self._call = getattr(owner, method)
        setattr(owner, method, self)

    def __call__(self, *arguments, **named):
        self._calls += 1
        if self._calls == self._after + 1:
            self.reached.set()
            until(lambda: self.opened.is_set() or arguments[-1].is_set())
            if arguments[-1].is_set():
                raise Halted("stopped at the gate")
        return self._call(*arguments, **named)

    def wait(self):
        assert self.reached.wait(PATIENCE_S)


class Lab:
    def __init__(self, folder):
        self.folder = folder
        self.bench = None

    def open(self, text=BENCH_FILE, *, start=True):
        self.close()
        (self.folder / "lab.toml").write_text(text)
        spec = load_bench(self.folder / "lab.toml")
        self.hardware = assemble(spec, emulate=True)
        self.database = Database(self.folder / "data")
        self.bench = Bench(spec, self.hardware, self.database)
        if start:
            self.bench.start()
        return self.bench

    def close(self):
        if self.bench:
            self.bench.close()
            self.bench = None

    def apply(self, name):
        return outcome(self.bench.apply(name, "test"))

    def set(self, **fields):
        return self.bench.set(parse(SettingsRequest, fields), "test")

    def define(self, name, theta_deg):
        spec = parse(BeamSpec, {"steer": {"theta_deg": theta_deg, "phi_deg": 0}})
        return self.bench.define(name, spec, "test")

    def scan(self, **fields):
        cut = {"theta_deg": {"start": -45, "stop": 45, "step": 5}}
        return self.bench.start_run(parse(RunRequest, cut | fields), "test").id

    def hold(self, readings):
        """Let that many more readings through, and hold the next."""
        self.gate = Gate(self.hardware.receiver, "read", after=readings)
        return self.gate

    def held_scan(self, points, **fields):
        """A scan that has stored that many points, and is in the middle of the next."""
        self.hold(points)
        run_id = self.scan(**fields)
        self.gate.wait()
        return run_id

    def ended(self, run_id):
        until(lambda: self.bench.run(run_id).status not in ("queued", "running"))
        return self.bench.run(run_id)

    def rows(self, run_id):
        lines = "".join(self.bench.points_csv(run_id)).splitlines()
        return [
            {key: c if key == "beam" else float(c) if c else None for key, c in row.items()}
            for row in csv.DictReader(lines)
        ]

    def peak_deg(self, run_id):
        return max(self.rows(run_id), key=lambda row: row["db"])["theta_deg"]
