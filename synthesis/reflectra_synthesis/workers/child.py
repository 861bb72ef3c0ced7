"""Child processes that end when this one does, even if it is killed and they are stuck."""

import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

# It learns the child's process group, and waits. Its input ends only when this process does.
_WATCHER = """
trap '' HUP INT TERM
read group || exit
read nothing
kill -s TERM -- "-$group" && sleep 1 && kill -s KILL -- "-$group"
"""


class ChildProcess(subprocess.Popen[bytes]):
    """A `Popen` whose options must give it a process group of its own. All that group ends.

    A child cannot be trusted to notice: it may be a user's program, or hold the interpreter's
    lock in native code. So a shell watches, until the child is reaped. Windows has none.
    """

    def __init__(self, command: Sequence[str], **options: Any) -> None:
        self._watcher = _watcher()
        try:
            super().__init__(command, **options)
        except BaseException:
            self._untie()
            raise
        if self._watcher and self._watcher.stdin:
            with suppress(OSError):
                self._watcher.stdin.write(b"%d\n" % self.pid)

    def poll(self) -> int | None:
        if (status := super().poll()) is not None:
            self._untie()
        return status

    def wait(self, timeout: float | None = None) -> int:
        status = super().wait(timeout)
        self._untie()
        return status

    def _untie(self) -> None:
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
