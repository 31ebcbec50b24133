"""Clusters: the connected components of the pairs of every shard, gathered where they are asked."""

import asyncio
import math
import time
import weakref
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from sketchstream.dedup.history import PageEntry
from sketchstream.dedup.pipeline import CENSUS, ENTRIES, PAIRED_FROM
from sketchstream.dedup.url_stage import Paired
from sketchstream.ranks.queries import generation_of, ranks_of
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import shard_of

_URLS_A_STEP = 2000
#: Clusters that take longer than this to gather may be stale for ten times as long as they took.
_QUICK_S = 0.1
#: Ranks this close, relatively, differ only by the solver's rounding.
_RANK_TIE = 1e-5


@dataclass(slots=True, eq=False)
class Group:
    #: In order of preference, as of the ranks of `ordered_by`.
    urls: list[str]
    ordered_by: object = field(default_factory=object)


@dataclass
class Clusters:
    #: Largest first.
    groups: list[Group] = field(default_factory=list)
    group_of: dict[str, Group] = field(default_factory=dict)
    #: Each clustered page's similarity to the most similar of its duplicates.
    closeness: dict[str, float] = field(default_factory=dict)

    def add(self, paired: Paired) -> None:
        closeness = self.closeness
        closeness[paired.url] = max(closeness.get(paired.url, 0.0), *paired.similarities)
        group = self.group_of.setdefault(paired.url, Group([paired.url]))
        for target, similarity in zip(paired.targets, paired.similarities, strict=True):
            if similarity > closeness.get(target, 0.0):
                closeness[target] = similarity
            other = self.group_of.get(target) or Group([target])
            if other is not group:
                if len(other.urls) > len(group.urls):
                    group, other = other, group
                group.urls += other.urls
                self.group_of.update(dict.fromkeys(other.urls, group))


@dataclass
class _Gathered:
    clusters: Clusters = field(default_factory=Clusters)
    revisions: list[str] = field(default_factory=list)
    good_until: float = 0.0
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)


_gathered: weakref.WeakKeyDictionary[Cluster, _Gathered] = weakref.WeakKeyDictionary()


async def clusters_of(cluster: Cluster, *, fresh: bool = False) -> Clusters:
    last = _gathered.setdefault(cluster, _Gathered())
    async with last.turn:
        revisions = [census.revision for census in await cluster.query_all(CENSUS, None)]
        if revisions != last.revisions and (fresh or time.monotonic() >= last.good_until):
            began = time.monotonic()
            last.clusters, last.revisions = await _gather(cluster), revisions
            took = time.monotonic() - began
            last.good_until = 0.0 if took < _QUICK_S else time.monotonic() + 10 * took
        return last.clusters


async def put_in_order(cluster: Cluster, groups: Iterable[Group]) -> None:
    """Sort each group's pages by rank, then by when they were first seen."""
    generation = await generation_of(cluster)
    stale = {group for group in groups if group.ordered_by != generation}
    urls = [url for group in stale for url in group.urls]
    ranks: dict[str, float] = {}
    first_seen: dict[str, bytes] = {}
    for first in range(0, len(urls), _URLS_A_STEP):
        some = urls[first : first + _URLS_A_STEP]
        ranks |= await ranks_of(cluster, some)
        entries = await entries_of(cluster, some)
        first_seen.update((url, entry.first_seen) for url, entry in entries.items())
        await asyncio.sleep(0)
    for count, group in enumerate(stale, 1):
        group.urls, group.ordered_by = _preferred(group.urls, ranks, first_seen), generation
        if count % _URLS_A_STEP == 0:
            await asyncio.sleep(0)


def _preferred(
    urls: list[str], ranks: Mapping[str, float], first_seen: Mapping[str, bytes]
) -> list[str]:
    keys, level = [], math.inf
    for rank, url in sorted(((ranks.get(url, 0.0), url) for url in urls), reverse=True):
        if rank < level * (1 - _RANK_TIE):
            level = rank
        keys.append((-level, first_seen[url], url))
    return [url for _, _, url in sorted(keys)]


async def entries_of(cluster: Cluster, urls: Sequence[str]) -> dict[str, PageEntry]:
    by_shard: dict[int, list[str]] = {}
    for url in urls:
        by_shard.setdefault(shard_of(url.encode(), cluster.shards), []).append(url)
    answers = await asyncio.gather(*(cluster.query(ENTRIES, *each) for each in by_shard.items()))
    return {
        url: entry
        for asked, answer in zip(by_shard.values(), answers, strict=True)
        for url, entry in zip(asked, answer, strict=True)
    }


async def _gather(cluster: Cluster) -> Clusters:
    clusters = Clusters()
    for shard in range(cluster.shards):
        start = ""
        while rows := await cluster.query(PAIRED_FROM, shard, start):
            for row in rows:
                clusters.add(row)
            start = rows[-1].url + "\0"
            await asyncio.sleep(0)
    groups = set(clusters.group_of.values())
    clusters.groups = sorted(groups, key=lambda group: (-len(group.urls), min(group.urls)))
    return clusters
