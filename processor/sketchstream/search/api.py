"""The route for full-text search."""

from typing import Annotated

import msgspec

from sketchstream.ranks.answers import SearchHits
from sketchstream.search import queries
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.route import Route


class SearchQuery(msgspec.Struct, kw_only=True):
    q: Annotated[
        str, msgspec.Meta(max_length=1000, description="Words that must all occur; never syntax.")
    ]
    limit: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 20
    offset: Annotated[int, msgspec.Meta(ge=0, le=queries.MAX_RESULTS)] = 0


async def search(cluster: Cluster, query: SearchQuery) -> SearchHits:
    """Pages whose title, text or incoming anchor text match, in the order of their ranks.

    Near-duplicates are folded into their canonical page.
    """
    return await queries.search(cluster, query.q, query.offset, query.limit)


ROUTES = [Route("GET", "/api/search", search)]
