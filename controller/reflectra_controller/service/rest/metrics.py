"""A bench's figures for Prometheus. They are gathered when asked for, and wait for nothing."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import accumulate
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.registry import Collector

from reflectra_controller.bench.bench import Bench
from reflectra_controller.bench.messages.records import BenchStatus, RunStatus
from reflectra_controller.bench.metrics import SWITCH_BOUNDS_S

MEDIA_TYPE = "text/plain; version=0.0.4"
_END_STATUSES: tuple[RunStatus, ...] = ("done", "failed", "cancelled", "paused")


class Metrics(Collector):
    def __init__(self, bench: Bench, health: Callable[[], Mapping[str, bool]]) -> None:
        self._bench, self._health = bench, health
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        now = self._bench.metrics()
        counters, gauge, counter = now.counters, GaugeMetricFamily, CounterMetricFamily

        statuses = [(status, status == now.status) for status in get_args(BenchStatus)]
        yield _labelled("status", statuses, gauge, "status", "1 for the bench's status.")
        yield _labelled(
            "part", self._health().items(), gauge, "healthy", "1 for a part that is fit."
        )
        connected = [(name, up) for name, up, _ in now.boards]
        yield _labelled("board", connected, gauge, "board_connected", "1 for a board that answers.")
        retries = [(name, count) for name, _, count in now.boards]
        yield _labelled(
            "board", retries, counter, "board_retries", "Requests that were sent again."
        )
        yield counter("reflectra_faults", "Faults of the boards.", counters.faults)

        bounds = [*map(str, SWITCH_BOUNDS_S), "+Inf"]
        yield HistogramMetricFamily(
            "reflectra_switch_duration_seconds",
            "From the start of a move until the cells had settled.",
            buckets=list(zip(bounds, accumulate(list(counters.switches)), strict=True)),
            sum_value=counters.switching_s,
        )
        yield counter("reflectra_readings", "Readings taken, in runs or singly.", now.readings)
        endings = [(status, counters.endings.get(status, 0)) for status in _END_STATUSES]
        yield _labelled("status", endings, counter, "runs_ended", "Runs, by how they ended.")
        yield gauge("reflectra_commands_waiting", "Commands queued for the hardware.", now.waiting)
        jobs = zip(("waiting", "running"), now.synthesis, strict=True)
        yield _labelled("state", jobs, gauge, "synthesis_jobs", "Beams to synthesise, and fits.")
        yield gauge("reflectra_threads", "The service's Python threads.", threading.active_count())


def _labelled(
    label: str,
    values: Iterable[tuple[str, float]],
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    meaning: str,
) -> Metric:
    family = kind(f"reflectra_{name}", meaning, labels=[label])
    for key, value in values:
        family.add_metric([key], float(value))
    return family
