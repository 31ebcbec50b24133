"""Queries about pages and their duplicates, answered for the whole cluster."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from datetime import UTC, datetime, timedelta
from http import HTTPStatus
from itertools import chain

import msgspec

from sketchstream.crawl.fetches import ParsedPage, folding_of
from sketchstream.crawl.parsing import parse
from sketchstream.crawl.stamps import time_of
from sketchstream.crawl.urls import page_url, standard_url
from sketchstream.dedup.answers import (
    CheckResult,
    ClusterInfo,
    ClusterMember,
    Duplicate,
    DuplicateSummary,
    PageInfo,
    Verdict,
)
from sketchstream.dedup.content_stage import CheckRequest
from sketchstream.dedup.decision import Decision, decide, unpaired
from sketchstream.dedup.evidence import Candidate
from sketchstream.dedup.groups import (
    DuplicateGroups,
    candidate_of,
    decided_groups,
    entries_of,
    groups_around,
)
from sketchstream.dedup.pipeline import CENSUS, CHECK, PAIRS_WITH, URLS_FROM
from sketchstream.dedup.records import MAX_PAIRS, Content, Match, method_of, reference_to
from sketchstream.dedup.signing import Signer, measure_of
from sketchstream.dedup.traits import traits_of
from sketchstream.dedup.url_stage import MAX_LISTED_PAIRS
from sketchstream.errors import NotFoundError
from sketchstream.inputs.batches import Page
from sketchstream.inputs.pages.outcomes import FetchOutcome
from sketchstream.ranks.queries import ranks_of
from sketchstream.streams.cluster import Cluster

#: A longer text is signed off the event loop.
_QUICK_CHARACTERS = 100_000
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


async def check(cluster: Cluster, page: Page) -> CheckResult:
    """The duplicates of a page that is not indexed by this, and whether to keep it."""
    parsed = await parse(page, cluster.config)
    if len(parsed.content.text) <= _QUICK_CHARACTERS:
        candidate, content = _signed(cluster, parsed)
    else:
        candidate, content = await asyncio.to_thread(_signed, cluster, parsed)
    if parsed.outcome is FetchOutcome.FAILED and page.status == HTTPStatus.OK:
        return CheckResult([], "empty", True, unpaired(parsed.url).reason)
    if parsed.outcome is not FetchOutcome.CONTENT:
        return CheckResult([], "removed", False, f"the fetch gave no page: {parsed.outcome}")
    reference = reference_to(parsed.url, parsed.stamp, 0, candidate.traits)
    found = await cluster.query_all(CHECK, CheckRequest(content, reference)) if content else []
    matches = _best(found, MAX_PAIRS)
    decision = await _decide_new(cluster, candidate, matches)
    keep = decision.kept_url == parsed.url
    return CheckResult(
        await _described(cluster, matches),
        candidate.status,
        keep,
        decision.reason,
        canonical=None if keep else decision.kept_url,
    )


async def page_info(cluster: Cluster, url: str) -> PageInfo:
    # Release 0.1.0 kept escapes and session ids, so a page may be held under that spelling.
    spellings = [page_url(url, folding_of(cluster.config)), standard_url(url) or url]
    entries = await entries_of(cluster, spellings)
    url = next((each for each in spellings if entries[each].held), spellings[0])
    entry = entries[url]
    if not entry.held:
        raise NotFoundError(f"{url} {'has been removed' if entry.fetches else 'is not held'}")
    found = await groups_around(cluster, [url])
    group = found.group_of.get(url)
    decision = found.decision(url)
    matches = _best(await cluster.query_all(PAIRS_WITH, url), MAX_LISTED_PAIRS)
    return PageInfo(
        url=url,
        title=entry.title,
        status=entry.status,
        first_seen=_moment(entry.first_seen),
        fetched=_moment(entry.latest),
        canonical=decision.kept_url,
        cluster_size=len(group.urls) if group else 1,
        rank=(await ranks_of(cluster, [url])).get(url),
        duplicates=await _described(cluster, matches),
        keep=decision.kept_url == url,
        reason=decision.reason,
    )


async def largest_groups(
    cluster: Cluster, offset: int, limit: int, members: int
) -> tuple[list[ClusterInfo], int]:
    """Some of the groups of duplicates, and how many there are."""
    found = await decided_groups(cluster)
    groups = found.groups[offset : offset + limit]
    shown = [(group.urls[:members], len(group.urls)) for group in groups]
    entries = await entries_of(cluster, [urls[0] for urls, _ in shown])
    listed = [
        ClusterInfo(
            canonical=urls[0],
            title=entries[urls[0]].title,
            size=size,
            members=[_member(found, url) for url in urls],
        )
        for urls, size in shown
    ]
    return listed, len(found.groups)


async def summary(cluster: Cluster) -> DuplicateSummary:
    found = await decided_groups(cluster)
    settings = cluster.config.dedup
    pages = sum(census.held for census in await cluster.query_all(CENSUS, None))
    duplicates = len(found.group_of) - len(found.groups)
    return DuplicateSummary(
        pages=pages,
        duplicates=duplicates,
        clusters=len(found.groups),
        rate=min(1.0, duplicates / pages) if pages else 0.0,
        measure=settings.measure,
        threshold=measure_of(settings).threshold,
        dropped=sum(group.dropped for group in found.groups),
    )


async def canonicals_of(cluster: Cluster, urls: Sequence[str]) -> dict[str, str]:
    """For each URL in canonical form, the page that is kept in its place: itself, if it is kept."""
    found = await decided_groups(cluster, urls)
    return {url: found.decision(url).kept_url for url in urls}


async def keep_or_drop(cluster: Cluster) -> AsyncIterator[bytes]:
    """A `Verdict` for every page held, as blocks of JSON lines."""
    found = await decided_groups(cluster, fresh=True)
    encoder = msgspec.json.Encoder()
    for shard in range(cluster.shards):
        start = ""
        while rows := await cluster.query(URLS_FROM, shard, start):
            decisions = ((url, found.decision(url)) for url, held in rows if held)
            yield encoder.encode_lines(
                [Verdict(url, kept == url, kept, reason) for url, (kept, reason) in decisions]
            )
            start = rows[-1][0] + "\0"


def _signed(cluster: Cluster, page: ParsedPage) -> tuple[Candidate, Content | None]:
    status, content = Signer(cluster.config.dedup)(page)
    return Candidate(page.url, page.content.title, status, traits_of(page.content)), content


async def _decide_new(cluster: Cluster, page: Candidate, matches: list[Match]) -> Decision:
    """As for a page that comes after all those held."""
    if not matches:
        return unpaired(page.url)
    urls = [match.url for match in matches]
    # A wall is kept whatever its group, which may be all the pages of a site.
    found = DuplicateGroups() if page.traits.is_placeholder else await groups_around(cluster, urls)
    entries = await entries_of(cluster, urls)
    kept_pages: list[tuple[Candidate, Match]] = []
    for match in matches:
        if (group := found.group_of.get(match.url)) and group.kept:
            first = msgspec.structs.replace(match, url=found.pairs.first(match.url))
            kept_pages += group.kept.like(page, [first])
        elif entries[match.url].held:
            kept_pages.append((candidate_of(match.url, entries[match.url]), match))
    return decide(page, kept_pages)


def _member(found: DuplicateGroups, url: str) -> ClusterMember:
    kept_url, reason = found.decision(url)
    return ClusterMember(url, found.closeness[url], kept_url == url, reason)


def _best(found: list[list[Match]], limit: int) -> list[Match]:
    by_url = {match.url: match for match in chain.from_iterable(found)}
    best = sorted(by_url.values(), key=lambda each: (-each.similarity, not each.exact, each.url))
    return best[:limit]


async def _described(cluster: Cluster, matches: list[Match]) -> list[Duplicate]:
    entries = await entries_of(cluster, [match.url for match in matches])
    measure = cluster.config.dedup.measure
    return [
        Duplicate(
            match.url,
            match.similarity,
            method_of(measure, exact=match.exact, contained=match.role is not None),
            entries[match.url].title,
        )
        for match in matches
    ]


def _moment(stamp: bytes) -> datetime:
    return _EPOCH + timedelta(milliseconds=time_of(stamp))
