"""Keeping a lease alive for as long as a script is."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from reflectra_controller.client.connection import Connection, Json
from reflectra_controller.errors import ServiceError

_RENEWALS = 3  # per duration, so that one lost request does not cost the lease


@contextmanager
def leased(line: Connection, note: str, duration_s: float) -> Iterator[Json]:
    """A lease that ended early is raised on leaving, unless the block is raising already."""
    lease = line.record("POST", "/lease", {"note": note, "duration_s": duration_s})
    line.lease = lease["token"]
    left = threading.Event()
    renewer = threading.Thread(
        target=_renew, args=(line, duration_s / _RENEWALS, left), name="lease", daemon=True
    )

    def release() -> None:
        left.set()
        try:
            renewer.join()
            line.ask("DELETE", "/lease")
        finally:
            line.lease = None

    renewer.start()
    try:
        yield lease
    except BaseException:
        with suppress(ServiceError):
            release()
        raise
    release()


def _renew(line: Connection, every_s: float, left: threading.Event) -> None:
    while not left.wait(every_s):
        try:
            line.ask("POST", "/lease/renew")
        except ServiceError as error:
            if error.code == 409:  # It has ended: the script's next command is told why.
                return
