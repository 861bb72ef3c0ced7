"""A local worker process. It reads the work, and then a version and jobs for each batch."""

import os
import queue
import sys
import threading
from typing import TextIO

from reflectra_synthesis.workers.work import do_batch, ending

_GRACE_S = 1.5  # for the job in hand to end any program that it started


def _listen(asked: TextIO, lines: queue.SimpleQueue[str], busy: threading.Lock) -> None:
    for line in asked:
        if line.endswith("\n"):
            lines.put(line[:-1])
    ending.set()  # the command has gone, perhaps by a kill
    busy.acquire(timeout=_GRACE_S)
    os._exit(0)


def main() -> None:
    # Whatever a job reads or prints stays clear of the batches and their answers.
    asked, answers = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    lines, busy = queue.SimpleQueue[str](), threading.Lock()
    threading.Thread(target=_listen, args=(asked, lines, busy), daemon=True).start()
    work = lines.get()
    while True:
        version, jobs = lines.get(), lines.get()
        with busy:
            answer = do_batch(version, work, jobs)
            sys.stdout.flush()
        if ending.is_set():  # the last job may have been cut short
            os._exit(0)
        try:
            print(answer, file=answers, flush=True)
        except OSError:
            os._exit(0)


if __name__ == "__main__":
    main()
