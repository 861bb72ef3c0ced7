"""The protocol between a parent and a real worker process."""

import os
import sys
from contextlib import ExitStack, closing

import pytest

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.workers.process import (
    RequestError,
    WorkerExitError,
    WorkerProcess,
    worker_command,
)

WORKER = """
import os, sys
from reflectra_synthesis.errors import InputError

print("printed on import", flush=True)

def main(channel):
    def handle(setup, name, value=None):
        os.write(1, b"printed by native code")
        if name == "search":
            channel.progress(0.25)
            while not channel.cancelled():
                pass
        if name == "exit":
            os._exit(value)
        if name == "raise":
            raise {"input": InputError, "other": LookupError}[value]("it went wrong")
        if name == "bytes":
            return bytes(range(256)) * value
        return [setup, value, sys.stdin.read(), channel.cancelled()]

    channel.serve(lambda setup: lambda request: handle(setup, *request))
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    (tmp_path / "scripted.py").write_text(WORKER)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with ExitStack() as stack:
        yield lambda **options: stack.enter_context(
            closing(WorkerProcess(worker_command("scripted"), "setup", **options))
        )


def test_prints_and_reads_of_standard_streams_leave_the_channel_alone(start, capfd):
    worker = start()
    assert worker.call(["echo", "a\nθ"]) == ["setup", "a\nθ", "", False]
    assert worker.call(["bytes", 4096]) == bytes(range(256)) * 4096
    assert worker.call(["bytes", 0]) == b""
    out, err = capfd.readouterr()
    assert not out and err == "printed on import\n" + "printed by native code" * 3


def test_a_cancel_ends_only_the_request_that_is_running(start):
    worker, fractions = start(), []
    assert worker.call(["search"], fractions.append, lambda: True)[-1] is True
    assert set(fractions) == {0.25}
    assert worker.call(["echo"])[-1] is False


def test_an_exception_fails_its_request_and_an_exit_gives_its_status(start):
    worker = start()
    with pytest.raises(InputError, match=r"^it went wrong$"):
        worker.call(["raise", "input"])
    with pytest.raises(RequestError, match=r"^LookupError: it went wrong$"):
        worker.call(["raise", "other"])
    with pytest.raises(WorkerExitError, match="ended with status 7"):
        worker.call(["exit", 7])
    assert not worker.alive


def test_a_worker_exits_when_its_input_ends(start):
    worker = start()
    worker.call(["echo"])
    worker.close_input()
    worker.wait(60)
    assert not worker.alive


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no niceness")
@pytest.mark.parametrize(("low_priority", "added"), [(False, 0), (True, 5)])
def test_only_a_worker_of_low_priority_is_niced(start, low_priority, added):
    own, worker = os.getpriority(os.PRIO_PROCESS, 0), start(low_priority=low_priority)
    assert os.getpriority(os.PRIO_PROCESS, worker.pid) == min(own + added, 19)
