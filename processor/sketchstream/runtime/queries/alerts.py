"""Alerts and top sources, merged over the shards."""

from datetime import datetime
from zoneinfo import ZoneInfo

from sketchstream.errors import NotFoundError
from sketchstream.runtime.cluster import Cluster
from sketchstream.stages.alerts import pipeline
from sketchstream.stages.alerts.records import (
    Alert,
    AlertFilter,
    AlertPage,
    ChartedAlert,
    TopSources,
)
from sketchstream.stages.alerts.rendering import spelled
from sketchstream.stages.alerts.stage import Listing, Ranking
from sketchstream.stages.alerts.watches import SOURCES_SETTINGS
from sketchstream.stages.contract import NEVER


async def list_alerts(cluster: Cluster, only: AlertFilter, offset: int, limit: int) -> AlertPage:
    end = offset + limit
    pages = await cluster.ask_all(pipeline.LISTED, Listing(only, end + 1))
    alerts = sorted((alert for page in pages for alert in page.items), key=_place_in_list)
    return AlertPage(
        items=alerts[offset:end],
        next_offset=end if len(alerts) > end else None,
        firing=sum(page.firing for page in pages),
        resolved=sum(page.resolved for page in pages),
        budget_in_force=any(page.budget_in_force for page in pages),
    )


async def charted_alert(cluster: Cluster, identity: str) -> ChartedAlert:
    for alert in await cluster.ask_all(pipeline.CHARTED, identity):
        if alert:
            return alert
    raise NotFoundError(f"no alert has the id {identity!r}")


async def top_sources(cluster: Cluster, limit: int) -> TopSources:
    end_ms = max(await cluster.ask_all(pipeline.LATEST_FLOW, None))
    if end_ms == NEVER or not cluster.config.alerts.top_sources:
        return TopSources()
    answers = await cluster.ask_all(pipeline.TOP_SOURCES, Ranking(end_ms, limit))
    sources = [source for answer in answers for source in answer]
    sources.sort(key=lambda source: (-source.distinct, source.address))
    zone = ZoneInfo(cluster.config.time_zone)
    start = spelled(end_ms - SOURCES_SETTINGS.window, zone)
    return TopSources(start=start, end=spelled(end_ms, zone), items=sources[:limit])


def _place_in_list(alert: Alert) -> tuple[bool, float, str]:
    return alert.status != "firing", -datetime.fromisoformat(alert.start).timestamp(), alert.id
