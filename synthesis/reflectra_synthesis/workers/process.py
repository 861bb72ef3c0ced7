"""The parent's end of one worker process. `channel.py` describes the protocol."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

from reflectra_synthesis.errors import InputError
from reflectra_synthesis.workers.channel import CANCEL
from reflectra_synthesis.workers.child import ChildProcess

NICENESS = 5  # added to the parent's, for a worker of low priority


class WorkerExitError(Exception):
    """The worker process ended before it answered. The text is a predicate, such as "crashed"."""

    def __init__(self, status: int) -> None:
        if status >= 0:
            text = f"ended with status {status}"
        elif status == -9:
            text = "was killed, perhaps for lack of memory"
        else:
            text = f"crashed ({signal.strsignal(-status)})"
        super().__init__(text)
        self.status = status


class RequestError(Exception):
    """A request raised an exception of the class named `kind`. The worker is still usable."""

    def __init__(self, kind: str, message: str) -> None:
        super().__init__(f"{kind}: {message}")
        self.kind, self.message = kind, message


def worker_command(module: str) -> tuple[str, ...]:
    """The command line of a worker process that runs `main(channel)` of the named module."""
    # -P keeps the working folder off the import path.
    return sys.executable, "-P", "-m", "reflectra_synthesis.workers", module


class WorkerProcess:
    """A child process that answers one request at a time, and ends when this process does.

    One thread at a time may use `call`. Any thread may use `close_input` and `kill`.
    """

    def __init__(
        self,
        command: Sequence[str],
        setup: object = None,
        *,
        low_priority: bool = False,
        encode: Callable[[object], Iterable[str]] = lambda message: [json.dumps(message)],
        decode: Callable[[str], Any] = json.loads,
    ) -> None:
        """Start the process, without waiting for it.

        Args:
            command: From `worker_command`.
            setup: The setup message. It is sent with the first request.
            low_priority: Whether the process yields the processor to this one.
            encode: Gives a message's JSON text in pieces. The default holds the interpreter's
                lock throughout, so pass another where a large message must not block threads.
            decode: Parses a reply's JSON text. The same applies to its default.

        Raises:
            OSError: The process cannot be started.
        """
        self._unsent = [setup]
        self._encode, self._decode = encode, decode
        self._child = _spawn(command, low_priority)
        assert self._child.stdin and self._child.stdout
        self._requests, self._replies = self._child.stdin, self._child.stdout
        self.pid = self._child.pid
        self.last_heard_s = time.monotonic()  # at its start, or at its latest progress message

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    def call(
        self,
        request: object,
        progress: Callable[[float], None] = lambda fraction: None,
        cancelled: Callable[[], bool] = lambda: False,
    ) -> Any:
        """Send a request, and wait for its result.

        Args:
            request: Anything that `encode` takes, except the string "cancel".
            progress: Receives each fraction done that the worker reports, from 0 to 1.
            cancelled: Polled at each progress message. Once it is true, the worker is told.

        Returns:
            What the worker's handler returned: bytes, or a JSON value.

        Raises:
            InputError: The handler raised it.
            RequestError: The handler raised another exception.
            WorkerExitError: The process ended, or broke the protocol and was killed.
        """
        messages, self._unsent, cancel_sent = [*self._unsent, request], [], False
        try:
            self._send(messages)
            while "progress" in (reply := self._decode(self._replies.readline().decode())):
                self.last_heard_s = time.monotonic()
                progress(reply["progress"])
                if not cancel_sent and (cancel_sent := cancelled()):
                    self._send([CANCEL])
            if "bytes" in reply:
                return self._read(reply["bytes"])
        except (OSError, ValueError):
            raise WorkerExitError(self._exit_status()) from None
        if "error" not in reply:
            return reply["result"]
        if reply["error"] == InputError.__name__:
            raise InputError(reply["message"])
        raise RequestError(reply["error"], reply["message"])

    def close_input(self) -> None:
        """Ask the worker to exit. A running request gets the worker's grace period."""
        with suppress(OSError):
            self._requests.close()

    def wait(self, timeout_s: float) -> None:
        """Wait until the process has ended, or for `timeout_s` seconds at most."""
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(timeout_s)

    def kill(self) -> None:
        """End the process at once. A `call` that is waiting raises `WorkerExitError`."""
        with suppress(OSError):
            self._child.kill()

    def close(self) -> None:
        """Kill the process, close its pipes and reap it."""
        with suppress(OSError), self._child:
            self.kill()

    def _exit_status(self) -> int:
        self.kill()
        return self._child.wait()

    def _read(self, count: int) -> bytes:
        if len(content := self._replies.read(count)) < count:
            raise BrokenPipeError
        return content

    def _send(self, messages: Sequence[object]) -> None:
        for message in messages:
            for piece in self._encode(message):
                self._requests.write(piece.encode())
            self._requests.write(b"\n")
        self._requests.flush()


def _spawn(command: Sequence[str], low_priority: bool) -> ChildProcess:
    """In a process group of its own, so that Ctrl-C reaches only the parent."""
    pipe = subprocess.PIPE
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        flags |= subprocess.BELOW_NORMAL_PRIORITY_CLASS if low_priority else 0
        return ChildProcess(command, stdin=pipe, stdout=pipe, creationflags=flags)
    child = ChildProcess(command, stdin=pipe, stdout=pipe, process_group=0)
    if low_priority:
        with suppress(OSError):
            own = os.getpriority(os.PRIO_PROCESS, 0)
            os.setpriority(os.PRIO_PROCESS, child.pid, own + NICENESS)
    return child
