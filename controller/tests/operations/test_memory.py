"""What a large request or a report needed is given back."""

import gc
import platform
import subprocess
import sys
import weakref
from contextlib import closing

import pytest

from controller.tests.bench.lab import outcome, until
from reflectra_controller.bench.compute.queue import JobQueue
from reflectra_controller.errors import BenchError

# It prints the megabytes that are still resident after a thread has freed 30 of them.
FREEING = """
import gc, sys, threading, psutil
from reflectra_controller import memory

def request():
    bytearray(b"x") * 30_000_000  # which raises glibc's limits
    cycle = [bytearray(b"x") * 10_000_000 for _ in range(3)]
    if "release_now" in sys.argv:
        cycle.append(cycle)

gc.disable()
calls = {name: getattr(memory, name) for name in sys.argv[1:]}
at_rest = calls.pop("release_now", lambda: None)
for call in calls.values():
    call()
before = psutil.Process().memory_info().rss
(thread := threading.Thread(target=request)).start()
thread.join()
at_rest()
print((psutil.Process().memory_info().rss - before) / 1e6)
"""
# It prints the page faults of 50 steps that each need 8 MiB.
STEPPING = """
from resource import RUSAGE_SELF, getrusage
from reflectra_controller import memory

memory.keep_until_released()
before = getrusage(RUSAGE_SELF).ru_minflt
for _ in range(50):
    [bytearray(b"x") * 2**20 for _ in range(8)]
print(getrusage(RUSAGE_SELF).ru_minflt - before)
"""
ANSWERING = """
import sys, time
sys.stdin.readline()
for line in sys.stdin:
    time.sleep(0.3)
    failure = '{"error": "ValueError", "message": "no"}'
    print(failure if "fail" in line else '{"result": {}}', flush=True)
"""
glibc = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is about glibc")


class Large(list):
    """A list that a weak reference can follow."""


def kept_mb(*calls):
    return float(subprocess.check_output([sys.executable, "-c", FREEING, *calls]))


@glibc
@pytest.mark.parametrize("calls", [["release_on_free"], ["keep_until_released", "release_now"]])
def test_freed_memory_goes_back_to_the_system(calls):
    assert kept_mb() > 25
    assert kept_mb(*calls) < 3


@glibc
def test_a_solver_takes_its_pages_from_the_system_once():
    faults = int(subprocess.check_output([sys.executable, "-c", STEPPING]))
    assert faults < 2 * 8 * 2**20 / 4096  # twice the pages of one step


@pytest.fixture
def job_queue():
    gc.disable()
    with closing(JobQueue({}, [sys.executable, "-c", ANSWERING])) as job_queue:
        job_queue.start()
        yield job_queue
    gc.enable()


def test_an_idle_job_queue_keeps_no_answer(job_queue):
    task = job_queue.submit({}, awaited=True)
    assert outcome(task.solution) == {}
    task = weakref.ref(task)
    until(lambda: task() is None)


def test_a_failed_job_keeps_no_request(job_queue):
    job = {"fail": Large()}
    request, task = weakref.ref(job["fail"]), job_queue.submit(job, awaited=True)
    del job
    with pytest.raises(BenchError, match=r"failed: .*no$"):
        outcome(task.solution)
    until(lambda: request() is None)
