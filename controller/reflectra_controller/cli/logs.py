"""The service's log on standard error: dated, escaped and rate-limited lines."""

import logging
import threading
import time
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from reflectra_controller.cli.output import printable

BURST = 30  # lines of one kind
WINDOW_S = 60.0
MAX_CHARACTERS = 2000


class Level(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


class _LineFormatter(logging.Formatter):
    """Only a record's first line starts in the first column."""

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created).astimezone()
        text = record.getMessage()
        if len(text) > MAX_CHARACTERS and not getattr(record, "whole", False):
            text = f"{text[:MAX_CHARACTERS]}..."
        text = printable(text).replace("\n", "\\n") + getattr(record, "suffix", "")
        lines = [f"{moment.isoformat(timespec='milliseconds')} {record.levelname} {text}"]
        if record.exc_info:
            lines += printable(self.formatException(record.exc_info)).split("\n")
        return "\n    ".join(lines)


@dataclass
class _RateWindow:
    began_s: float
    lines: int = 0


class _RateLimitFilter(logging.Filter):
    """Limits the lines from each place in the code, which also bounds the number of windows."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._windows: dict[tuple[str, int], _RateWindow] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        kind, now_s = (record.pathname, record.lineno), time.monotonic()
        with self._lock:
            window = self._windows.setdefault(kind, _RateWindow(now_s))
            if now_s - window.began_s >= WINDOW_S:
                if window.lines > BURST:
                    record.suffix = f" (after {window.lines - BURST} such lines were left out)"
                window = self._windows[kind] = _RateWindow(now_s)
            window.lines += 1
            if window.lines == BURST:
                record.suffix = " (more such lines this minute are left out)"
            return window.lines <= BURST or getattr(record, "whole", False)


def handler() -> logging.Handler:
    """A record with `whole` set is the last copy of something, and is never cut or left out."""
    stream = logging.StreamHandler()
    stream.setFormatter(_LineFormatter())
    stream.addFilter(_RateLimitFilter())
    return stream


def start_logging(level: Level) -> None:
    """Libraries stay at warnings, since their debugging lines may quote a password."""
    number = logging.getLevelNamesMapping()[level.name]
    logging.basicConfig(handlers=[handler()], level=max(number, logging.WARNING))
    logging.getLogger("reflectra_controller").setLevel(number)
