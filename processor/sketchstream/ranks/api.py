"""Routes for the best-ranked pages and hosts."""

from typing import Annotated, Literal

import msgspec

from sketchstream.ranks.answers import RankedHosts, RankedPages
from sketchstream.ranks.lists import Titles, top_hosts, top_pages
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.route import Route


class ListQuery(msgspec.Struct, kw_only=True):
    limit: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 50
    offset: Annotated[int, msgspec.Meta(ge=0, le=10**9)] = 0


class RanksQuery(ListQuery, kw_only=True):
    by: Annotated[
        Literal["rank", "hub", "authority"], msgspec.Meta(description="The score to order by.")
    ] = "rank"


async def hosts(cluster: Cluster, query: ListQuery) -> RankedHosts:
    """Hosts by the sum of their pages' ranks."""
    return await top_hosts(cluster, query.offset, query.limit)


def routes(titles_of: Titles) -> list[Route]:
    async def ranks(cluster: Cluster, query: RanksQuery) -> RankedPages:
        """The pages with the highest scores, all from one generation."""
        return await top_pages(cluster, query.by, query.offset, query.limit, titles_of)

    async def frontier(cluster: Cluster, query: ListQuery) -> RankedPages:
        """The best-ranked pages that have not been fetched."""
        return await top_pages(cluster, "frontier", query.offset, query.limit, titles_of)

    return [
        Route("GET", "/api/ranks", ranks),
        Route("GET", "/api/frontier", frontier),
        Route("GET", "/api/hosts", hosts),
    ]
