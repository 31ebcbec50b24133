"""What a run says of its counts."""

from collections.abc import AsyncIterator

from sketchstream.counts import queries
from sketchstream.counts.breakdowns import breakdown
from sketchstream.counts.metric_reader import Audience, MetricReader
from sketchstream.counts.ranges import Range
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.wording import counted

_LISTED = 3


async def summarize_counts(cluster: Cluster) -> AsyncIterator[str]:
    for name, metric in cluster.config.named_metrics.items():
        if not metric.enabled:
            continue
        reader = MetricReader(cluster, name)
        if not (whole := await queries.count(reader, Audience(), Range())).events:
            if cluster.status().streams[metric.stream].events:
                fields = ", ".join(metric.fields)
                yield f"{name}: no event was counted; check its filter and its fields ({fields})"
            continue
        yield (
            f"{name}: {whole.distinct:,} distinct (95% bounds {whole.low:,} to {whole.high:,}) "
            f"in {counted(whole.events, 'event')}"
        )
        if metric.key:
            for each in (await queries.top(reader, Range(), "distinct", _LISTED, 0)).items:
                yield f"  {each.distinct:>9,}  {each.key:.200}"
        about = await queries.describe(cluster, name)
        for dimension in about.breakdowns:
            shares = await breakdown(cluster, name, dimension, None, Range(), limit=_LISTED)
            if listed := [f"{each.value:.60} {each.distinct:,}" for each in shares.items]:
                yield f"  by {dimension}: {', '.join(listed)}"
            if shares.unkeyed_events:
                yield f"    {shares.unkeyed_events:,} events were past max_breakdown_keys"
        for window, late in about.late_events.items():
            if late:
                yield f"  {late:,} events came too late for their {window} window"
        if about.unkeyed_events:
            yield f"  {about.unkeyed_events:,} events had a key past max_keys, {about.max_keys:,}"
