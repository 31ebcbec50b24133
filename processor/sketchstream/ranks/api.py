"""Routes for the best-ranked pages and hosts, and for the frontier."""

from typing import Annotated, Literal

import msgspec

from sketchstream.errors import UsageError
from sketchstream.ranks.answers import Lease, RankedHosts, RankedPages
from sketchstream.ranks.frontier import queries as next_urls
from sketchstream.ranks.lists import Titles, top_hosts, top_pages
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.route import Route


class ListQuery(msgspec.Struct, kw_only=True):
    """Which part of a list to give."""

    limit: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 50
    offset: Annotated[int, msgspec.Meta(ge=0, le=10**9)] = 0


class RanksQuery(ListQuery, kw_only=True):
    """Which top pages to list."""

    by: Annotated[
        Literal["rank", "hub", "authority"], msgspec.Meta(description="The score to order by.")
    ] = "rank"


_Scope = Annotated[
    list[str], msgspec.Meta(description="A host, or the beginning of a URL. It may be repeated.")
]
_PerHost = Annotated[int, msgspec.Meta(ge=1, description="The most of one host, leased ones too.")]


class FrontierQuery(ListQuery, kw_only=True):
    """Which part of the frontier to list."""

    scope: _Scope = []
    per_host: _PerHost | None = None


class LeaseQuery(msgspec.Struct, kw_only=True, forbid_unknown_fields=True):
    """How many URLs to lease, of which sites, and for how long."""

    limit: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 50
    scope: _Scope = []
    per_host: _PerHost | None = None
    seconds: Annotated[float, msgspec.Meta(ge=0.1, le=604_800)] | None = None


async def frontier(cluster: Cluster, query: FrontierQuery) -> RankedPages:
    """The best-ranked URLs that are due to be fetched, and are not out on lease."""
    return await next_urls.frontier(cluster, query.offset, query.limit, query.scope, query.per_host)


async def lease(cluster: Cluster, query: LeaseQuery, body: bytes) -> Lease:
    """Take URLs from the frontier that no other crawler is given until they are fetched.

    The body may be empty, or a JSON object with any of the parameters.
    """
    if body.strip():
        try:
            given = msgspec.json.decode(body, type=dict[str, object])
            query = msgspec.convert(msgspec.structs.asdict(query) | given, LeaseQuery)
        except (msgspec.DecodeError, RecursionError) as error:
            raise UsageError(
                f"the body must be empty, or the parameters in JSON: {error}"
            ) from None
    duration_ms = round(1000 * query.seconds) if query.seconds else None
    return await next_urls.lease(cluster, query.limit, query.scope, query.per_host, duration_ms)


async def hosts(cluster: Cluster, query: ListQuery) -> RankedHosts:
    """Hosts by the sum of their pages' ranks."""
    return await top_hosts(cluster, query.offset, query.limit)


def routes(titles_of: Titles) -> list[Route]:
    async def ranks(cluster: Cluster, query: RanksQuery) -> RankedPages:
        """The pages with the highest scores, all from one generation."""
        return await top_pages(cluster, query.by, query.offset, query.limit, titles_of)

    return [
        Route("GET", "/api/ranks", ranks),
        Route("GET", "/api/frontier", frontier),
        Route("POST", "/api/frontier/lease", lease),
        Route("GET", "/api/hosts", hosts),
    ]
