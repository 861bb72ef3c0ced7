"""What can go wrong on a bench, other than bad input."""

import threading

STOPPED = "the bench was stopped"


class BenchError(Exception):
    """A sound request could not be carried out. The message says why, and what to do."""


class NotFound(BenchError):
    """No beam or run has that name."""


class Refused(BenchError):
    """The bench cannot do that in its present state. Nothing moved."""


class Late(Refused):
    """A command's deadline passed before it could start. Nothing moved."""


class Halted(BenchError):
    """A stop ended the work."""


def check_halt(halt: threading.Event | None) -> None:
    """Give the work up if a stop has come."""
    if halt is not None and halt.is_set():
        raise Halted(STOPPED)


class DeviceError(BenchError):
    """A board or an instrument failed, or cannot be reached."""


def unconfirmed(devices: list[str]) -> str:
    """The words for a stop that did not reach everything.

    Args:
        devices: Each board or turntable that did not confirm, with the cause.
    """
    return (
        f"the stop was not confirmed by {'; nor by '.join(devices)}. "
        "Cut the supply of anything that still moves"
    )


class ServiceError(Exception):
    """The service refused a request, failed at it, or did not answer.

    `code` is the HTTP status: 422 for bad input, also when the client itself found the fault,
    and None when no service answered.
    """

    def __init__(self, message: str, code: int | None = None) -> None:
        super().__init__(message)
        self.code = code
