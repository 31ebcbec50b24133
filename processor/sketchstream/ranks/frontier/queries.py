"""The frontier, and leases on it, for the whole cluster."""

import asyncio
import heapq
import itertools
import time
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import msgspec

from sketchstream.crawl.fetches import folding_of
from sketchstream.crawl.urls import host_of
from sketchstream.errors import UnavailableError, UsageError
from sketchstream.ranks.answers import Lease, RankedPage, RankedPages
from sketchstream.ranks.frontier.leases import (
    GRANT,
    LEASE_SHARD,
    LEASED,
    LEASES,
    Grant,
    LeaseRequest,
)
from sketchstream.ranks.frontier.schedule import UrlState
from sketchstream.ranks.frontier.scope import Scope
from sketchstream.ranks.generations import GenerationInfo
from sketchstream.ranks.links_stage import DIGEST, DUE_AGAIN, STATES
from sketchstream.ranks.lists import pages_in, whole_listing
from sketchstream.ranks.queries import described, generation_of, look_up
from sketchstream.ranks.ranker.messages import SolverSettings
from sketchstream.ranks.tables import keys_of
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import KeyedBatch, shard_of

_URLS_A_QUERY = 500
#: Other crawlers may be asking for the very same URLs, so this many times more are named.
_SPARES = 4
_GRANT_PATIENCE_S = 15.0
_RECHECK_S = 0.02


@dataclass
class _Offer:
    """The best URLs that are due and free, and the state of the leases."""

    generation: GenerationInfo | None
    pages: list[RankedPage] = field(default_factory=list)
    tried_ms: dict[str, int] = field(default_factory=dict)
    leased: set[str] = field(default_factory=set)
    #: Leased URLs that have been fetched, each with when.
    fetched: list[tuple[str, int]] = field(default_factory=list)


async def frontier(
    cluster: Cluster,
    offset: int,
    limit: int,
    scope: Sequence[str] = (),
    per_host: int | None = None,
) -> RankedPages:
    end = offset + limit
    offer = await _offer(cluster, end + 1, _scope(cluster, scope), _cap(cluster, per_host))
    return RankedPages(
        items=offer.pages[offset:end],
        next_offset=end if len(offer.pages) > end else None,
        generation=described(offer.generation) if offer.generation else None,
    )


async def lease(
    cluster: Cluster,
    limit: int,
    scope: Sequence[str] = (),
    per_host: int | None = None,
    duration_ms: int | None = None,
) -> Lease:
    if not cluster.config.ranks.enabled:
        raise UsageError("the frontier needs the link graph: set ranks.enabled = true")
    within = _scope(cluster, scope)
    per_host = _cap(cluster, per_host)
    offer = await _offer(cluster, _SPARES * limit, within, per_host)
    request = LeaseRequest(
        uuid.uuid4().hex,
        [(page.url, offer.tried_ms[page.url]) for page in offer.pages],
        limit,
        per_host,
        int(duration_ms or cluster.config.frontier.lease_time),
        offer.fetched,
    )
    if request.wanted or request.fetched:
        await cluster.send([KeyedBatch(LEASES, LEASE_SHARD, msgspec.msgpack.encode(request))])
    if not request.wanted:
        is_awaited = any(url in within for url in offer.leased)
        return Lease(exhausted=not is_awaited and await _is_current(cluster, offer.generation))
    grant = await _granted(cluster, request.id)
    granted = set(grant.urls)
    return Lease(
        items=[page for page in offer.pages if page.url in granted],
        until=datetime.fromtimestamp(grant.until_ms / 1000, UTC) if granted else None,
    )


def _scope(cluster: Cluster, patterns: Sequence[str]) -> Scope:
    return Scope(patterns, (), folding_of(cluster.config))


def _cap(cluster: Cluster, per_host: int | None) -> int | None:
    """A request may lower the setting, and not raise it."""
    return min(filter(None, (per_host, cluster.config.frontier.per_host)), default=None)


async def _offer(cluster: Cluster, wanted: int, scope: Scope, per_host: int | None) -> _Offer:
    offer = _Offer(await generation_of(cluster))
    leased = dict(await cluster.query(LEASED, LEASE_SHARD, None))
    for url, state in (await _states(cluster, leased)).items():
        if state.tried_ms > leased[url]:
            offer.fetched.append((url, state.tried_ms))
        else:
            offer.leased.add(url)
    hosts = Counter(map(host_of, offer.leased))
    settings = cluster.config.frontier
    # The listing may be from before the settings changed.
    configured = Scope(settings.scope, settings.exclude, folding_of(cluster.config))

    def has_room(url: str) -> bool:
        return per_host is None or hosts[host_of(url)] < per_host

    def is_eligible(page: RankedPage) -> bool:
        url = page.url
        return url not in offer.leased and has_room(url) and url in scope and url in configured

    eligible = filter(is_eligible, await _candidates(cluster, offer.generation))
    while (room := wanted - len(offer.pages)) > 0:
        some = list(itertools.islice(eligible, min(2 * room + 20, _URLS_A_QUERY)))
        if not some:
            break
        states = await _states(cluster, (page.url for page in some))
        for page in some:
            if states[page.url].is_due and has_room(page.url) and page.url not in offer.tried_ms:
                hosts[host_of(page.url)] += 1
                offer.pages.append(page)
                offer.tried_ms[page.url] = states[page.url].tried_ms
        await asyncio.sleep(0)
    del offer.pages[wanted:]
    return offer


async def _candidates(cluster: Cluster, generation: GenerationInfo | None) -> Iterator[RankedPage]:
    """The URLs that were new at the last ranking, and those that are due again, best first."""
    due = list(itertools.chain.from_iterable(await cluster.query_all(DUE_AGAIN, None)))
    ranked: dict[str, RankedPage] = {}
    new: Iterable[RankedPage] = ()
    if generation:
        new = pages_in(await whole_listing(cluster, generation.id, "frontier"))
    if generation and due:
        table = await look_up(cluster, generation.id, keys_of(due), with_urls=True)
        ranked = {page.url: page for page in pages_in(table)}
    again = [ranked.get(url) or _unranked(url) for url in due]
    again.sort(key=lambda page: (-page.rank, page.url))
    return iter(heapq.merge(new, again, key=lambda page: -page.rank))


def _unranked(url: str) -> RankedPage:
    return RankedPage(url=url, title=None, rank=0.0, hub=None, authority=None, crawled=False)


async def _states(cluster: Cluster, urls: Iterable[str]) -> dict[str, UrlState]:
    by_shard = defaultdict(list)
    for url in urls:
        by_shard[shard_of(url.encode(), cluster.shards)].append(url)
    states: dict[str, UrlState] = {}
    for shard, own in by_shard.items():
        for first in range(0, len(own), _URLS_A_QUERY):
            some = own[first : first + _URLS_A_QUERY]
            states.update(zip(some, await cluster.query(STATES, shard, some), strict=True))
    return states


async def _is_current(cluster: Cluster, generation: GenerationInfo | None) -> bool:
    """Whether the generation knows of every page that the shards hold."""
    digests = await cluster.query_all(DIGEST, None)
    if generation is None:
        return not any(digests)
    return generation.source == SolverSettings.of(cluster.config, cluster.shards).source(digests)


async def _granted(cluster: Cluster, request_id: str) -> Grant:
    deadline = time.monotonic() + _GRANT_PATIENCE_S
    while (grant := await cluster.query(GRANT, LEASE_SHARD, request_id)) is None:
        if time.monotonic() > deadline:
            raise UnavailableError("the lease was not confirmed in time")
        await asyncio.sleep(_RECHECK_S)
    return grant
