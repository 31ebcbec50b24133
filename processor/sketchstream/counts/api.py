"""Distinct counts: of a range, over time, by key, and shared between audiences."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from sketchstream.config.section import Duration
from sketchstream.counts import queries as counts
from sketchstream.counts.answers import (
    Count,
    MetricInfo,
    Overlap,
    Series,
    Top,
    Trending,
)
from sketchstream.counts.metric_reader import MetricReader
from sketchstream.counts.ranges import Range
from sketchstream.errors import UsageError
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.route import Download, Items, Route
from sketchstream_core.distinct import UltraLogLog

_TIME = (
    "ISO 8601 (in the configured time zone if it has no offset), an epoch, now, today or yesterday"
)
Time = Annotated[str, Meta(description=_TIME)]


class RangeQuery(msgspec.Struct, kw_only=True):
    metric: Annotated[str, Meta(description="A configured metric")] = "viewers"
    start: Time | None = msgspec.field(name="from", default=None)
    end: Time | None = msgspec.field(name="to", default=None)
    last: Annotated[Duration, Meta(description="Such as 5m: back from `to`, or now")] | None = None

    @property
    def range(self) -> Range:
        return Range(self.start, self.end, None if self.last is None else int(self.last))


class CountQuery(RangeQuery, kw_only=True):
    key: Annotated[list[str], Meta(description="None: the whole stream. Several: their union")] = []


class SeriesQuery(CountQuery, kw_only=True):
    window: Annotated[str, Meta(description="Chosen to suit the range if left out")] | None = None


class RankingQuery(RangeQuery, kw_only=True):
    by: Literal["distinct", "events"] = "distinct"
    limit: Annotated[int, Meta(ge=1, le=1000)] = 10
    offset: Annotated[int, Meta(ge=0, le=10_000)] = 0


class OverlapQuery(RangeQuery, kw_only=True):
    key: Annotated[
        list[str], Meta(max_length=2, description="Two are compared; else two periods are")
    ] = []
    b_from: Time | None = None
    b_to: Time | None = None


class SketchQuery(CountQuery, kw_only=True):
    format: Literal["native", "datasketches"] = "native"


async def metrics(cluster: Cluster) -> Items[MetricInfo]:
    """The metrics, each with the range of time that it has counted."""
    enabled = [name for name, metric in cluster.config.metrics.items() if metric.enabled]
    return Items([await counts.describe(cluster, name) for name in enabled])


async def count(cluster: Cluster, query: CountQuery) -> Count:
    """The distinct count of some keys, or of the whole stream, over a range or all time.

    The range is widened to the shortest windows retained at its ends; the answer says how far.
    """
    return await counts.count(MetricReader(cluster, query.metric), query.key, query.range)


async def series(cluster: Cluster, query: SeriesQuery) -> Series:
    """The count in each window of a range, or of all that is retained."""
    return await counts.series(
        MetricReader(cluster, query.metric), query.key, query.range, query.window
    )


async def top(cluster: Cluster, query: RankingQuery) -> Top:
    """The largest keys of a range, or of all time."""
    source = MetricReader(cluster, query.metric)
    return await counts.top(source, query.range, query.by, query.limit, query.offset)


async def trending(cluster: Cluster, query: RankingQuery) -> Trending:
    """The keys that grew most from the period before a range to the range.

    Without a range, it is the latest hour of the data.
    """
    source = MetricReader(cluster, query.metric)
    return await counts.trending(source, query.range, query.by, query.limit, query.offset)


async def overlap(cluster: Cluster, query: OverlapQuery) -> Overlap:
    """The audience that two keys, or two periods, share.

    With one key or none, `a` is the range (by default the latest 24 hours of the data) and `b` is
    `b_from` to `b_to` (by default the period before): `shared` returned, and `only_a` are new.
    """
    other = Range(query.b_from, query.b_to)
    return await counts.overlap(MetricReader(cluster, query.metric), query.key, query.range, other)


async def sketch(cluster: Cluster, query: SketchQuery) -> Download:
    """The merged sketch behind a count, in this product's format or as a DataSketches HLL."""
    source = MetricReader(cluster, query.metric)
    merged = await counts.sketch(source, query.key, query.range)
    if query.format == "native":
        return Download(merged.to_bytes(), "application/octet-stream", f"{source.name}.sketch")
    if not isinstance(merged, UltraLogLog):
        raise UsageError(
            f"only ultraloglog has a DataSketches image, and {source.name} uses "
            f"{source.metric.sketch}"
        )
    return Download(merged.to_datasketches(), "application/octet-stream", f"{source.name}.hll")


ROUTES = [
    Route("GET", "/api/metrics", metrics),
    Route("GET", "/api/counts", count),
    Route("GET", "/api/series", series),
    Route("GET", "/api/top", top),
    Route("GET", "/api/trending", trending),
    Route("GET", "/api/overlap", overlap),
    Route("GET", "/api/sketch", sketch),
]
