"""Child processes that end when this one does, even if it is killed and they are stuck."""

import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

# The watcher reads the child's process group, and kills that group when its own input ends,
# which happens only when this process ends.
_WATCHER = """
trap '' HUP INT TERM
read group || exit
read nothing
kill -s TERM -- "-$group" && sleep 1 && kill -s KILL -- "-$group"
"""


class ChildProcess(subprocess.Popen[bytes]):
    """A `Popen` whose options must give it a process group of its own. The whole group ends.

    A child may not notice that its parent has gone: it may be a user's program, or hold the
    interpreter's lock in native code. So a shell script watches this process until the child is
    reaped. There is no watcher on Windows.
    """

    def __init__(self, command: Sequence[str], **options: Any) -> None:
        self._watcher = _watcher()
        try:
            super().__init__(command, **options)
        except BaseException:
            self._stop_watcher()
            raise
        if self._watcher and self._watcher.stdin:
            with suppress(OSError):
                self._watcher.stdin.write(b"%d\n" % self.pid)

    def poll(self) -> int | None:
        if (status := super().poll()) is not None:
            self._stop_watcher()
        return status

    def wait(self, timeout: float | None = None) -> int:
        status = super().wait(timeout)
        self._stop_watcher()
        return status

    def _stop_watcher(self) -> None:
        watcher, self._watcher = self._watcher, None
        if watcher:
            with watcher:  # closes its input, and reaps it
                watcher.kill()


def _watcher() -> subprocess.Popen[bytes] | None:
    if sys.platform == "win32":
        return None
    return subprocess.Popen(
        ["/bin/sh", "-c", _WATCHER],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env={"PATH": os.defpath},
        start_new_session=True,
    )
