"""The dispatcher alone: whom it admits, and what it logs."""

import json
import threading
from contextlib import closing, nullcontext
from types import SimpleNamespace

import pytest

from reflectra_controller.bench.hardware.dispatch import Dispatcher
from reflectra_controller.bench.hardware.worker import Job, Worker
from reflectra_controller.bench.store.database import Database
from reflectra_controller.bench.store.journal import JOURNAL, Journal
from reflectra_controller.bench.store.log import Log
from reflectra_controller.errors import DeviceError, Refused


def only_the_holder(token):
    if token != "held":
        raise Refused("someone holds a lease")


@pytest.fixture
def log(tmp_path):
    with closing(Database(tmp_path)) as database:
        yield Log(database)


@pytest.fixture
def dispatcher(tmp_path, log):
    with closing(Journal(tmp_path, log)) as journal, closing(Worker(idle_s=60)) as worker:
        worker.start(lambda halt: None)
        state = SimpleNamespace(lock=threading.RLock())
        yield Dispatcher(state, worker, journal, only_the_holder, nullcontext)


def test_only_the_holder_of_the_lease_is_admitted(dispatcher):
    with dispatcher.vacant("held"), pytest.raises(Refused, match="lease"), dispatcher.vacant(None):
        pass


def test_a_job_is_in_the_journal_while_it_runs_and_then_in_the_log(dispatcher, log, tmp_path):
    def begun(halt=None):
        line = (tmp_path / JOURNAL).read_text().partition("\n")[0]
        return [entry[:3] for entry in json.loads(line)["begun"]]

    during = dispatcher.submit(Job(begun), "script", "apply", "left").result(30)
    assert (during, begun()) == ([["script", "apply", "left"]], [])
    assert [(entry.action, entry.error) for entry in log.latest()] == [("apply", None)]


def test_a_failure_is_logged_before_it_is_answered(dispatcher, log):
    def fail(halt):
        raise DeviceError("the board did not answer")

    assert isinstance(dispatcher.submit(Job(fail), "script", "set").exception(30), DeviceError)
    assert [entry.error for entry in log.latest()] == ["the board did not answer"]
