"""Groups of duplicates: the connected components of every shard's pairs, and their decisions.

They are gathered in the memory of the worker that is asked.
"""

import asyncio
import itertools
import time
import weakref
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sketchstream.dedup.decision import (
    Decision,
    KeptPages,
    PairGraph,
    decide_group,
    in_order_of_preference,
    unpaired,
)
from sketchstream.dedup.evidence import Candidate
from sketchstream.dedup.history import PageEntry
from sketchstream.dedup.pipeline import CENSUS, ENTRIES, PAIRED_FROM, PAIRS_AROUND
from sketchstream.dedup.records import Match, Traits
from sketchstream.dedup.url_stage import MAX_LISTED_PAIRS, Paired
from sketchstream.ranks.queries import generation_of, ranks_of
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import shard_of
from sketchstream.streams.sizes import cut_by_bytes

_URLS_A_STEP = 2000
_DECISIONS_A_STEP = 200
#: Groups that take longer than this to work out may be stale for ten times as long as they took.
_QUICK_S = 0.1


@dataclass(slots=True, eq=False)
class Group:
    """Pages that pairs connect."""

    #: Once decided, in order of preference.
    urls: list[str]
    decisions: dict[str, Decision] = field(default_factory=dict)
    kept: KeptPages | None = None
    dropped: int = 0
    #: The generation of ranks that those go by.
    decided_by: object = field(default_factory=object)


@dataclass
class DuplicateGroups:
    """Every page that has a duplicate, as of one gathering."""

    #: Largest first.
    groups: list[Group] = field(default_factory=list)
    group_of: dict[str, Group] = field(default_factory=dict)
    pairs: PairGraph = field(default_factory=PairGraph)
    #: Each page's similarity to the most similar of its duplicates.
    closeness: dict[str, float] = field(default_factory=dict)
    revisions: list[str] = field(default_factory=list)
    #: The time spent on gathering and deciding them, and when that ended.
    cost_s: float = 0.0
    worked_at: float = 0.0

    @property
    def may_be_stale(self) -> bool:
        return self.cost_s >= _QUICK_S and time.monotonic() < self.worked_at + 10 * self.cost_s

    def add(self, paired: Paired) -> None:
        url = paired.url
        for target in paired.targets:
            for each in (url, target.url):
                self.closeness[each] = max(self.closeness.get(each, 0.0), target.similarity)
            self._connect(url, target.url)
            if target.exact:
                self.pairs.first_of[url] = target.url
                continue
            forward = Match(target.url, target.similarity, exact=False)
            backward = Match(url, target.similarity, exact=False)
            if target.contains:
                forward.role = "whole"
                backward.role = "part"
            self.pairs.neighbours.setdefault(url, []).append(forward)
            self.pairs.neighbours.setdefault(target.url, []).append(backward)

    def decision(self, url: str) -> Decision:
        """Its group must have been decided."""
        group = self.group_of.get(url)
        return (group and group.decisions.get(url)) or unpaired(url)

    def charge(self, began: float) -> None:
        self.worked_at = time.monotonic()
        self.cost_s += self.worked_at - began

    def _connect(self, *urls: str) -> None:
        both = [
            self.group_of.get(url) or self.group_of.setdefault(url, Group([url])) for url in urls
        ]
        smaller, larger = sorted(both, key=lambda group: len(group.urls))
        if smaller is not larger:
            larger.urls += smaller.urls
            self.group_of.update(dict.fromkeys(smaller.urls, larger))


@dataclass
class _Cache:
    groups: DuplicateGroups = field(default_factory=DuplicateGroups)
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)


_caches: weakref.WeakKeyDictionary[Cluster, _Cache] = weakref.WeakKeyDictionary()


