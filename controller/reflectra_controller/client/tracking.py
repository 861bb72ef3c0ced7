"""Sending directions from a source that may be quicker than the service, with no backlog."""

import threading
from collections.abc import Iterable, Sequence
from contextlib import suppress

from reflectra_controller.client.arguments import Json
from reflectra_controller.client.connection import Connection
from reflectra_controller.errors import ServiceError

_POLL_S = 0.2  # On Windows, Ctrl-C cannot interrupt a wait that has no timeout.


class _DirectionReader:
    """Reads on a thread of its own, and keeps only the newest direction."""

    def __init__(self, directions: Iterable[Sequence[float]]) -> None:
        self.read = 0
        self.wanted = True
        self._newest: Json | None = None
        self._ended = False
        self._error: Exception | None = None
        self._changed = threading.Condition()
        threading.Thread(target=self._read, args=[directions], name="track", daemon=True).start()

    def take(self) -> Json | None:
        """The newest direction not yet taken, or None at the end."""
        with self._changed:
            while not (self._newest or self._ended):
                self._changed.wait(_POLL_S)
            if self._error:
                raise self._error
            newest, self._newest = self._newest, None
            return newest

    def _read(self, directions: Iterable[Sequence[float]]) -> None:
        try:
            for theta_deg, phi_deg in directions:
                with self._changed:
                    if not self.wanted:
                        return
                    self._newest = {"theta_deg": theta_deg, "phi_deg": phi_deg}
                    self.read += 1
                    self._changed.notify()
        except Exception as error:
            self._error = error
        finally:
            with self._changed:
                self._ended = True
                self._changed.notify()


def send_directions(connection: Connection, directions: Iterable[Sequence[float]]) -> Json:
    """One whole stream. Its counts include the directions that were dropped here."""
    connection.request("DELETE", "/track", no_timeout=True)
    source, sent = _DirectionReader(directions), 0
    try:
        while direction := source.take():
            connection.request("PUT", "/track", direction, no_timeout=True)
            sent += 1
    except BaseException:
        source.wanted = False
        with suppress(ServiceError):
            connection.request("DELETE", "/track", no_timeout=True)
        raise
    if not sent:
        raise ServiceError("there were no directions to follow", 422)
    report = connection.record("DELETE", "/track", no_timeout=True)
    return report | {key: report[key] + source.read - sent for key in ("received", "dropped")}
