"""A metric's count by referrer, device or another dimension: the top of a derived metric."""

from msgspec.structs import asdict

from sketchstream.config.metrics import breakdown_name
from sketchstream.counts import answers
from sketchstream.counts.key_search import KeySearch
from sketchstream.counts.leaders import LeadersRequest, RankBy
from sketchstream.counts.metric_reader import MetricReader
from sketchstream.counts.queries import dimensions_of
from sketchstream.counts.ranges import Range
from sketchstream.counts.selection import breakdown_prefix, breakdown_value
from sketchstream.errors import NotFoundError
from sketchstream.streams.cluster import Cluster


async def breakdown(
    cluster: Cluster,
    metric: str,
    dimension: str,
    key: str | None,
    asked: Range,
    *,
    by: RankBy = "distinct",
    limit: int,
    offset: int = 0,
) -> answers.Breakdown:
    parent = MetricReader(cluster, metric)
    if dimension not in (known := dimensions_of(cluster.config, metric)):
        raise NotFoundError(
            f"{metric} has no breakdown by {dimension!r:.80}; it has {', '.join(known) or 'none'}. "
            f"Add one to metrics.{metric}.breakdowns, or give --page-views"
        )
    prefix = breakdown_prefix(*parent.stored([key])) if key else b""
    source = MetricReader(cluster, breakdown_name(metric, dimension, per_key=bool(key)))
    timeline = await source.timeline()
    period = timeline.period(asked)
    end = offset + limit
    request = LeadersRequest(source.name, period.spans, [], by, end + 1, search=KeySearch(prefix))
    found = await source.leaders(request)
    items = [
        answers.Share(
            value=breakdown_value(each.key, prefix).decode(errors="replace"), **asdict(each.figures)
        )
        for each in found[offset:end]
    ]
    period.covered.complete &= not timeline.unkeyed
    return answers.Breakdown(
        metric=metric,
        dimension=dimension,
        key=key,
        items=items,
        next_offset=end if len(found) > end else None,
        available=timeline.end > 0,
        unkeyed_events=timeline.unkeyed,
        **asdict(period.covered),
    )