async def decided_groups(
    cluster: Cluster, urls: Iterable[str] | None = None, *, fresh: bool = False
) -> DuplicateGroups:
    """All groups. Those of the given URLs, or else all, have their decisions."""
    cache = _caches.setdefault(cluster, _Cache())
    async with cache.turn:
        revisions = [census.revision for census in await cluster.query_all(CENSUS, None)]
        is_due = fresh or not cache.groups.may_be_stale
        if is_due and revisions != cache.groups.revisions:
            cache.groups = await _gather(cluster, revisions)
        found = cache.groups
        generation = await generation_of(cluster)
        wanted = found.groups if urls is None else {found.group_of.get(url) for url in urls}
        undecided = [
            group
            for group in wanted
            if group and (not group.kept or (is_due and group.decided_by != generation))
        ]
        if undecided:
            began = time.monotonic()
            for some in _in_steps(undecided):
                await _decide(cluster, found.pairs, some, generation)
            found.charge(began)
        return found


async def groups_around(cluster: Cluster, urls: Sequence[str]) -> DuplicateGroups:
    """The decided groups of a few pages. Small ones are read as they are now, and no others."""
    found = DuplicateGroups()
    edges: set[tuple[str, str]] = set()
    visited: set[str] = set()
    waiting = set(urls)
    while waiting:
        visited |= waiting
        if len(visited) > MAX_LISTED_PAIRS:
            return await decided_groups(cluster, urls)
        for rows in await cluster.query_all(PAIRS_AROUND, list(waiting)):
            for row in rows:
                if (edge := (row.url, row.targets[0].url)) not in edges:
                    edges.add(edge)
                    found.add(row)
        waiting = found.group_of.keys() - visited
    found.groups = list(set(found.group_of.values()))
    await _decide(cluster, found.pairs, found.groups, None)
    return found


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


def candidate_of(url: str, entry: PageEntry) -> Candidate:
    return Candidate(url, entry.title, entry.status, entry.traits or Traits())


def _in_steps(groups: list[Group]) -> Iterable[list[Group]]:
    return cut_by_bytes(groups, lambda group: len(group.urls), _URLS_A_STEP)


async def _decide(
    cluster: Cluster, pairs: PairGraph, groups: list[Group], generation: object
) -> None:
    urls = [url for group in groups for url in group.urls]
    ranks: dict[str, float] = {}
    first_seen: dict[str, bytes] = {}
    pages: dict[str, Candidate] = {}
    for first in range(0, len(urls), _URLS_A_STEP):
        some = urls[first : first + _URLS_A_STEP]
        ranks |= await ranks_of(cluster, some)
        for url, entry in (await entries_of(cluster, some)).items():
            first_seen[url] = entry.first_seen
            # A page that was just removed has pairs until their retraction arrives.
            if entry.held:
                pages[url] = candidate_of(url, entry)
        await asyncio.sleep(0)
    prefers_fuller = cluster.config.dedup.containment is not None
    steps = itertools.count(1)
    for group in groups:
        members = {url: pages[url] for url in group.urls if url in pages}
        preferred = in_order_of_preference(members, pairs, ranks, first_seen, prefers_fuller)
        kept = KeptPages()
        decisions = {}
        for url, decision in decide_group(preferred, pairs, kept):
            decisions[url] = decision
            if next(steps) % _DECISIONS_A_STEP == 0:
                await asyncio.sleep(0)
        gone = [url for url in group.urls if url not in members]
        group.urls = [page.url for page in preferred] + gone
        group.decisions = decisions
        group.kept = kept
        group.dropped = sum(url != decision.kept_url for url, decision in decisions.items())
        group.decided_by = generation


async def _gather(cluster: Cluster, revisions: list[str]) -> DuplicateGroups:
    began = time.monotonic()
    found = DuplicateGroups(revisions=revisions)
    for shard in range(cluster.shards):
        start = ""
        while rows := await cluster.query(PAIRED_FROM, shard, start):
            for row in rows:
                found.add(row)
            start = rows[-1].url + "\0"
            await asyncio.sleep(0)
    groups = set(found.group_of.values())
    found.groups = sorted(groups, key=lambda group: (-len(group.urls), min(group.urls)))
    found.charge(began)
    return found
