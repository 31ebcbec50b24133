"""Search: gather the matches from every shard, put them in order, and fold duplicates."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import numpy as np

from sketchstream.dedup.queries import canonicals_of
from sketchstream.errors import UsageError
from sketchstream.ranks.answers import SearchHit, SearchHits
from sketchstream.ranks.generations import GenerationInfo
from sketchstream.ranks.queries import generation_of, look_up
from sketchstream.ranks.tables import EMPTY_TABLE, RankTable, key_of, keys_of
from sketchstream.search.evidence import ShardEvidence
from sketchstream.search.relevance import Relevance
from sketchstream.search.stage import DESCRIPTIONS, EVIDENCE, MATCHES, URLS, Description
from sketchstream.search.words import MAX_QUERY_TERMS, terms_of
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import shard_of, shards_of
from sketchstream_core.arrays import U64
from sketchstream_core.graph.standing import Standing

Order = Literal["rank", "relevance"]
#: The pages to show, each with the matching duplicates that are folded into it.
Folded = dict[str, list[str]]

#: The most matches that are folded, and so the furthest that results go.
MAX_RESULTS = 10_000
_FEWEST_FOLDED = 200
_URLS_PER_QUERY = 25


async def search(
    cluster: Cluster, query: str, offset: int, limit: int, order: Order = "rank"
) -> SearchHits:
    if not cluster.config.search.enabled:
        raise UsageError("search is off: set search.enabled = true")
    terms = terms_of(query)
    if len(terms) > MAX_QUERY_TERMS:
        raise UsageError(f"a query may have {MAX_QUERY_TERMS} words, and this has {len(terms)}")
    if not terms:
        return SearchHits()
    end = offset + limit
    results = _Results(cluster, await generation_of(cluster))
    scores: dict[str, float] = {}
    if order == "relevance":
        folded, scores = await results.by_relevance(await _relevance(cluster, terms), end + 1)
    else:
        folded = await results.by_rank(await _matching_keys(cluster, terms), end + 1)
    urls = list(folded)[offset:end]
    ranks = await results.ranks_of(urls)
    pages = await descriptions_of(cluster, urls, terms)
    hits = [_hit(url, pages.get(url), folded[url], ranks, scores) for url in urls]
    return SearchHits(items=hits, next_offset=end if len(folded) > end else None)


def _hit(
    url: str,
    page: Description | None,
    duplicates: list[str],
    ranks: Mapping[str, float],
    scores: Mapping[str, float],
) -> SearchHit:
    parts = page.snippet if page else []
    return SearchHit(
        url=url,
        title=(page and page.title) or None,
        snippet="".join(part.text for part in parts),
        snippet_parts=parts,
        score=scores.get(url),
        rank=ranks.get(url),
        crawled=page is not None,
        duplicates=duplicates,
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
        step = _URLS_PER_QUERY if terms else 20 * _URLS_PER_QUERY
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


async def _relevance(cluster: Cluster, terms: list[str]) -> Relevance:
    async def from_shard(shard: int) -> list[ShardEvidence]:
        row: int | None = 0
        parts = []
        while row is not None:
            parts.append(await cluster.query(EVIDENCE, shard, (terms, row)))
            row = parts[-1].next_row
            await asyncio.sleep(0)
        return parts

    shards = await asyncio.gather(*map(from_shard, range(cluster.shards)))
    return await asyncio.to_thread(Relevance, len(terms), shards)


class _Results:
    """Turns matching keys into pages, by one generation of ranks.

    Both orders give at least `wanted` pages if there are as many, best first.
    """

    def __init__(self, cluster: Cluster, generation: GenerationInfo | None) -> None:
        self._cluster = cluster
        self._generation = generation

    async def by_rank(self, keys: U64, wanted: int) -> Folded:
        rows = (await self._rows(keys)).rows
        newcomers = list((await self._unranked(keys, rows["key"])).values())
        rows = np.concatenate([rows, (await self._rows(keys_of(newcomers))).rows])
        rows = rows[rows["standing"] != Standing.REMOVED.value]
        order = await asyncio.to_thread(np.lexsort, (rows["key"], -rows["rank"]))
        best = rows["key"][order[:MAX_RESULTS]]
        count = max(2 * wanted, _FEWEST_FOLDED)
        while True:
            urls = await self._urls(best[:count])
            exhausted = count >= len(best)
            folded = await self._folded(sorted({*urls, *newcomers} if exhausted else urls))
            if exhausted or len(folded) >= wanted:
                ranks = await self.ranks_of(folded)
                in_order = sorted(folded, key=lambda url: (-ranks.get(url, -1), url))
                return {url: folded[url] for url in in_order}
            count *= 4

    async def by_relevance(
        self, relevance: Relevance, wanted: int
    ) -> tuple[Folded, dict[str, float]]:
        """With each page's score, which is that of the best match folded into it."""
        keys = np.fromiter(relevance.keys(), np.uint64)
        rows = (await self._rows(keys)).rows
        unranked = await self._unranked(keys, rows["key"])
        for key, url in unranked.items():
            if key_of(url) != key:
                relevance.redirect(key, key_of(url))
        urls = {key_of(url): url for url in unranked.values()}
        rows = np.concatenate([rows, (await self._rows(np.fromiter(urls, np.uint64))).rows])
        nodes = self._generation.nodes if self._generation else 0
        ranks = dict.fromkeys(urls, 0.0)
        ranks.update(zip(rows["key"].tolist(), (nodes * rows["rank"]).tolist(), strict=True))
        best = await asyncio.to_thread(
            lambda: sorted((-relevance.score(key, rank), key) for key, rank in ranks.items())
        )
        del best[MAX_RESULTS:]
        count = max(2 * wanted, _FEWEST_FOLDED)
        while True:
            some = np.array([key for _, key in best[:count]], np.uint64)
            urls |= {key_of(url): url for url in await self._urls(some)}
            scores = {urls[key]: -negated for negated, key in best[:count]}
            folded = await self._folded(list(scores))
            if count >= len(best) or len(folded) >= wanted:
                return folded, {
                    url: max(scores.get(each, 0.0) for each in (url, *duplicates))
                    for url, duplicates in folded.items()
                }
            count *= 4

    async def ranks_of(self, urls: Iterable[str]) -> dict[str, float]:
        table = await self._rows(keys_of(urls), with_urls=True)
        return dict(zip(map(bytes.decode, table.urls), table.rows["rank"].tolist(), strict=True))

    async def _urls(self, keys: U64) -> list[str]:
        return [url.decode() for url in (await self._rows(keys, with_urls=True)).urls]

    async def _rows(self, keys: U64, *, with_urls: bool = False) -> RankTable:
        if self._generation is None:
            return EMPTY_TABLE
        return await look_up(self._cluster, self._generation.id, keys, with_urls=with_urls)

    async def _unranked(self, keys: U64, ranked: U64) -> dict[int, str]:
        """Where the keys with no rank lead: to pages newer than the ranks, or through redirects."""
        keys = (await asyncio.to_thread(np.setdiff1d, keys, ranked))[:MAX_RESULTS]
        owners = shards_of(keys, self._cluster.shards)
        urls = []
        for shard in np.unique(owners).tolist():
            urls += await self._cluster.query(URLS, shard, keys[owners == shard].tolist())
        return {
            key_of(url): page.redirect or url
            for url, page in (await descriptions_of(self._cluster, urls)).items()
            if page.redirect or page.has_content
        }

    async def _folded(self, urls: list[str]) -> Folded:
        """In the order of each page's first match, less what is gone or must not be shown."""
        # The ranks do not know of a removal until their next generation.
        pages = await descriptions_of(self._cluster, urls)
        hidden = {url for url, page in pages.items() if page.noindex or not page.has_content}
        shown = [url for url in urls if url not in hidden]
        folded: Folded = {}
        for url, kept in (await canonicals_of(self._cluster, shown)).items():
            duplicates = folded.setdefault(kept, [])
            if url != kept:
                duplicates.append(url)
        return folded
