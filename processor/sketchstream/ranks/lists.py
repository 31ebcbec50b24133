"""The top pages, the frontier and the hosts, from the lists that come with each generation."""

import math
from collections.abc import Awaitable, Callable, Iterator, Mapping

import msgspec

from sketchstream.ranks.answers import (
    RankedHost,
    RankedHosts,
    RankedPage,
    RankedPages,
)
from sketchstream.ranks.generations import (
    SHEET_ROWS,
    GenerationId,
    HostRow,
    Listing,
    sheet_name,
)
from sketchstream.ranks.queries import described, generation_of
from sketchstream.ranks.stage import PARTS
from sketchstream.ranks.tables import RankTable
from sketchstream.streams.cluster import Cluster
from sketchstream_core.graph.standing import Standing

#: Gives the titles of those URLs that have one. The link graph keeps none.
Titles = Callable[[Cluster, list[str]], Awaitable[Mapping[str, str]]]


async def top_pages(
    cluster: Cluster, listing: Listing, offset: int, limit: int, titles_of: Titles
) -> RankedPages:
    if not (info := await generation_of(cluster)):
        return RankedPages()
    sheets, wanted = await _sheets(cluster, info.id, listing, offset, limit)
    table = RankTable.joined([RankTable.decode(sheet) for sheet in sheets])
    items = list(pages_in(table.cut(wanted)))
    titles = await titles_of(cluster, [page.url for page in items])
    for page in items:
        page.title = titles.get(page.url)
    next_offset = offset + limit if len(table.urls) > wanted.stop else None
    return RankedPages(items=items, next_offset=next_offset, generation=described(info))


async def whole_listing(cluster: Cluster, generation: GenerationId, listing: Listing) -> RankTable:
    sheets, _ = await _sheets(cluster, generation, listing, 0, cluster.config.ranks.listed)
    return RankTable.joined([RankTable.decode(sheet) for sheet in sheets])


def pages_in(table: RankTable) -> Iterator[RankedPage]:
    """With no titles."""
    for url, row in zip(table.urls, table.rows, strict=True):
        _, rank, hub, authority, standing = row.item()
        yield RankedPage(
            url=url.decode(),
            title=None,
            rank=rank,
            hub=None if math.isnan(hub) else hub,
            authority=None if math.isnan(authority) else authority,
            crawled=standing == Standing.CRAWLED,
        )


async def top_hosts(cluster: Cluster, offset: int, limit: int) -> RankedHosts:
    if not (info := await generation_of(cluster)):
        return RankedHosts()
    sheets, wanted = await _sheets(cluster, info.id, "hosts", offset, limit)
    rows = [row for sheet in sheets for row in msgspec.msgpack.decode(sheet, type=list[HostRow])]
    items = [RankedHost(host=host, rank=rank, pages=pages) for host, rank, pages in rows[wanted]]
    next_offset = offset + limit if len(rows) > wanted.stop else None
    return RankedHosts(items=items, next_offset=next_offset, generation=described(info))


async def _sheets(
    cluster: Cluster, generation: GenerationId, listing: Listing, offset: int, limit: int
) -> tuple[list[bytes], slice]:
    """The sheets that hold some rows and the one after them, and where those rows are."""
    sheets = range(offset // SHEET_ROWS, (offset + limit) // SHEET_ROWS + 1)
    names = [sheet_name(listing, sheet) for sheet in sheets]
    first = offset % SHEET_ROWS
    return await cluster.query(PARTS, 0, (generation, names)), slice(first, first + limit)
