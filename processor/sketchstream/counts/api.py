"""Distinct counts: of a range, over time, by key, and shared between audiences."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from sketchstream.config.section import Duration
from sketchstream.counts import breakdowns, periods
from sketchstream.counts import queries as counts
from sketchstream.counts.answers import (
    Actives,
    Breakdown,
    Count,
    MetricInfo,
    Overlap,
    PeriodChange,
    Retention,
    Series,
    Top,
    Trending,
)
from sketchstream.counts.metric_reader import Audience, MetricReader
from sketchstream.counts.ranges import Range
from sketchstream.errors import UsageError
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.route import Download, Items, Route
from sketchstream_core.distinct import UltraLogLog

_TIME = (
    "ISO 8601 (in the configured time zone if it has no offset), an epoch, now, today or yesterday"
)
Time = Annotated[str, Meta(description=_TIME)]
Keys = Annotated[list[str], Meta(description="None: the whole stream. Several: their union")]
Prefix = Annotated[str, Meta(description="In place of `key`: the union of all that start with it")]


class MetricQuery(msgspec.Struct, kw_only=True):
    """The parameter that every query about counts has."""

    metric: Annotated[str, Meta(description="A configured metric")] = "viewers"


class RangeQuery(MetricQuery, kw_only=True):
    """A metric and a range of time."""

    start: Time | None = msgspec.field(name="from", default=None)
    end: Time | None = msgspec.field(name="to", default=None)
    last: Annotated[Duration, Meta(description="Such as 5m: back from `to`, or now")] | None = None

    @property
    def range(self) -> Range:
        return Range(self.start, self.end, None if self.last is None else int(self.last))


class CountQuery(RangeQuery, kw_only=True):
    """Some keys, over a range."""

    key: Keys = []
    prefix: Prefix | None = None


class SeriesQuery(CountQuery, kw_only=True):
    """Some keys, in each window of a range."""

    window: (
        Annotated[str, Meta(description="The metric's, 1w or 1mo. By default, to suit the range")]
        | None
    ) = None


class ActivesQuery(MetricQuery, kw_only=True):
    """Some keys, in the periods up to a time: by default, that of the latest event."""

    key: Keys = []
    prefix: Prefix | None = None
    end: Time | None = msgspec.field(name="to", default=None)


class RetentionQuery(ActivesQuery, kw_only=True):
    """The size of a grid of cohorts."""

    window: Literal["1d", "1w", "1mo"] = "1w"
    periods: Annotated[int, Meta(ge=2, le=31)] = 8


class RankingQuery(RangeQuery, kw_only=True):
    """One page of a ranking."""

    by: Literal["distinct", "events"] = "distinct"
    limit: Annotated[int, Meta(ge=1, le=1000)] = 10
    offset: Annotated[int, Meta(ge=0, le=10_000)] = 0


class TopQuery(RankingQuery, kw_only=True):
    """A ranking of the keys that a search finds."""

    prefix: Annotated[str, Meta(description="Only the keys that start with this")] | None = None
    contains: Annotated[str, Meta(description="Only those that hold this, in any case")] | None = (
        None
    )


class BreakdownQuery(RankingQuery, kw_only=True):
    """A ranking of a dimension's values."""

    dimension: Annotated[str, Meta(description="One of the metric's breakdowns, as referrer")]
    key: Annotated[str, Meta(description="None: the whole stream")] | None = None


class OverlapQuery(RangeQuery, kw_only=True):
    """Two keys, or two periods."""

    key: Annotated[
        list[str], Meta(max_length=2, description="Two are compared; else two periods are")
    ] = []
    b_from: Time | None = None
    b_to: Time | None = None


class SketchQuery(CountQuery, kw_only=True):
    """A count's sketch, in some format."""

    format: Literal["native", "datasketches"] = "native"


async def metrics(cluster: Cluster) -> Items[MetricInfo]:
    """The metrics, each with the range of time that it has counted."""
    enabled = [name for name, metric in cluster.config.named_metrics.items() if metric.enabled]
    return Items([await counts.describe(cluster, name) for name in enabled])


async def count(cluster: Cluster, query: CountQuery) -> Count:
    """The distinct count of some keys, or of the whole stream, over a range or all time.

    The range is widened to the shortest windows retained at its ends; the answer says how far.
    """
    return await counts.count(MetricReader(cluster, query.metric), _audience(query), query.range)


async def series(cluster: Cluster, query: SeriesQuery) -> Series:
    """The count in each window of a range, or of all that is retained."""
    return await counts.series(
        MetricReader(cluster, query.metric), _audience(query), query.range, query.window
    )


async def top(cluster: Cluster, query: TopQuery) -> Top:
    """The largest keys of a range, or of all time."""
    source = MetricReader(cluster, query.metric)
    search = source.search(query.prefix, query.contains)
    return await counts.top(source, query.range, query.by, query.limit, query.offset, search)


async def breakdown(cluster: Cluster, query: BreakdownQuery) -> Breakdown:
    """The distinct count by referrer, device or another dimension, of the stream or of one key."""
    return await breakdowns.breakdown(
        cluster,
        query.metric,
        query.dimension,
        query.key,
        query.range,
        by=query.by,
        limit=query.limit,
        offset=query.offset,
    )


async def change(cluster: Cluster, query: CountQuery) -> PeriodChange:
    """A range against the period before. Without a range, it is the latest 24 hours of the data."""
    return await periods.change(MetricReader(cluster, query.metric), _audience(query), query.range)


async def actives(cluster: Cluster, query: ActivesQuery) -> Actives:
    """Daily, weekly and monthly actives."""
    return await periods.actives(MetricReader(cluster, query.metric), _audience(query), query.end)


async def retention(cluster: Cluster, query: RetentionQuery) -> Retention:
    """For each day, week or month, how many of its audience came back in each later one."""
    source = MetricReader(cluster, query.metric)
    return await periods.retention(source, _audience(query), query.window, query.periods, query.end)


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
    merged = await counts.sketch(source, _audience(query), query.range)
    if query.format == "native":
        return Download(merged.to_bytes(), "application/octet-stream", f"{source.name}.sketch")
    if not isinstance(merged, UltraLogLog):
        raise UsageError(
            f"only ultraloglog has a DataSketches image, and {source.name} uses "
            f"{source.metric.sketch}"
        )
    return Download(merged.to_datasketches(), "application/octet-stream", f"{source.name}.hll")


def _audience(query: CountQuery | ActivesQuery) -> Audience:
    if query.key and query.prefix:
        raise UsageError("give `key` or `prefix`, not both")
    return Audience(query.key, query.prefix)


ROUTES = [
    Route("GET", "/api/metrics", metrics),
    Route("GET", "/api/counts", count),
    Route("GET", "/api/series", series),
    Route("GET", "/api/top", top),
    Route("GET", "/api/trending", trending),
    Route("GET", "/api/breakdown", breakdown),
    Route("GET", "/api/change", change),
    Route("GET", "/api/actives", actives),
    Route("GET", "/api/retention", retention),
    Route("GET", "/api/overlap", overlap),
    Route("GET", "/api/sketch", sketch),
]
