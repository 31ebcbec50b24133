"""Cuts a solved graph into keyed batches for the shards, one at a time so that memory stays
level."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import msgspec
import numpy as np

from sketchstream.ranks.generations import (
    BLOCKS,
    SHEET_ROWS,
    Delivery,
    GenerationInfo,
    HostRow,
    Listing,
    sheet_name,
)
from sketchstream.ranks.ranker.messages import Solve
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

_PARCEL_BYTES = 2**19
_URLS_AT_ONCE = 2**18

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
        rows["key"], rows["rank"] = self.urls.keys[pages], self.ranks[pages]
        rows["standing"] = self.standings[pages]
        rows["hub"] = self.hub_scores.hubs[pages] if self.hub_scores else np.nan
        rows["authority"] = self.hub_scores.authorities[pages] if self.hub_scores else np.nan
        return RankTable(rows, self.urls.texts.take(pages).values())


def parcels_of(scores: Scores, info: GenerationInfo, request: Solve) -> Iterator[tuple[int, bytes]]:
    shards = request.settings.shards
    owners = shards_of(scores.urls.keys, shards).astype(np.uint16)
    for shard in range(shards):
        parts = _blocks(scores, np.flatnonzero(scores.ranked & (owners == shard)))
        if shard == 0:
            parts = itertools.chain(parts, _listings(scores, request.settings.listed))
        for delivery in _deliveries(parts, info, request):
            yield shard, msgspec.msgpack.encode(delivery)


def _deliveries(parts: Iterable[Part], info: GenerationInfo, request: Solve) -> Iterator[Delivery]:
    delivery, size = Delivery(request.id, request.keep, 0, []), 0
    for part in parts:
        if size > _PARCEL_BYTES:
            yield delivery
            delivery, size = Delivery(request.id, request.keep, delivery.index + 1, []), 0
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


def _listings(scores: Scores, length: int) -> Iterator[Part]:
    orders: dict[Listing, tuple[F64, Bool]] = {
        "rank": (scores.ranks, scores.ranked),
        "frontier": (scores.ranks, scores.ranked & (scores.standings == Standing.UNSEEN.value)),
    }
    if scores.hub_scores:
        hubs, authorities = scores.hub_scores
        orders |= {"hub": (hubs, hubs > 0), "authority": (authorities, authorities > 0)}
    for listing, (values, eligible) in orders.items():
        for sheet, pages in enumerate(_top_sheets(scores.urls, values, eligible, length)):
            yield sheet_name(listing, sheet), scores.table(pages).encode()
    yield from _host_listing(scores, length)


def _host_listing(scores: Scores, length: int) -> Iterator[Part]:
    hosts, pages = Names(), np.flatnonzero(scores.ranked)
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
