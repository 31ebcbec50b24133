"""Cuts a solved graph into keyed batches for the shards, one at a time so that memory stays
level."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import msgspec
import numpy as np

from sketchstream.crawl.urls import host_of
from sketchstream.ranks.frontier.scope import Scope
from sketchstream.ranks.generations import (
    BLOCKS,
    SHEET_ROWS,
    Delivery,
    GenerationInfo,
    HostRow,
    Listing,
    sheet_name,
)
from sketchstream.ranks.ranker.messages import Solve, SolverSettings
from sketchstream.ranks.tables import (
    BLOCK_ROWS,
    LAST_KEY,
    ROW,
    RankTable,
    key_bytes,
    shards_of,
)
from sketchstream_core.arrays import F64, I64, U8, Bool
from sketchstream_core.graph.hosts import hosts_of
from sketchstream_core.graph.hubs import HubScores
from sketchstream_core.graph.names import Names
from sketchstream_core.graph.standing import Standing

_BATCH_BYTES = 2**19
_URLS_AT_ONCE = 2**18
#: With `frontier.per_host`, one host fills at most this share of the frontier's listing.
_HOST_SHARE = 0.05

Part = tuple[bytes, bytes]


@dataclass(frozen=True)
class Scores:
    """Arrays by the number of each URL."""

    urls: Names
    ranked: Bool
    standings: U8
    ranks: F64
    hub_scores: HubScores | None

    def table(self, pages: I64) -> RankTable:
        rows = np.empty(len(pages), ROW)
        rows["key"] = self.urls.keys[pages]
        rows["rank"] = self.ranks[pages]
        rows["standing"] = self.standings[pages]
        rows["hub"] = self.hub_scores.hubs[pages] if self.hub_scores else np.nan
        rows["authority"] = self.hub_scores.authorities[pages] if self.hub_scores else np.nan
        return RankTable(rows, self.urls.texts.take(pages).values())


def keyed_batches_of(
    scores: Scores, info: GenerationInfo, request: Solve
) -> Iterator[tuple[int, bytes]]:
    shards = request.settings.shards
    owners = shards_of(scores.urls.keys, shards).astype(np.uint16)
    for shard in range(shards):
        parts = _blocks(scores, np.flatnonzero(scores.ranked & (owners == shard)))
        if shard == 0:
            parts = itertools.chain(parts, _listings(scores, request.settings))
        for delivery in _deliveries(parts, info, request):
            yield shard, msgspec.msgpack.encode(delivery)


def _deliveries(parts: Iterable[Part], info: GenerationInfo, request: Solve) -> Iterator[Delivery]:
    delivery = Delivery(request.id, request.keep, 0, [])
    size = 0
    for part in parts:
        if size > _BATCH_BYTES:
            yield delivery
            delivery = Delivery(request.id, request.keep, delivery.index + 1, [])
            size = 0
        delivery.parts.append(part)
        size += len(part[1])
    delivery.info = info
    yield delivery


def _blocks(scores: Scores, pages: I64) -> Iterator[Part]:
    pages = pages[np.argsort(scores.urls.keys[pages])]
    for first in range(0, len(pages), BLOCK_ROWS):
        table = scores.table(pages[first : first + BLOCK_ROWS])
        last = int(table.rows["key"][-1]) if first + BLOCK_ROWS < len(pages) else LAST_KEY
        yield BLOCKS + key_bytes(last), table.encode()


def _listings(scores: Scores, settings: SolverSettings) -> Iterator[Part]:
    length = settings.listed
    orders: dict[Listing, tuple[F64, Bool]] = {
        "rank": (scores.ranks, scores.ranked),
        "frontier": (scores.ranks, _frontier(scores, settings)),
    }
    if scores.hub_scores:
        hubs, authorities = scores.hub_scores
        orders |= {"hub": (hubs, hubs > 0), "authority": (authorities, authorities > 0)}
    for listing, (values, eligible) in orders.items():
        for sheet, pages in enumerate(_top_sheets(scores.urls, values, eligible, length)):
            yield sheet_name(listing, sheet), scores.table(pages).encode()
    yield from _host_listing(scores, length)


def _frontier(scores: Scores, settings: SolverSettings) -> Bool:
    """The URLs that may be listed. What no crawler would be given must not crowd out the rest."""
    unseen: Bool = scores.ranked & (scores.standings == Standing.UNSEEN.value)
    if not (settings.scope or settings.exclude or settings.per_host or settings.max_pages_per_host):
        return unseen
    scope = Scope(settings.scope, settings.exclude, settings.folding)
    share = settings.listed
    if settings.per_host:
        share = max(settings.per_host, int(_HOST_SHARE * settings.listed))
    tried: Counter[str] = Counter()
    if settings.max_pages_per_host:
        pages = np.flatnonzero(scores.standings != Standing.UNSEEN.value)
        tried.update(host_of(url) for _, url in _with_urls(scores, pages))
    pages = np.flatnonzero(unseen)
    best_first = pages[np.lexsort((scores.urls.keys[pages], -scores.ranks[pages]))]
    listed: Counter[str] = Counter()
    chosen: list[int] = []
    for page, url in _with_urls(scores, best_first):
        host = host_of(url)
        room = min(share, (settings.max_pages_per_host or share) - tried[host])
        if listed[host] < room and url in scope:
            listed[host] += 1
            chosen.append(page)
            if len(chosen) == settings.listed:
                break
    eligible = np.zeros_like(unseen)
    eligible[chosen] = True
    return eligible


def _with_urls(scores: Scores, pages: I64) -> Iterator[tuple[int, str]]:
    for first in range(0, len(pages), _URLS_AT_ONCE):
        some = pages[first : first + _URLS_AT_ONCE]
        urls = map(bytes.decode, scores.urls.texts.take(some).values())
        yield from zip(some.tolist(), urls, strict=True)


def _host_listing(scores: Scores, length: int) -> Iterator[Part]:
    hosts = Names()
    pages = np.flatnonzero(scores.ranked)
    numbers = np.empty(len(pages), np.int32)
    for first in range(0, len(pages), _URLS_AT_ONCE):
        some = slice(first, first + _URLS_AT_ONCE)
        numbers[some] = hosts.number(hosts_of(scores.urls.texts.take(pages[some])))
    sums = np.bincount(numbers, scores.ranks[pages]).astype(np.float64, copy=False)
    counts = np.bincount(numbers)
    for sheet, best in enumerate(_top_sheets(hosts, sums, counts > 0, length)):
        names = (name.decode() for name in hosts.texts.take(best).values())
        rows: list[HostRow] = list(
            zip(names, sums[best].tolist(), counts[best].tolist(), strict=True)
        )
        yield sheet_name("hosts", sheet), msgspec.msgpack.encode(rows)


def _top_sheets(names: Names, values: F64, eligible: Bool, length: int) -> list[I64]:
    """Highest first. Keys settle ties, so the order of arrival does not."""
    places = np.flatnonzero(eligible)
    if len(places) > length:
        places = places[values[places] >= np.partition(values[places], -length)[-length]]
    best = places[np.lexsort((names.keys[places], -values[places]))[:length]]
    return [best[first : first + SHEET_ROWS] for first in range(0, len(best), SHEET_ROWS)]
