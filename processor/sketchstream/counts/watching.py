"""The counts of watched keys, for /metrics."""

from collections.abc import AsyncIterator

from sketchstream.config.metrics import ALL_TIME, WHOLE_STREAM
from sketchstream.counts.metric_reader import Audience, MetricReader
from sketchstream.counts.queries import count_over
from sketchstream.counts.ranges import Range
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import shard_of
from sketchstream.streams.topology import LabelledGauge
from sketchstream_core.durations import DAY_MS, HOUR_MS, MINUTE_MS

_RANGES = {
    "5m": Range(last_ms=5 * MINUTE_MS),
    "1h": Range(last_ms=HOUR_MS),
    "24h": Range(last_ms=DAY_MS),
    ALL_TIME: Range(),
}
_MEANINGS = {
    "distinct": "A watched key's distinct count.",
    "low": "Its lower 95% bound.",
    "high": "Its upper 95% bound.",
    "events": "A watched key's events.",
}


async def watched_counts(cluster: Cluster) -> AsyncIterator[LabelledGauge]:
    """Each key comes from one worker, so that a sum over the workers is right."""
    for name, metric in cluster.config.metrics.items():
        owned = cluster.owned() if metric.enabled else ()
        keys = [each for each in metric.watch if shard_of(each.encode(), cluster.shards) in owned]
        if not keys:
            continue
        source = MetricReader(cluster, name)
        timeline = await source.timeline()
        for key in dict.fromkeys(keys):
            audience = Audience([] if key == WHOLE_STREAM else [key])
            for span in _RANGES if timeline.kept_from else [ALL_TIME]:
                count, _ = await count_over(source, audience, timeline.period(_RANGES[span]))
                labels = {"metric": name, "key": key, "range": span}
                for figure, meaning in _MEANINGS.items():
                    yield LabelledGauge(
                        f"watched_{figure}", meaning, labels, getattr(count, figure)
                    )
