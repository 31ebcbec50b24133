"""The route for full-text search."""

from typing import Annotated

import msgspec

from sketchstream.ranks.answers import SearchHits
from sketchstream.search import queries
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.route import Route


class SearchQuery(msgspec.Struct, kw_only=True):
    """What to search for, and which results to give."""

    q: Annotated[
        str, msgspec.Meta(max_length=1000, description="Words that must all occur; never syntax.")
    ]
    order: Annotated[
        queries.Order, msgspec.Meta(description="The highest PageRank first, or the best match.")
    ] = "rank"
    limit: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 20
    offset: Annotated[int, msgspec.Meta(ge=0, le=queries.MAX_RESULTS)] = 0


async def search(cluster: Cluster, query: SearchQuery) -> SearchHits:
    """Pages whose title, text or incoming anchor text match, by rank or by relevance.

    Near-duplicates are folded into the page that is kept. `noindex` pages stay out.
    """
    return await queries.search(cluster, query.q, query.offset, query.limit, query.order)


ROUTES = [Route("GET", "/api/search", search)]
