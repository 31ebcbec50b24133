"""Routes about alerts, and the busiest sources of flows."""

import contextlib
import ipaddress
from typing import Annotated

import msgspec
from msgspec import Meta

from sketchstream.alerts import queries
from sketchstream.alerts.records import (
    AlertFilter,
    AlertPage,
    ChartedAlert,
    Status,
    TopSources,
)
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.route import Route


class AlertsQuery(msgspec.Struct, kw_only=True):
    """Which alerts to list."""

    status: Status | None = None
    rule: Annotated[str, Meta(description="A rule's name.")] | None = None
    subject: Annotated[str, Meta(description="An address, a prefix or a key.")] | None = None
    limit: Annotated[int, Meta(ge=1, le=1000)] = 100
    offset: Annotated[int, Meta(ge=0, le=10**6)] = 0


class AlertQuery(msgspec.Struct):
    """Names one alert."""

    id: str


class SourcesQuery(msgspec.Struct):
    """How many of the busiest sources to list."""

    limit: Annotated[int, Meta(ge=1, le=100)] = 10


async def alerts(cluster: Cluster, query: AlertsQuery) -> AlertPage:
    """Firing and recent alerts.

    Those that are firing come first, and among each kind the newest.
    """
    only = AlertFilter(status=query.status, rule=query.rule, subject=_one_spelling(query.subject))
    return await queries.list_alerts(cluster, only, query.offset, query.limit)


async def alert(cluster: Cluster, query: AlertQuery) -> ChartedAlert:
    """One alert, with its count over time against its threshold and baseline."""
    return await queries.charted_alert(cluster, query.id)


async def sources(cluster: Cluster, query: SourcesQuery) -> TopSources:
    """The sources that sent to the most destinations in the latest five minutes of flows.

    An IPv6 source is its /64. The list is empty if `alerts.top_sources` is off.
    """
    return await queries.top_sources(cluster, query.limit)


def _one_spelling(subject: str | None) -> str | None:
    if subject and ":" in subject:
        with contextlib.suppress(ValueError):
            if "/" in subject:
                return str(ipaddress.IPv6Network(subject))
            address = ipaddress.IPv6Address(subject)
            return str(address.ipv4_mapped or address)
    return subject


ROUTES = [
    Route("GET", "/api/alerts", alerts),
    Route("GET", "/api/alerts/{id}", alert),
    Route("GET", "/api/sources", sources),
]
