"""A synthesis that runs away, hangs or crashes fails only its own job."""

import json
import os
import signal
import sys
from pathlib import Path

import pytest

from controller.tests.bench.lab import BENCH_FILE, outcome, until
from reflectra_controller.bench.compute import ceilings
from reflectra_controller.bench.compute.queue import JobQueue
from reflectra_controller.errors import BenchError
from reflectra_synthesis.errors import InputError

# A hang is in native code that holds the interpreter's lock, so it cannot hear a cancel.
SCRIPT = """
import ctypes, json, os, sys, time
sys.stdin.readline()
for line in sys.stdin:
    job = json.loads(line)
    kept = b"x" * job.get("bytes", 0)
    if "hang" in job:
        print(json.dumps({"progress": 0.5}), flush=True)
        ctypes.PyDLL(None).sleep(600)
    time.sleep(job.get("sleep", 0))
    print(json.dumps({"result": {"pid": os.getpid()}}), flush=True)
"""
ENDLESS = """
[beams.endless]
gaussian = { sigma_u = 0.2, sigma_v = 0.1 }
solver = { name = "swarm", iterations = 1000000 }
"""
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it uses /proc and libc")


@pytest.fixture
def job_queue():
    job_queue = JobQueue({}, [sys.executable, "-c", SCRIPT])
    job_queue.start()
    yield job_queue
    job_queue.close()


def test_a_job_over_its_memory_is_ended(job_queue, monkeypatch):
    monkeypatch.setattr(ceilings, "memory_bytes", lambda: 0.1 * 2**30)
    first = job_queue.ask("small", bytes=2**20, sleep=0.2)["pid"]
    with pytest.raises(BenchError, match=r"over 0\.1 GiB of memory"):
        job_queue.ask("large", bytes=2**27, hang=True)
    assert job_queue.ask("next")["pid"] != first
    until(lambda: not Path(f"/proc/{first}").exists())


def test_a_hung_job_is_ended_at_its_deadline_which_a_budget_puts_off(job_queue, monkeypatch):
    monkeypatch.setattr(ceilings, "DEADLINE_S", 0.1)
    assert job_queue.ask("slow", sleep=0.3, table={"time_budget_s": 60})
    with pytest.raises(BenchError, match=r"deadline of 0\.1 s"):
        job_queue.ask("stuck", hang=True)


def test_a_hung_job_is_ended_soon_after_it_is_cancelled(job_queue, monkeypatch):
    monkeypatch.setattr(ceilings, "CANCELLED_S", 0.1)
    assert job_queue.ask("quiet", sleep=0.3)
    task = job_queue.submit({"hang": True}, awaited=True)
    until(lambda: task.progress)
    job_queue.cancel(task)
    with pytest.raises(BenchError, match=r"cancelled.*no answer"):
        outcome(task.solution)


def test_the_kernel_would_kill_it_first(job_queue):
    assert Path(f"/proc/{job_queue.ask('any')['pid']}/oom_score_adj").read_text() == "1000\n"


def test_a_beam_that_crashes_is_tried_once_at_each_start(lab):
    lab.open()
    outcome(lab.define("sent", 10))
    lab.apply("left"), lab.apply("right")
    for end, words in ((signal.SIGKILL, "killed"), (signal.SIGUSR1, "crashed")):
        bench = lab.open(BENCH_FILE + ENDLESS)
        running = bench._library._jobs._running
        os.kill(until(lambda: list(running.values()))[0].process.pid, end)  # noqa: B023
        assert words in until(lambda: bench.beam("endless").error)  # noqa: B023
        assert lab.apply("sent").beam == "sent"
        assert outcome(bench.stop("test")).status == "stopped"
        assert (bench.beam("endless").status, running) == ("failed", {})

    # Nor is a stored table, which may have come from a backup, trusted to name a file.
    mask = lab.folder / "mask.csv"
    mask.write_text("u,v,max_db\n0.5,0,-20\n")
    lab.database.execute("UPDATE definitions SET beam_table = ?", json.dumps({"mask": str(mask)}))
    lab.open()
    with pytest.raises(InputError, match="a file cannot be named"):
        lab.apply("sent")
