"""The process that synthesises and fits. It speaks JSON lines, and ends when its input does.

The first line in is the design. Each further line names a `job` beside its arguments, and is
answered with `{"solution": ...}`, `{"invalid": why}` or `{"failed": why}`. Before that, a search
sends `{"progress": fraction}` now and then. The line `"cancel"` ends the latest job's search.
A job that makes a file answers `{"file_bytes": count}`, and that many bytes follow the line: none
if it wrote the file to disk. If the disk fails it, the answer is `{"store_failed": why}`.
"""

import json
import os
import queue
import sys
import threading
import time
from typing import BinaryIO

from reflectra_controller.bench.compute.export_jobs import ExportJobs
from reflectra_controller.bench.compute.jobs import Jobs
from reflectra_controller.bench.store.files import StoreError
from reflectra_controller.memory import keep_until_released, release_now
from reflectra_synthesis.description.design import DesignSpec
from reflectra_synthesis.description.schema import parse
from reflectra_synthesis.errors import InputError

_TELL_S = 0.05
_IDLE_S = 0.5


class _Caller:
    """The service as a search sees it. It hears from the search even while progress is flat."""

    def __init__(self, answers: BinaryIO) -> None:
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._answers = answers
        self._cancelled = False
        self._fraction = self._due_s = 0.0

    def listen(self) -> None:
        for line in sys.stdin:
            self._cancelled = line.strip() == '"cancel"'
            if not self._cancelled:
                self._lines.put(line)
            del line  # It may be large, and the next one hours away.
        os._exit(0)  # the service has gone, perhaps by a kill: do not finish the job in hand

    def next_line(self) -> str:
        try:
            return self._lines.get(timeout=_IDLE_S)
        except queue.Empty:
            release_now()
            return self._lines.get()

    def progress(self, fraction: float) -> None:
        self._fraction = float(fraction)
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _TELL_S
            self._send(json.dumps({"progress": self._fraction}))

    def cancelled(self) -> bool:
        self.progress(self._fraction)
        return self._cancelled

    def answer(self, answer: str | bytes) -> None:
        self._fraction = self._due_s = 0.0
        if isinstance(answer, bytes):
            self._send(json.dumps({"file_bytes": len(answer)}), answer)
        else:
            self._send(answer)

    def _send(self, line: str, file: bytes = b"") -> None:
        self._answers.writelines([line.encode(), b"\n", file])
        self._answers.flush()


def _answer(jobs: Jobs, exports: ExportJobs, line: str) -> str | bytes:
    try:
        arguments = json.loads(line)
        if hasattr(exports, job := arguments.pop("job")):
            getattr(exports, job)(**arguments)
            return b""
        made = getattr(jobs, job)(**arguments)
        return made if isinstance(made, bytes) else json.dumps({"solution": made})
    except InputError as error:
        return json.dumps({"invalid": str(error)})
    except StoreError as error:
        return json.dumps({"store_failed": str(error)})
    except MemoryError:
        return json.dumps({"failed": "it needs more memory than this machine has"})
    except Exception as error:
        return json.dumps({"failed": f"{type(error).__name__}: {error}"})


def main() -> None:
    keep_until_released()
    # Whatever a library prints goes to standard error, clear of the answers.
    caller = _Caller(os.fdopen(os.dup(sys.stdout.fileno()), "wb"))
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    threading.Thread(target=caller.listen, daemon=True).start()
    design = parse(DesignSpec, json.loads(caller.next_line()))
    jobs, exports = Jobs(design, caller.progress, caller.cancelled), ExportJobs(design)
    while True:
        caller.answer(_answer(jobs, exports, caller.next_line()))


if __name__ == "__main__":
    main()
