"""The service's end of one synthesis process, which runs at low priority."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from reflectra_controller.bench.compute.ceilings import offer_to_oom_killer
from reflectra_controller.bench.messages.json_text import loads, pieces
from reflectra_controller.bench.store.beams import Solution, TomlTable
from reflectra_controller.bench.store.files import StoreError
from reflectra_controller.errors import BenchError
from reflectra_synthesis.errors import InputError
from reflectra_synthesis.workers.child import ChildProcess

# -P keeps the working folder off the import path.
COMMAND = (sys.executable, "-P", "-m", "reflectra_controller.bench.compute.child")
NICENESS = 5


class JobProcess:
    """One thread at a time may call `solve`. Any may call `kill`."""

    def __init__(self, command: Sequence[str], design: TomlTable) -> None:
        self._unsent = [design]
        try:
            self._child = _spawn(command)
        except OSError as error:
            raise BenchError(f"cannot start the synthesis process: {error}") from error
        self.pid = self._child.pid
        self.heard_s = time.monotonic()  # when it last spoke
        offer_to_oom_killer(self.pid)

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    def solve(
        self, job: TomlTable, progress: Callable[[float], None], cancelled: Callable[[], bool]
    ) -> Solution:
        """`cancelled` is asked at each word of progress."""
        assert self._child.stdout
        tables, self._unsent, told = [*self._unsent, job], [], False
        try:
            self._send(tables)
            while "progress" in (answer := loads(self._child.stdout.readline().decode())):
                self.heard_s = time.monotonic()
                progress(answer["progress"])
                if not told and (told := cancelled()):
                    self._send(["cancel"])
            if "file_bytes" in answer:
                return {"file": self._read(answer["file_bytes"])}
        except (OSError, ValueError):
            self.kill()
            raise BenchError(f"the synthesis process {_fate(self._child.wait())}") from None
        if "invalid" in answer:
            raise InputError(answer["invalid"])
        if "store_failed" in answer:
            raise StoreError(answer["store_failed"])
        if "failed" in answer:
            raise BenchError(f"synthesis failed: {answer['failed']}")
        return dict(answer["solution"])

    def kill(self) -> None:
        with suppress(OSError):
            self._child.kill()

    def close(self) -> None:
        with suppress(OSError), self._child:  # closes the pipes, and reaps it
            self.kill()

    def _read(self, count: int) -> bytes:
        assert self._child.stdout
        if len(content := self._child.stdout.read(count)) < count:
            raise BrokenPipeError
        return content

    def _send(self, messages: Sequence[object]) -> None:
        assert self._child.stdin
        for message in messages:
            for piece in pieces(message):
                self._child.stdin.write(piece.encode())
            self._child.stdin.write(b"\n")
        self._child.stdin.flush()


def _fate(status: int) -> str:
    if status >= 0:
        return f"ended with status {status}: see the service's output"
    if status == -9:
        return "was killed, perhaps for want of memory"
    return f"crashed ({signal.strsignal(-status)})"


def _spawn(command: Sequence[str]) -> subprocess.Popen[bytes]:
    """In a group of its own, so that Ctrl-C reaches only the service."""
    pipe = subprocess.PIPE
    if sys.platform == "win32":
        flags = subprocess.BELOW_NORMAL_PRIORITY_CLASS | subprocess.CREATE_NEW_PROCESS_GROUP
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, creationflags=flags)
    child = ChildProcess(command, stdin=pipe, stdout=pipe, process_group=0)
    with suppress(OSError):
        own = os.getpriority(os.PRIO_PROCESS, 0)
        os.setpriority(os.PRIO_PROCESS, child.pid, own + NICENESS)
    return child
