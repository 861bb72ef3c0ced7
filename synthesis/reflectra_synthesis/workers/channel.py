"""The protocol between a parent and a worker process, and the worker's end of it.

Each message is one line of JSON. The parent sends a setup message, and then one request at a
time. While a request runs, the parent may send `"cancel"`, and the worker may send
`{"progress": fraction}`. The worker ends each request with one of these:

- `{"result": value}`
- `{"bytes": count}`, followed by that many raw bytes
- `{"error": name, "message": text}`, with the name of the exception's class

The worker exits when its input ends. `process.py` has the parent's end.
"""

import json
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, BinaryIO, NoReturn

from reflectra_synthesis.errors import InputError

CANCEL = "cancel"
_CANCEL_LINE = json.dumps(CANCEL).encode() + b"\n"
_PROGRESS_INTERVAL_S = 0.05
_IDLE_S = 0.5

Handler = Callable[[Any], object]  # from a request to its result: bytes, or what JSON can hold

parent_gone = threading.Event()  # set in a worker process whose input has ended


class Channel:
    """The worker's end of the pipes to its parent."""

    def __init__(self, requests: BinaryIO, replies: BinaryIO) -> None:
        self._requests, self._replies = requests, replies
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._busy = threading.Lock()
        self._cancelled = False
        self._fraction = self._progress_due_s = 0.0

    @classmethod
    def from_standard_streams(cls) -> "Channel":
        """Move the pipes from descriptors 0 and 1 to private ones.

        Afterwards standard input is empty and standard output goes to standard error, so a job or
        a library cannot corrupt the channel. Windows needs this too: importing scipy blocks there
        while another thread reads descriptor 0.
        """
        channel = cls(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
        empty = os.open(os.devnull, os.O_RDONLY)
        os.dup2(empty, 0)
        os.close(empty)
        os.dup2(2, 1)
        return channel

    def serve(
        self,
        start: Callable[[Any], Handler],
        *,
        grace_s: float = 0.0,
        on_idle: Callable[[], None] = lambda: None,
    ) -> NoReturn:
        """Answer requests until the input ends, and then exit the process.

        Args:
            start: Takes the setup message, and returns the function that handles each request.
            grace_s: How long a running request may go on after `parent_gone` is set.
            on_idle: Called once whenever no request has come for half a second.
        """
        threading.Thread(target=self._listen, args=(grace_s,), daemon=True).start()
        handle = start(json.loads(self._next_line(on_idle)))
        while True:
            self._answer(handle, self._next_line(on_idle))

    def progress(self, fraction: float) -> None:
        """Report how much of the request is done, from 0 to 1. At most 20 a second are sent."""
        self._fraction = float(fraction)
        if time.monotonic() >= self._progress_due_s:
            self._progress_due_s = time.monotonic() + _PROGRESS_INTERVAL_S
            self._send(json.dumps({"progress": self._fraction}))

    def cancelled(self) -> bool:
        """Whether the parent has cancelled the request. Asking also sends a sign of life."""
        self.progress(self._fraction)
        return self._cancelled

    def _listen(self, grace_s: float) -> None:
        for line in self._requests:
            self._cancelled = line == _CANCEL_LINE
            if not self._cancelled and line.endswith(b"\n"):
                self._lines.put(line)
            del line  # It may be large, and the next one hours away.
        parent_gone.set()
        self._busy.acquire(timeout=grace_s)
        os._exit(0)

    def _next_line(self, on_idle: Callable[[], None]) -> bytes:
        try:
            return self._lines.get(timeout=_IDLE_S)
        except queue.Empty:
            on_idle()
            return self._lines.get()

    def _answer(self, handle: Handler, line: bytes) -> None:
        with self._busy:
            reply = _reply(handle, line)
            sys.stdout.flush()  # `os._exit` would lose what the job printed
        if parent_gone.is_set():  # the job may have been cut short, so its result is not sent
            os._exit(0)
        self._fraction = self._progress_due_s = 0.0
        self._send(*reply)

    def _send(self, line: str, content: bytes = b"") -> None:
        try:
            self._replies.writelines([line.encode(), b"\n", content])
            self._replies.flush()
        except OSError:  # the parent has gone
            os._exit(0)


def _reply(handle: Handler, line: bytes) -> tuple[str, bytes]:
    """The line that ends a request, and the raw bytes that follow it."""
    try:
        result = handle(json.loads(line))
        if isinstance(result, bytes):
            return json.dumps({"bytes": len(result)}), result
        return json.dumps({"result": result}), b""
    except Exception as error:
        # Subclasses of these two, such as numpy's MemoryError, go under the base's name.
        kind = next((k for k in (InputError, MemoryError) if isinstance(error, k)), type(error))
        return json.dumps({"error": kind.__name__, "message": str(error)}), b""
