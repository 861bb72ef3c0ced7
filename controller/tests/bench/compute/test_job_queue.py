"""The synthesis queue, against a scripted process, and the real process's end."""

import subprocess
import sys

import pytest

from controller.tests.bench.lab import until
from reflectra_controller.bench.compute import queue
from reflectra_controller.errors import BenchError, Halted, Refused

SCRIPT = """
import json, os, sys
sys.stdin.readline()
for turn, line in enumerate(sys.stdin):
    beam = json.loads(line)
    if "crash" in beam:
        os._exit(9)
    if "endless" in beam:
        print(json.dumps({"progress": 0.25}), flush=True)
        sys.stdin.read()
    print(json.dumps({"result": {"turn": turn}}), flush=True)
"""


@pytest.fixture
def job_queue():
    job_queue = queue.JobQueue({}, [sys.executable, "-c", SCRIPT])
    yield job_queue
    job_queue.close()


def test_an_awaited_beam_goes_first(job_queue):
    tasks = [job_queue.submit({}, awaited=awaited) for awaited in (False, False, True)]
    job_queue.start()
    assert [task.solution.result(30)["turn"] for task in tasks] == [1, 2, 0]


def test_a_crash_fails_only_its_own_beam(job_queue, caplog):
    tasks = [job_queue.submit(beam, awaited=True) for beam in ({}, {"crash": 1}, {})]
    job_queue.start()
    with pytest.raises(BenchError, match="status 9"):
        tasks[1].solution.result(30)
    assert [tasks[n].solution.result(30)["turn"] for n in (0, 2)] == [0, 0]
    assert ["status 9" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("count", [1, queue.MAX_RUNNING, queue.MAX_RUNNING + 2])
@pytest.mark.parametrize("awaited", [False, True])
def test_long_beams_do_not_hold_up_a_quick_one(job_queue, monkeypatch, count, awaited):
    monkeypatch.setattr(queue, "GRACE_S", 0.3)
    long = [job_queue.submit({"endless": 1}, awaited=awaited) for _ in range(count)]
    job_queue.start()
    until(lambda: long[0].progress == 0.25)
    job_queue.submit({}, awaited=True).solution.result(30)
    assert not any(task.solution.done() or (task is long[0] and task.preempted) for task in long)
    job_queue.close()
    assert all(isinstance(task.solution.exception(0), Halted) for task in long)


def test_a_dropped_beam_frees_the_process(job_queue):
    long, short = (job_queue.submit(beam, awaited=True) for beam in ({"endless": 1}, {}))
    job_queue.start()
    job_queue.drop(long, Refused("deleted"))
    assert short.solution.result(30)["turn"] == 0
    assert isinstance(long.solution.exception(0), Refused)


def test_too_many_awaited_beams_are_refused(job_queue):
    for _ in range(queue.MAX_AWAITED):
        job_queue.submit({}, awaited=True)
    with pytest.raises(Refused, match="waiting for synthesis"):
        job_queue.submit({}, awaited=True)


def test_the_real_process_ends_when_the_service_does():
    ended = subprocess.run(queue.COMMAND, input=b"", capture_output=True, timeout=120)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, b"", b"")
