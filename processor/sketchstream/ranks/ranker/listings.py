"""The lists of top pages, new URLs and hosts that come with a generation.

They are made in two steps, so that each part of a graph can name its own contenders.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from sketchstream.crawl.urls import host_of
from sketchstream.ranks.frontier.scope import Scope
from sketchstream.ranks.generations import SHEET_ROWS, HostRow, Listing, sheet_name
from sketchstream.ranks.patches import Part
from sketchstream.ranks.ranker.messages import SolverSettings
from sketchstream.ranks.ranker.packing import Scores
from sketchstream.ranks.tables import RankTable, key_of
from sketchstream_core.arrays import F64, I64, U64, Bool
from sketchstream_core.graph.hosts import hosts_of
from sketchstream_core.graph.names import Names
from sketchstream_core.graph.standing import Standing

_URLS_AT_ONCE = 2**18
#: With `frontier.per_host`, one host fills at most this share of the frontier's listing.
_HOST_SHARE = 0.05


class Contenders(NamedTuple):
    """The best of one part of the graph."""

    pages: dict[Listing, RankTable]
    hosts: list[HostRow]
    #: How many URLs have been tried, of the hosts that the frontier may need to know it for.
    tried: Counter[str]


def contenders_of(
    scores: Scores, settings: SolverSettings, shared_hosts: Collection[str] = ()
) -> Contenders:
    """`shared_hosts` are those that also have pages in other parts."""
    keys = scores.urls.keys
    unseen = scores.standings == Standing.UNSEEN.value
    tried: Counter[str] = Counter()
    if settings.max_pages_per_host:
        tried.update(map(host_of, _urls(scores, np.flatnonzero(~unseen))))
    is_shaped = _shapes_frontier(settings)
    new = _best(keys, scores.ranks, scores.ranked & unseen, None if is_shaped else settings.listed)
    if is_shaped:
        new = new[_admitted(_urls(scores, new), tried, settings)]
    best: dict[Listing, I64] = {
        "rank": _best(keys, scores.ranks, scores.ranked, settings.listed),
        "frontier": new,
    }
    if scores.hub_scores:
        hubs, authorities = scores.hub_scores
        best["hub"] = _best(keys, hubs, hubs > 0, settings.listed)
        best["authority"] = _best(keys, authorities, authorities > 0, settings.listed)
    wanted = {*shared_hosts, *map(host_of, _urls(scores, new))} if tried else set()
    return Contenders(
        {listing: scores.table(pages) for listing, pages in best.items()},
        _best_hosts(scores, settings.listed, shared_hosts),
        Counter({host: tried[host] for host in wanted}),
    )


def sheets_of(parts: Sequence[Contenders], settings: SolverSettings) -> list[Part]:
    sheets = []
    for listing in parts[0].pages:
        table = RankTable.joined([part.pages[listing] for part in parts])
        values = table.rows["rank" if listing == "frontier" else listing]
        order = np.lexsort((table.rows["key"], -values))
        if listing == "frontier" and _shapes_frontier(settings):
            tried: Counter[str] = sum((part.tried for part in parts), Counter())
            order = order[_admitted((table.urls[at].decode() for at in order), tried, settings)]
        order = order[: settings.listed]
        for sheet, first in enumerate(range(0, len(order), SHEET_ROWS)):
            rows = table.take(order[first : first + SHEET_ROWS])
            sheets.append((sheet_name(listing, sheet), rows.encode()))
    totals: dict[str, HostRow] = {}
    for host, rank, pages in (row for part in parts for row in part.hosts):
        _, other_rank, other_pages = totals.get(host, (host, 0.0, 0))
        totals[host] = (host, rank + other_rank, pages + other_pages)
    hosts = sorted(totals.values(), key=lambda row: (-row[1], key_of(row[0])))[: settings.listed]
    for sheet, first in enumerate(range(0, len(hosts), SHEET_ROWS)):
        encoded = msgspec.msgpack.encode(hosts[first : first + SHEET_ROWS])
        sheets.append((sheet_name("hosts", sheet), encoded))
    return sheets


def _shapes_frontier(settings: SolverSettings) -> bool:
    limits = (settings.scope, settings.exclude, settings.per_host, settings.max_pages_per_host)
    return any(limits)


def _admitted(best_first: Iterator[str], tried: Mapping[str, int], settings: SolverSettings) -> I64:
    """The places of those to list. What no crawler would be given must not crowd out the rest."""
    scope = Scope(settings.scope, settings.exclude, settings.folding)
    share = settings.listed
    if settings.per_host:
        share = max(settings.per_host, int(_HOST_SHARE * settings.listed))
    listed: Counter[str] = Counter()
    chosen: list[int] = []
    for place, url in enumerate(best_first):
        host = host_of(url)
        room = min(share, (settings.max_pages_per_host or share) - tried.get(host, 0))
        if listed[host] < room and url in scope:
            listed[host] += 1
            chosen.append(place)
            if len(chosen) == settings.listed:
                break
    return np.array(chosen, np.int64)


def _urls(scores: Scores, pages: I64) -> Iterator[str]:
    for first in range(0, len(pages), _URLS_AT_ONCE):
        some = scores.urls.texts.take(pages[first : first + _URLS_AT_ONCE])
        yield from map(bytes.decode, some.values())


def _best_hosts(scores: Scores, length: int, shared_hosts: Collection[str]) -> list[HostRow]:
    hosts = Names()
    pages = np.flatnonzero(scores.ranked)
    numbers = np.empty(len(pages), np.int32)
    for first in range(0, len(pages), _URLS_AT_ONCE):
        some = slice(first, first + _URLS_AT_ONCE)
        numbers[some] = hosts.number(hosts_of(scores.urls.texts.take(pages[some])))
    sums = np.bincount(numbers, scores.ranks[pages]).astype(np.float64, copy=False)
    counts = np.bincount(numbers)
    shared = np.isin(hosts.keys, np.array(list(map(key_of, shared_hosts)), np.uint64))
    best = np.append(_best(hosts.keys, sums, ~shared, length), np.flatnonzero(shared))
    names = map(bytes.decode, hosts.texts.take(best).values())
    return list(zip(names, sums[best].tolist(), counts[best].tolist(), strict=True))


def _best(keys: U64, values: F64, eligible: Bool, length: int | None) -> I64:
    """Highest first. Keys settle ties, so the order of arrival does not."""
    places = np.flatnonzero(eligible)
    if length and len(places) > length:
        places = places[values[places] >= np.partition(values[places], -length)[-length]]
    return places[np.lexsort((keys[places], -values[places]))[:length]]
