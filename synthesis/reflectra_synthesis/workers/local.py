"""Workers on this machine, one for each core."""

import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress

from reflectra_synthesis.threads import cores
from reflectra_synthesis.workers.child import ChildProcess
from reflectra_synthesis.workers.work import SharingError, do_batch

# -P keeps the working folder off the import path.
_COMMAND = (sys.executable, "-P", "-m", "reflectra_synthesis.workers.process")


class Threads:
    def __init__(self, work: str) -> None:
        self._work = work
        self._pool = ThreadPoolExecutor(cores(), "job")

    def width(self) -> int:
        return 2 * cores()  # so that each has its next batch at hand

    def submit(self, version: str, jobs: str) -> Future[str]:
        return self._pool.submit(self._do, version, jobs)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _do(self, version: str, jobs: str) -> str:
        return do_batch(version, self._work, jobs)


class Processes(Threads):
    """Each thread speaks to a process of its own, which ends when its input does."""

    def __init__(self, work: str) -> None:
        super().__init__(work)
        self._children: dict[int, subprocess.Popen[bytes]] = {}
        self._lock = threading.Lock()
        self._closed = False

    def close(self) -> None:
        with self._lock:
            self._closed = True
            children = list(self._children.values())
        for child in children:
            assert child.stdin
            with suppress(OSError):
                child.stdin.close()
        try:
            for child in children:
                with suppress(subprocess.TimeoutExpired):
                    child.wait(2)
        finally:
            for child in children:
                child.kill()
        super().close()
        for child in children:
            _reap(child)

    def _do(self, version: str, jobs: str) -> str:
        for _ in range(2):  # a batch whose process dies gets one more
            child, new = self._child()
            assert child.stdin and child.stdout
            lines = [self._work, version, jobs] if new else [version, jobs]
            with suppress(OSError, ValueError):
                child.stdin.write("".join(f"{line}\n" for line in lines).encode())
                child.stdin.flush()
                if (answer := child.stdout.readline()).endswith(b"\n"):
                    return answer.decode()
            _reap(child)
        raise SharingError(
            f"a worker process ended twice on the same job, with status {child.returncode}, "
            "perhaps for want of memory"
        )

    def _child(self) -> tuple[subprocess.Popen[bytes], bool]:
        with self._lock:
            if self._closed:
                raise SharingError("the work was given up")
            child = self._children.get(threading.get_ident())
            if child and child.returncode is None:
                return child, False
            child = self._children[threading.get_ident()] = _spawn()
            return child, True


def _spawn() -> subprocess.Popen[bytes]:
    """In a group of its own, so that Ctrl-C reaches only the command."""
    pipe = subprocess.PIPE
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        return subprocess.Popen(_COMMAND, stdin=pipe, stdout=pipe, creationflags=flags)
    return ChildProcess(_COMMAND, stdin=pipe, stdout=pipe, process_group=0)


def _reap(child: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), child:  # closes the pipes, and waits for it
        child.kill()
