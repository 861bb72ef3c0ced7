"""What the drivers of all network analysers share: spans, and a second try on a new link."""

import threading
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass

import numpy as np

from reflectra_controller.errors import DeviceError, check_halt
from reflectra_controller.instruments.spec import AnalyserSpec
from reflectra_controller.instruments.text_link import MAX_STALE_LINES, TextLink, retry_once
from reflectra_controller.instruments.validity import check_reading
from reflectra_synthesis.arrays import Complexes, Reals

_SAME_HZ = 1.0  # frequencies are sent in whole hertz
_MAX_POINTS = 101  # what the smallest analyser takes in one sweep


@dataclass(frozen=True)
class Span:
    """Evenly spaced frequencies: what every analyser can take in one sweep."""

    start_hz: float
    stop_hz: float
    points: int


def even_spans(frequencies_hz: Reals) -> list[Span]:
    """Cover ascending frequencies with linear sweeps that land on exactly those."""
    spans = []
    rest = frequencies_hz
    while len(rest):
        points = min(2, len(rest))
        while points < min(len(rest), _MAX_POINTS) and _is_even(rest[: points + 1]):
            points += 1
        spans.append(Span(float(rest[0]), float(rest[points - 1]), points))
        rest = rest[points:]
    return spans


def _is_even(frequencies_hz: Reals) -> bool:
    even = np.linspace(frequencies_hz[0], frequencies_hz[-1], len(frequencies_hz))
    return bool(np.abs(even - frequencies_hz).max() <= _SAME_HZ)


class Analyser(ABC):
    """A `Receiver`. The analyser is held, and sweeps once for each reading."""

    has_phase = True
    _overhead_s = 0.005  # an estimate for the commands around a sweep

    def __init__(self, spec: AnalyserSpec, link: TextLink) -> None:
        self._spec = spec
        self._link = link
        self.channels = len(spec.parameters)
        self.identity = ""

    def connect(self) -> None:
        with self._link.closed_on_error():
            self._link.open()
            self._prepare(threading.Event())

    def close(self) -> None:
        self._link.close()

    def sweep_s(self, frequency_count: int) -> float:
        return self._overhead_s + frequency_count / self._spec.bandwidth_hz

    def read(self, frequencies_hz: Reals, halt: threading.Event) -> Complexes:
        ascending, order = np.unique(frequencies_hz, return_inverse=True)
        spans = even_spans(ascending)
        return retry_once(lambda: self._read_spans(spans, halt))[:, order]

    @abstractmethod
    def _prepare(self, halt: threading.Event) -> None:
        """On a link just opened: skip stale replies, learn `identity`, and set up."""

    @abstractmethod
    def _sweep(self, span: Span, halt: threading.Event) -> Complexes:
        """(C, points), from a sweep that starts now."""

    def _read_spans(self, spans: list[Span], halt: threading.Event) -> Complexes:
        check_halt(halt)
        with self._link.closed_on_error():
            if not self._link.is_open:
                self._link.open()
                self._prepare(halt)
            values = np.concatenate([self._sweep(span, halt) for span in spans], axis=1)
            check_reading(values, self._link.title)  # here, so that it gets a second try
            return values

    def _identify(self, halt: threading.Event) -> str:
        """Ask a SCPI analyser's name, skipping replies left from an earlier connection."""
        reply = self._ask("*IDN?", halt)
        for _ in range(MAX_STALE_LINES):
            # IEEE 488.2: maker, model, serial number, firmware. No other reply has this form.
            if reply[:1].isalpha() and reply.count(",") >= 3:
                self._link.identity = reply
                return reply
            reply = self._link.receive(self._spec.timeout_s, halt)
        raise self._link.bad_reply(reply)

    def _require_span(self, asked: Span, taken: Span, precision: float) -> None:
        """Analysers clamp a frequency to their range, and not all of them say so."""
        if not np.allclose(astuple(taken), astuple(asked), rtol=precision, atol=0.5):
            raise DeviceError(
                f"{self._link.title} was asked for {_describe(asked)} but took "
                f"{_describe(taken)}: check its frequency range"
            )

    def _number(self, query: str, halt: threading.Event) -> float:
        return self._link.numbers(self._ask(query, halt), 1)[0]

    def _ask(self, query: str, halt: threading.Event) -> str:
        self._link.send(query)
        return self._link.receive(self._spec.timeout_s, halt)


def _describe(span: Span) -> str:
    start, stop = (f"{hz / 1e9:.6g}" for hz in (span.start_hz, span.stop_hz))
    return f"{start} GHz" if start == stop else f"{span.points} points from {start} to {stop} GHz"
