"""Metrics that are read off a snapshot at each scrape, so that a series vanishes with what it measures."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Generic, Literal, TypeAlias, TypeVar

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.metrics_core import Metric as Family

from connectors.http.server import Response, Route

NAMESPACE = "tailwatch"

Subject = TypeVar("Subject")
Kind: TypeAlias = Literal["gauge", "counter", "histogram"]
Rows: TypeAlias = Iterable[tuple[Any, ...]]
"""Each row is the values of a metric's labels, and then its own."""

_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 60.0)


@dataclass(frozen=True)
class Durations:
    """An immutable histogram of seconds."""

    counts: tuple[int, ...] = (0,) * (len(_BOUNDS) + 1)
    total: float = 0.0

    def including(self, seconds: float) -> "Durations":
        bucket = bisect_left(_BOUNDS, seconds)
        counts = tuple(count + (index == bucket) for index, count in enumerate(self.counts))
        return Durations(counts, self.total + seconds)

    def buckets(self) -> list[tuple[str, float]]:
        return list(zip([*map(str, _BOUNDS), "+Inf"], accumulate(self.counts), strict=True))


@dataclass(frozen=True)
class Metric(Generic[Subject]):
    name: str
    """Without the namespace. A counter's ends in `_total`."""
    labels: tuple[str, ...]
    help: str
    rows: Callable[[Subject], Rows]
    kind: Kind = "gauge"

    def family(self, subject: Subject) -> Family:
        kinds = {"gauge": GaugeMetricFamily, "counter": CounterMetricFamily, "histogram": HistogramMetricFamily}
        family = kinds[self.kind](f"{NAMESPACE}_{self.name}", self.help, labels=self.labels)
        for *labels, value in self.rows(subject):
            if isinstance(value, Durations):
                family.add_metric([str(label) for label in labels], value.buckets(), value.total)
            elif value is not None and math.isfinite(value):
                family.add_metric([str(label) for label in labels], float(value))
        return family


@dataclass(frozen=True, eq=False)
class _Collector(Generic[Subject]):
    metrics: Sequence[Metric[Subject]]
    snapshot: Callable[[], Subject]

    def collect(self) -> Iterator[Family]:
        subject = self.snapshot()
        return (metric.family(subject) for metric in self.metrics)


def metrics_route(metrics: Sequence[Metric[Subject]], snapshot: Callable[[], Subject]) -> Route:
    """All the metrics of one scrape come from one call of `snapshot`."""
    registry = CollectorRegistry()
    registry.register(_Collector(metrics, snapshot))
    ProcessCollector(namespace=NAMESPACE, registry=registry)
    return lambda query: Response(generate_latest(registry), "text/plain; version=0.0.4; charset=utf-8")
