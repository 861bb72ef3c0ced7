"""A lease that a background thread renews until the script leaves its `with` block."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from reflectra_controller.client.arguments import Json
from reflectra_controller.client.connection import Connection
from reflectra_controller.errors import ServiceError

_RENEWALS = 3  # per duration, so that one lost request does not cost the lease


@contextmanager
def hold_lease(connection: Connection, note: str, duration_s: float) -> Iterator[Json]:
    """If the lease ended early, leaving the block raises, unless it is raising already."""
    lease = connection.record("POST", "/lease", {"note": note, "duration_s": duration_s})
    connection.lease = lease["token"]
    released = threading.Event()
    renewer = threading.Thread(
        target=_renew,
        args=(connection, duration_s / _RENEWALS, released),
        name="lease",
        daemon=True,
    )

    def release() -> None:
        released.set()
        try:
            renewer.join()
            connection.request("DELETE", "/lease")
        finally:
            connection.lease = None

    renewer.start()
    try:
        yield lease
    except BaseException:
        with suppress(ServiceError):
            release()
        raise
    release()


def _renew(connection: Connection, every_s: float, released: threading.Event) -> None:
    while not released.wait(every_s):
        try:
            connection.request("POST", "/lease/renew")
        except ServiceError as error:
            if error.code == 409:  # It has ended: the script's next command is told why.
                return
