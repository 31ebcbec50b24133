"""Search: gather the matches from every shard, order them by rank, and fold duplicates."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from sketchstream.dedup.queries import canonicals_of
from sketchstream.errors import UsageError
from sketchstream.ranks.answers import SearchHit, SearchHits
from sketchstream.ranks.generations import GenerationId
from sketchstream.ranks.queries import generation_of, look_up
from sketchstream.ranks.tables import EMPTY_TABLE, RankTable, keys_of, shards_of
from sketchstream.search.stage import DESCRIPTIONS, MATCHES, URLS, Description
from sketchstream.search.words import MAX_QUERY_TERMS, terms_of
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import shard_of
from sketchstream_core.arrays import U64
from sketchstream_core.graph.standing import Standing

#: The most matches that are folded, and so the furthest that results go.
MAX_RESULTS = 10_000
_FEWEST_FOLDED = 200
_URLS_PER_QUESTION = 25


async def search(cluster: Cluster, query: str, offset: int, limit: int) -> SearchHits:
    if not cluster.config.search.enabled:
        raise UsageError("search is off: set search.enabled = true")
    terms = terms_of(query)
    if len(terms) > MAX_QUERY_TERMS:
        raise UsageError(f"a query may have {MAX_QUERY_TERMS} words, and this has {len(terms)}")
    if not terms:
        return SearchHits()
    info = await generation_of(cluster)
    results = _Results(cluster, info.id if info else None)
    groups = await results.groups(await _matching_keys(cluster, terms), offset + limit + 1)
    ranks = await results.ranks_of(groups)
    urls = sorted(groups, key=lambda url: (-ranks.get(url, -1), url))[offset : offset + limit]
    pages = await descriptions_of(cluster, urls, terms)
    hits = [
        SearchHit(
            url=url,
            title=pages[url].title or None if url in pages else None,
            snippet=pages[url].snippet if url in pages else "",
            rank=ranks.get(url),
            crawled=url in pages,
            duplicates=groups[url],
        )
        for url in urls
        # The ranks do not know of a removal until their next generation.
        if url not in pages or pages[url].has_content
    ]
    return SearchHits(
        items=hits, next_offset=offset + limit if len(groups) > offset + limit else None
    )


async def titles_of(cluster: Cluster, urls: list[str]) -> dict[str, str]:
    """Of those URLs that were fetched and have one. None has while search is off."""
    pages = await descriptions_of(cluster, urls) if cluster.config.search.enabled else {}
    return {url: page.title for url, page in pages.items() if page.title}


async def descriptions_of(
    cluster: Cluster, urls: Iterable[str], terms: Sequence[str] = ()
) -> dict[str, Description]:
    """Of those URLs that were fetched."""
    by_shard = defaultdict(list)
    for url in urls:
        by_shard[shard_of(url.encode(), cluster.shards)].append(url)
    found: dict[str, Description] = {}
    for shard, own in by_shard.items():
        step = _URLS_PER_QUESTION if terms else 20 * _URLS_PER_QUESTION
        for first in range(0, len(own), step):
            pages = await cluster.query(
                DESCRIPTIONS, shard, (own[first : first + step], list(terms))
            )
            found |= {page.url: page for page in pages}
            await asyncio.sleep(0)
    return found


async def _matching_keys(cluster: Cluster, terms: list[str]) -> U64:
    async def from_shard(shard: int) -> bytes:
        row: int | None = 0
        keys = []
        while row is not None:
            matches = await cluster.query(MATCHES, shard, (terms, row))
            keys.append(matches.keys)
            row = matches.next_row
            await asyncio.sleep(0)
        return b"".join(keys)

    found = await asyncio.gather(*map(from_shard, range(cluster.shards)))
    return np.frombuffer(b"".join(found), "<u8")


class _Results:
    """Turns matching keys into pages, by one generation of ranks."""

    def __init__(self, cluster: Cluster, generation: GenerationId | None) -> None:
        self._cluster, self._generation = cluster, generation

    async def groups(self, keys: U64, wanted: int) -> dict[str, list[str]]:
        """At least `wanted` canonical pages if there are as many, each with its folded matches."""
        rows = (await self._rows(keys)).rows
        unranked = await asyncio.to_thread(np.setdiff1d, keys, rows["key"])
        newcomers = await self._fetched_pages(unranked[:MAX_RESULTS])
        rows = np.concatenate([rows, (await self._rows(keys_of(newcomers))).rows])
        rows = rows[rows["standing"] != Standing.REMOVED.value]
        order = await asyncio.to_thread(np.lexsort, (rows["key"], -rows["rank"]))
        best = rows["key"][order[:MAX_RESULTS]]
        count = max(2 * wanted, _FEWEST_FOLDED)
        while True:
            urls = [url.decode() for url in (await self._rows(best[:count], with_urls=True)).urls]
            exhausted = count >= len(best)
            groups = await self._folded(sorted({*urls, *newcomers} if exhausted else urls))
            if exhausted or len(groups) >= wanted:
                return groups
            count *= 4

    async def ranks_of(self, urls: Iterable[str]) -> dict[str, float]:
        table = await self._rows(keys_of(urls), with_urls=True)
        return dict(zip(map(bytes.decode, table.urls), table.rows["rank"].tolist(), strict=True))

    async def _rows(self, keys: U64, *, with_urls: bool = False) -> RankTable:
        if self._generation is None:
            return EMPTY_TABLE
        return await look_up(self._cluster, self._generation, keys, with_urls=with_urls)

    async def _fetched_pages(self, keys: U64) -> list[str]:
        """Keys with no rank are of pages that came after the last ranking, or of redirects."""
        owners, urls = shards_of(keys, self._cluster.shards), []
        for shard in np.unique(owners).tolist():
            urls += await self._cluster.query(URLS, shard, keys[owners == shard].tolist())
        pages = (await descriptions_of(self._cluster, urls)).values()
        return [page.redirect or page.url for page in pages if page.redirect or page.has_content]

    async def _folded(self, urls: list[str]) -> dict[str, list[str]]:
        groups: dict[str, list[str]] = {}
        for url, canonical in (await canonicals_of(self._cluster, urls)).items():
            duplicates = groups.setdefault(canonical, [])
            if url != canonical:
                duplicates.append(url)
        return groups
