"""Queries about pages and their duplicates, answered for the whole cluster."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import chain

import msgspec

from sketchstream.crawl.parsing import parse
from sketchstream.crawl.stamps import time_of
from sketchstream.crawl.urls import page_url
from sketchstream.dedup.answers import (
    CheckResult,
    ClusterInfo,
    ClusterMember,
    Duplicate,
    DuplicateSummary,
    PageInfo,
    Verdict,
)
from sketchstream.dedup.content_stage import Check
from sketchstream.dedup.groups import clusters_of, entries_of, put_in_order
from sketchstream.dedup.pipeline import CENSUS, CHECK, PAIRS_WITH, URLS_FROM
from sketchstream.dedup.records import MAX_PAIRS, Content, Match, Standing
from sketchstream.dedup.signing import Signer, measure_of
from sketchstream.dedup.url_stage import MAX_LISTED_PAIRS
from sketchstream.errors import NotFoundError
from sketchstream.inputs.batches import Page
from sketchstream.ranks.queries import ranks_of
from sketchstream.streams.cluster import Cluster

#: A longer page is parsed off the event loop.
_QUICK_CHARACTERS = 100_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


async def check(cluster: Cluster, page: Page) -> CheckResult:
    """The duplicates of a page that is not indexed by this."""

    def sign() -> tuple[Standing, Content | None]:
        return Signer(cluster.config.dedup)(parse(page))

    is_quick = len(page.text or page.html or "") <= _QUICK_CHARACTERS
    standing, content = sign() if is_quick else await asyncio.to_thread(sign)
    found = await cluster.query_all(CHECK, Check(content, page_url(page.url))) if content else []
    return CheckResult(await _best(cluster, found, MAX_PAIRS), standing)


async def page_info(cluster: Cluster, url: str) -> PageInfo:
    url = page_url(url)
    entry = (await entries_of(cluster, [url]))[url]
    if not entry.held:
        raise NotFoundError(f"{url} {'has been removed' if entry.fetches else 'is not held'}")
    group = (await clusters_of(cluster)).group_of.get(url)
    await put_in_order(cluster, [group] if group else [])
    return PageInfo(
        url=url,
        title=entry.title,
        status=entry.standing,
        first_seen=_moment(entry.first_seen),
        fetched=_moment(entry.fetches[-1]),
        canonical=group.urls[0] if group else url,
        cluster_size=len(group.urls) if group else 1,
        rank=(await ranks_of(cluster, [url])).get(url),
        duplicates=await _best(cluster, await cluster.query_all(PAIRS_WITH, url), MAX_LISTED_PAIRS),
    )


async def largest_clusters(
    cluster: Cluster, offset: int, limit: int, members: int
) -> tuple[list[ClusterInfo], int]:
    """Some of the clusters, and how many there are."""
    clusters = await clusters_of(cluster)
    groups = clusters.groups[offset : offset + limit]
    await put_in_order(cluster, groups)
    shown = [(group.urls[:members], len(group.urls)) for group in groups]
    entries = await entries_of(cluster, [urls[0] for urls, _ in shown])
    listed = [
        ClusterInfo(
            canonical=urls[0],
            title=entries[urls[0]].title,
            size=size,
            members=[ClusterMember(url, clusters.closeness[url]) for url in urls],
        )
        for urls, size in shown
    ]
    return listed, len(clusters.groups)


async def summary(cluster: Cluster) -> DuplicateSummary:
    clusters, settings = await clusters_of(cluster), cluster.config.dedup
    pages = sum(census.held for census in await cluster.query_all(CENSUS, None))
    duplicates = len(clusters.group_of) - len(clusters.groups)
    return DuplicateSummary(
        pages=pages,
        duplicates=duplicates,
        clusters=len(clusters.groups),
        rate=min(1.0, duplicates / pages) if pages else 0.0,
        measure=settings.measure,
        threshold=measure_of(settings).threshold,
    )


async def canonicals_of(cluster: Cluster, urls: Sequence[str]) -> dict[str, str]:
    """For each URL in canonical form, the page to keep of its cluster: itself, if it has none."""
    group_of = (await clusters_of(cluster)).group_of
    await put_in_order(cluster, (group_of[url] for url in urls if url in group_of))
    return {url: group_of[url].urls[0] if url in group_of else url for url in urls}


async def keep_or_drop(cluster: Cluster) -> AsyncIterator[bytes]:
    """A `Verdict` for every page held, as blocks of JSON lines."""
    clusters = await clusters_of(cluster, fresh=True)
    await put_in_order(cluster, clusters.groups)
    encoder = msgspec.json.Encoder()
    for shard in range(cluster.shards):
        start = ""
        while rows := await cluster.query(URLS_FROM, shard, start):
            verdicts = []
            for url in (url for url, held in rows if held):
                group = clusters.group_of.get(url)
                canonical = group.urls[0] if group else url
                verdicts.append(Verdict(url, canonical == url, canonical))
            yield encoder.encode_lines(verdicts)
            start = rows[-1][0] + "\0"


async def _best(cluster: Cluster, found: list[list[Match]], limit: int) -> list[Duplicate]:
    by_url = {match.url: match for match in chain.from_iterable(found)}
    best = sorted(by_url.values(), key=lambda each: (-each.similarity, not each.exact, each.url))
    del best[limit:]
    entries = await entries_of(cluster, [match.url for match in best])
    measure = cluster.config.dedup.measure
    return [
        Duplicate(url, similarity, "exact" if exact else measure, entries[url].title)
        for url, similarity, exact in map(msgspec.structs.astuple, best)
    ]


def _moment(stamp: bytes) -> datetime:
    return _EPOCH + timedelta(milliseconds=time_of(stamp))
