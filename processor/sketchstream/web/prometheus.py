"""`/metrics`. Every label value comes from the configuration or the code, never from input."""

import asyncio
import contextlib
import re
import time
from collections.abc import Iterator

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import (
    CONTENT_TYPE_PLAIN_0_0_4,
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sketchstream.errors import UnavailableError
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.status import WorkerStatus
from sketchstream.streams.topology import LabelledGauge
from sketchstream.web.access import route_pattern

_SECONDS = (0.001, 0.005, 0.02, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_PULSE_SECONDS = 0.25
_QUERY_SECONDS = 4
_PER_STREAM = (
    ("events_total", "events", "Events read."),
    ("rejected_total", "rejected", "Records that could not be used."),
    ("lost_records_total", "lost", "Records that retention deleted before they were read."),
    ("lag_records", "lag", "Records written to the stream and not yet read."),
)
_PER_WORKER = (
    ("ready", "ready", "1 while the worker's state is recovered and serving."),
    ("leader", "leader", "1 on the worker that computes ranks."),
    ("internal_lag_records", "internal_lag", "Internal records not yet applied."),
    ("standby_lag_records", "standby_lag", "Changelog records that its copies lack."),
    ("checkpoints_total", "checkpoints", "Checkpoints committed."),
    ("checkpoint_seconds", "checkpoint_seconds", "How long the last checkpoint took."),
    ("recovery_seconds", "recovery_seconds", "How long the last recovery took."),
    ("state_bytes", "state_bytes", "The size of the stored state."),
)


class Metrics:
    """One process's figures. Prometheus scrapes each worker, and sums them."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._registry = registry = CollectorRegistry()
        registry.register(_StatusCollector(cluster))
        ProcessCollector(registry=registry)
        self._requests = Counter(
            "sketchstream_http_requests", "HTTP answers.", ["route", "status"], registry=registry
        )
        self._request_seconds = self._histogram("http_request", "Time to answer.", "route")
        self._loop_delay = self._histogram("loop_delay", "How late the event loop ran a timer.")

    async def scrape(self, request: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_PLAIN_0_0_4}
        body = generate_latest(self._registry) + generate_latest(await self._queried_gauges())
        return web.Response(body=body, headers=headers)

    async def _queried_gauges(self) -> "_QueriedGauges":
        """The worker's own figures matter most when state is away, so these may be left out."""
        gauges = _QueriedGauges()
        with contextlib.suppress(UnavailableError, TimeoutError):
            async with asyncio.timeout(_QUERY_SECONDS):
                for source in self._cluster.topology.gauges:
                    async for gauge in source(self._cluster):
                        gauges.add(gauge)
        return gauges

    @web.middleware
    async def measure(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        started = time.monotonic()
        route = route_pattern(request)
        response = await handler(request)
        self._requests.labels(route, response.status).inc()
        if route != "/api/live":
            self._request_seconds.labels(route).observe(time.monotonic() - started)
        return response

    async def watch_loop(self) -> None:
        while True:
            due = time.monotonic() + _PULSE_SECONDS
            await asyncio.sleep(_PULSE_SECONDS)
            self._loop_delay.observe(max(time.monotonic() - due, 0))

    def _histogram(self, name: str, meaning: str, *labels: str) -> Histogram:
        name = f"sketchstream_{name}_seconds"
        return Histogram(name, meaning, labels, buckets=_SECONDS, registry=self._registry)


class _QueriedGauges(Collector):
    def __init__(self) -> None:
        self._families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}

    def add(self, gauge: LabelledGauge) -> None:
        family = _family(gauge.name, gauge.meaning, *gauge.labels)
        family = self._families.setdefault(gauge.name, family)
        family.add_metric(list(gauge.labels.values()), gauge.value)

    def collect(self) -> Iterator[Metric]:
        return iter(self._families.values())


class _StatusCollector(Collector):
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster

    def collect(self) -> Iterator[Metric]:
        status = self._cluster.status()
        yield from _stream_families(status)
        for name, field, meaning in _PER_WORKER:
            yield _single(name, meaning, getattr(status, field))
        yield _single("shards", "Shards in the cluster.", self._cluster.shards)
        yield _single("shards_owned", "Shards that this worker serves.", len(status.shards))
        yield _single("standbys_warm", "Shards of which it has a warm copy.", len(status.standbys))
        yield _single("warnings", "Warnings that /api/status lists for it.", len(status.warnings))
        for name, value in sorted(status.gauges.items()):
            yield _single(name, "A stage's own figure, summed over this worker's shards.", value)


def _stream_families(status: WorkerStatus) -> Iterator[Metric]:
    for name, field, meaning in _PER_STREAM:
        family = _family(name, meaning, "stream")
        for stream, figures in status.streams.items():
            family.add_metric([stream], getattr(figures, field))
        yield family
    skipped = _family("skipped_total", "Records passed over on purpose.", "stream", "reason")
    latest = _family("event_time_seconds", "The latest event time read.", "stream")
    for stream, figures in status.streams.items():
        for reason, count in figures.skipped.items():
            skipped.add_metric([stream, reason], count)
        if figures.stream_time_ms is not None:
            latest.add_metric([stream], figures.stream_time_ms / 1000)
    yield from (skipped, latest)


def _family(name: str, meaning: str, *labels: str) -> CounterMetricFamily | GaugeMetricFamily:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    return kind("sketchstream_" + re.sub(r"\W", "_", name), meaning, labels=labels)


def _single(name: str, meaning: str, value: float) -> Metric:
    family = _family(name, meaning)
    family.add_metric([], float(value))
    return family
