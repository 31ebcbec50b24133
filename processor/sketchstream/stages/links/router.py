"""Sends each parsed page to the shard of its URL: its links, and its words if search is on."""

from collections import defaultdict
from collections.abc import Sequence

import msgspec

from sketchstream.config import Config
from sketchstream.stages.contract import Parcel, shard_of
from sketchstream.stages.links.page_log import Fetch
from sketchstream.stages.links.stage import LINKS, links_body
from sketchstream.stages.pages.parsed import ParsedPage
from sketchstream.stages.search.documents import SEARCH, document_body
from sketchstream_core.arrays import U32

_encode = msgspec.msgpack.Encoder().encode


def route_links(
    pages: Sequence[ParsedPage], records: U32, shards: int, config: Config
) -> list[Parcel]:
    """`records` has each page's entry of `Batch.records`."""
    rows_by_shard = defaultdict(list)
    for row, page in enumerate(pages):
        # A redirect that only drops a tracking parameter must not replace the page itself.
        if page.redirect != page.url:
            rows_by_shard[shard_of(page.url.encode(), shards)].append(row)
    bodies = {LINKS: links_body} if config.ranks.enabled else {}
    bodies |= {SEARCH: document_body} if config.search.enabled else {}
    parcels = []
    for shard, rows in rows_by_shard.items():
        own = [pages[row] for row in rows]
        for stage, body_of in bodies.items():
            fetches = [Fetch(page.url, page.stamp, page.fetched_ms, body_of(page)) for page in own]
            parcels.append(Parcel(stage, shard, _encode(fetches), records[rows]))
    return parcels
