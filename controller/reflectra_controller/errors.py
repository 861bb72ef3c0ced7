"""What can go wrong on a bench, other than bad input."""

import threading

STOPPED = "the bench was stopped"


class BenchError(Exception):
    """A valid request could not be carried out. The message says why, and what to do."""


class NotFound(BenchError):
    """No beam or run has that name."""


class Refused(BenchError):
    """The bench cannot do that in its present state. Nothing moved."""


class Late(Refused):
    """A command's deadline passed before it could start. Nothing moved."""


class Halted(BenchError):
    """A stop ended the work. A driver raises it when its `halt` event is set."""


def check_halt(halt: threading.Event | None) -> None:
    """Raise `Halted` if `halt` is set."""
    if halt is not None and halt.is_set():
        raise Halted(STOPPED)


class DeviceError(BenchError):
    """A board or an instrument failed, or cannot be reached. The message says what to do."""


def unconfirmed(devices: list[str]) -> str:
    """The error message for a stop that some devices did not confirm.

    Args:
        devices: Each board or turntable that did not confirm, with the cause.
    """
    return (
        f"the stop was not confirmed by {'; nor by '.join(devices)}. "
        "Cut the supply of anything that still moves"
    )


class ServiceError(Exception):
    """The service refused a request, failed to carry it out, or did not answer.

    Args:
        message: What was wrong and what to do, in the service's words if it answered.
            `str(error)` returns it.
        code: The HTTP status, or None.

    Attributes:
        code: 401 for a missing or unknown token; 403 for a read-only token or an unknown host name;
            404 for an unknown name; 409 for a request that the bench's state does not allow, that
            came too late, or that a stop ended; 413 for one that is too large; 422 for bad input,
            also when the client found the fault; 429 for too many requests; 500 for an unexpected
            fault in the service; 503 for a failed board, instrument or store. It is None when no
            service answered, or the answer was incomplete or damaged.
    """

    def __init__(self, message: str, code: int | None = None) -> None:
        super().__init__(message)
        self.code = code
