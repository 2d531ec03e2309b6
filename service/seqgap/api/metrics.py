"""Prometheus metrics. None is about a single session or a verdict."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from seqgap.sessions.service import SessionService

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics(Collector):
    def __init__(self, sessions: SessionService) -> None:
        self._sessions = sessions
        # Of the request bodies that are in memory now.
        self.body_bytes = 0
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._seconds = Histogram(
            "seqgap_request_seconds",
            "Time to answer a request, long polls included.",
            ("method", "route", "status"),
            buckets=_BUCKETS,
            registry=self._registry,
        )
        self._series: dict[tuple[str, str, int], Histogram] = {}

    def answered(self, method: str, route: str, status: int, seconds: float) -> None:
        labels = method, route, status
        if labels not in self._series:
            self._series[labels] = self._seconds.labels(*labels)
        self._series[labels].observe(seconds)

    def collect(self) -> Iterator[Metric]:
        sessions = self._sessions
        for name, meaning, value in (
            ("values_received", "Values and summaries acknowledged.", sessions.values_received),
            (
                "commits",
                "Transactions on sessions; requests share them.",
                sessions.group_commit.commits,
            ),
        ):
            yield CounterMetricFamily(f"seqgap_{name}", meaning, value)
        for name, meaning, value in (
            (
                "waiting_requests",
                "Requests queued for a transaction.",
                sessions.group_commit.waiting,
            ),
            ("body_bytes", "Request bodies in memory.", self.body_bytes),
            ("long_polls", "Status requests held open.", len(sessions.watch)),
            ("cached_sessions", "Sessions in memory.", len(sessions.cache)),
            ("cache_bytes", "Estimated size of the sessions in memory.", sessions.cache.bytes),
        ):
            yield GaugeMetricFamily(f"seqgap_{name}", meaning, value)

    def text(self) -> bytes:
        return generate_latest(self._registry)
