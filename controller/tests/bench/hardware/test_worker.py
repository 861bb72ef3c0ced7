"""The worker's queue: its order, its bound, and how a stop jumps it."""

from concurrent.futures import Future

import pytest

from reflectra_controller.bench.hardware.worker import MAX_WAITING, Job, Worker
from reflectra_controller.errors import Halted, Refused


@pytest.fixture
def worker():
    worker = Worker(idle_s=60)
    worker.start(lambda halt: None)
    yield worker
    worker.close()


def test_a_job_that_waits_keeps_its_place(worker):
    done, needed = [], Future()
    worker.submit(Job(lambda halt: done.append(1), needs=needed))
    last = worker.submit(Job(lambda halt: done.append(2)))
    assert not last.cancel()
    needed.set_result(None)
    last.result(30)
    assert done == [1, 2]


def test_a_full_queue_refuses_all_but_a_stop(worker):
    done, began = [], Future()
    running = worker.submit(Job(lambda halt: began.set_result(None) or halt.wait(60)))
    began.result(30)
    waiting = [worker.submit(Job(done.append)) for _ in range(MAX_WAITING)]
    with pytest.raises(Refused, match="already waiting"):
        worker.submit(Job(done.append))
    worker.stop(Job(lambda halt: done.append("stop")))
    assert worker.submit(Job(lambda halt: halt.is_set())).result(30) is False
    assert running.result(0) is True
    assert all(isinstance(job.exception(0), Halted) for job in waiting)
    assert done == ["stop"]


def test_the_worker_outlives_a_job_that_breaks(worker):
    assert isinstance(worker.submit(Job(lambda halt: 1 / 0)).exception(30), ZeroDivisionError)
    assert worker.submit(Job(lambda halt: 7)).result(30) == 7
