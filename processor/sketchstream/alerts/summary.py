"""What a run says of its alerts."""

from collections.abc import AsyncIterator

from sketchstream.alerts.queries import list_alerts
from sketchstream.alerts.records import AlertFilter
from sketchstream.streams.cluster import Cluster

_LISTED = 10


async def summarize_alerts(cluster: Cluster) -> AsyncIterator[str]:
    listed = await list_alerts(cluster, AlertFilter(), 0, _LISTED)
    total = listed.firing + listed.resolved
    if total or cluster.status().streams["flows"].events:
        yield f"alerts: {total:,}"
    for alert in listed.items:
        yield f"  {alert.rule}: {alert.summary}"
    if total > len(listed.items):
        yield f"  and {total - len(listed.items):,} more"
