"""Writes the kept store of this version, once: `python controller/tests/stored/make.py`."""

import sqlite3
import tempfile
import threading
import time
from contextlib import closing
from pathlib import Path

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.hardware.assembly import assemble
from reflectra_controller.bench.hardware.bench_file import load_bench
from reflectra_controller.bench.runs.kinds import RunRequest
from reflectra_controller.bench.store.database import Database
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.pipeline.beam_spec import BeamSpec

HERE = Path(__file__).parent
SPEC = load_bench(HERE / "bench-format-1.toml")


def finish(bench, **request):
    number = bench.start_run(parse(RunRequest, request), "maker").id
    while bench.run(number).status in ("queued", "running"):
        time.sleep(0.02)
    assert bench.run(number).status == "done", bench.run(number)


def interrupt_after_two_points(bench, receiver):
    read, calls, held = receiver.read, iter(range(3)), threading.Event()

    def slow(frequencies_hz, halt):
        if next(calls) == 2:
            held.set()
            halt.wait()
        return read(frequencies_hz, halt)

    receiver.read = slow
    bench.start_run(parse(RunRequest, {"beam": "up", "theta_deg": [0, 5, 10, 15]}), "maker")
    held.wait()


def fill(folder):
    hardware = assemble(SPEC, emulate=True)
    with closing(Bench(SPEC, hardware, Database(folder))) as bench:
        bench.start()
        finish(bench, beam="left", theta_deg=[-40, -20, 0, 20, 40], note="it's 20° left")
        finish(bench, kind="calibration", theta_deg=0, repeats=1, activate=True)
        up = parse(BeamSpec, {"steer": {"theta_deg": 10, "phi_deg": 90}})
        bench.define("up", up, "maker").result()
        bench.commands.claim("answered")
        bench.commands.record("answered", {"id": "answered", "ok": True, "result": {}})
        bench.commands.claim("cut off")
        interrupt_after_two_points(bench, hardware.receiver)
    with closing(Database(folder)) as database:
        if database.execute("PRAGMA user_version")[0][0] >= 2:
            from reflectra_controller.bench.offline.codebook import Codebook

            beams = {"book": {"steer": {"theta_deg": 5, "phi_deg": 0}}}
            Codebook(SPEC, database, beams, {}, emulate=True).make(lambda fraction: None)


def dump(folder):
    with closing(sqlite3.connect(folder / "reflectra.sqlite")) as store:
        marks = {
            mark: store.execute(f"PRAGMA {mark}").fetchone()[0]
            for mark in ("application_id", "user_version")
        }
        with (HERE / f"store-{marks['user_version']}.sql").open("x", encoding="utf-8") as file:
            file.writelines(f"PRAGMA {mark} = {value};\n" for mark, value in marks.items())
            file.writelines(f"{line}\n" for line in store.iterdump())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        fill(Path(scratch))
        dump(Path(scratch))
