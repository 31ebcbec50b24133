"""Alerts and top sources, merged over the shards."""

import ipaddress
import math
from datetime import datetime
from statistics import NormalDist
from zoneinfo import ZoneInfo

from sketchstream.alerts import pipeline
from sketchstream.alerts.detection.sources import WINDOW_MS, Tally
from sketchstream.alerts.records import (
    Alert,
    AlertFilter,
    AlertPage,
    ChartedAlert,
    Source,
    TopSources,
)
from sketchstream.alerts.rendering import spelled
from sketchstream.alerts.routing.flow_rows import address_of
from sketchstream.alerts.stage import Listing, Ranking
from sketchstream.errors import NotFoundError
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import NEVER
from sketchstream_core.distinct.bounds import population_bound

#: A source may lead overall without leading in any shard.
_CANDIDATES = 50


async def list_alerts(cluster: Cluster, only: AlertFilter, offset: int, limit: int) -> AlertPage:
    end = offset + limit
    pages = await cluster.query_all(pipeline.LISTED, Listing(only, end + 1))
    alerts = sorted((alert for page in pages for alert in page.items), key=_place_in_list)
    return AlertPage(
        items=alerts[offset:end],
        next_offset=end if len(alerts) > end else None,
        firing=sum(page.firing for page in pages),
        resolved=sum(page.resolved for page in pages),
        budget_in_force=any(page.budget_in_force for page in pages),
    )


async def charted_alert(cluster: Cluster, identity: str) -> ChartedAlert:
    for alert in await cluster.query_all(pipeline.CHARTED, identity):
        if alert:
            return alert
    raise NotFoundError(f"no alert has the id {identity!r}")


async def top_sources(cluster: Cluster, limit: int) -> TopSources:
    end_ms = max(await cluster.query_all(pipeline.LATEST_FLOW, None))
    if end_ms == NEVER or not cluster.config.alerts.top_sources:
        return TopSources()
    leaders = await cluster.query_all(pipeline.SOURCES, Ranking(end_ms, _CANDIDATES + limit, []))
    candidates = sorted({source for tally in leaders for source in tally.pairs})
    tallies = await cluster.query_all(pipeline.SOURCES, Ranking(end_ms, 0, candidates))
    # The top of many estimates is the luckiest, so the bounds are made to hold for all at once.
    z = NormalDist().inv_cdf(1 - 0.025 / max(1, *(tally.among for tally in tallies)))
    sources = [_source(key, tallies, z) for key in candidates]
    sources.sort(key=lambda source: (-source.distinct, source.address))
    zone = ZoneInfo(cluster.config.time_zone)
    start = spelled(end_ms - WINDOW_MS, zone)
    return TopSources(start=start, end=spelled(end_ms, zone), items=sources[:limit])


def _source(key: int, tallies: list[Tally], z: float) -> Source:
    sampled = sum(tally.pairs.get(key, 0) for tally in tallies)
    count = low = high = round(sum(tally.pairs.get(key, 0) / tally.rate for tally in tallies))
    if (rate := min(tally.rate for tally in tallies)) < 1:
        bound = population_bound.py_func  # type: ignore[attr-defined]
        low = max(sampled, math.floor(bound(count * rate - 0.5, rate, -z)))
        high = math.ceil(bound(count * rate + 0.5, rate, z))
    address = address_of(0, key)
    name = address if address.version == 4 else ipaddress.ip_network((address_of(key, 0), 64))
    return Source(address=str(name), distinct=count, low=low, high=high)


def _place_in_list(alert: Alert) -> tuple[bool, float, str]:
    return alert.status != "firing", -datetime.fromisoformat(alert.start).timestamp(), alert.id
