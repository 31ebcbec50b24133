"""One metric across the shards. Long work is asked for in pieces, so no loop waits for it."""

import asyncio
import ipaddress
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import msgspec

from sketchstream.config.metrics import BreakdownConfig
from sketchstream.counts.counter import Extent
from sketchstream.counts.figures import shape_of
from sketchstream.counts.key_search import KeySearch, PrefixedRequest
from sketchstream.counts.leaders import Leader, LeadersRequest
from sketchstream.counts.pipeline import EXTENT, LEADERS, PREFIXED, SKETCHES
from sketchstream.counts.ranges import Timeline
from sketchstream.counts.selection import stored_key
from sketchstream.counts.stage import SketchesRequest
from sketchstream.errors import NotFoundError, UsageError
from sketchstream.inputs.visits.urls import page_of, page_prefix_of
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import Query, shard_of
from sketchstream_core.windows.calendar import Calendar, Span
from sketchstream_core.windows.cells import NO_CELLS, Cells, concatenate
from sketchstream_core.windows.merging import merge_keys

Q = TypeVar("Q")
A = TypeVar("A")


class Audience(NamedTuple):
    """The union of some keys, or of all keys with a prefix. With neither, the whole stream."""

    keys: Sequence[str] = ()
    prefix: str | None = None


class MetricReader:
    """Reads one metric from whichever shards hold it."""

    def __init__(self, cluster: Cluster, name: str) -> None:
        enabled = {key: each for key, each in cluster.config.metrics.items() if each.enabled}
        if name not in enabled:
            known = ", ".join(each for each in cluster.config.named_metrics if each in enabled)
            raise NotFoundError(f"there is no metric {name!r:.80}; known: {known}")
        self._cluster = cluster
        self.name = name
        self.metric = enabled[name]
        self.complete_from_ms = cluster.complete_from_ms(f"metrics.{name}", self.metric.stream)
        self._stream = cluster.config.streams[self.metric.stream]
        self.calendar = Calendar(cluster.config.time_zone)
        self._turn = asyncio.Lock()

    async def timeline(self) -> Timeline:
        return Timeline(self.calendar, await self.extents(), self.complete_from_ms)

    async def extents(self) -> list[Extent]:
        asked = (self._ask(EXTENT, shard, self.name) for shard in range(self._cluster.shards))
        return list(await asyncio.gather(*asked))

    async def union(
        self, audience: Audience, spans: list[Span], *, by_pane: bool = False
    ) -> tuple[Cells, int]:
        """Some keys together, or the whole stream: one cell at most, or one for each pane.

        Also how many events the key budget may have kept out of it.
        """
        if audience.prefix:
            return await self._prefixed(self.search(audience.prefix), spans, by_pane)
        keys = audience.keys
        shards = self._cluster.shards
        merged = NO_CELLS
        unkeyed: dict[int, int] = {}

        async def fetch(shard: int, key: bytes) -> None:
            nonlocal merged
            rest = spans
            while rest:
                request = SketchesRequest(self.name, key, rest, by_pane)
                answer = await self._ask(SKETCHES, shard, request)
                cells = concatenate([merged, Cells.from_bytes(answer.cells)])
                merged = merge_keys(shape_of(self.metric), cells, cells.panes)
                rest = answer.rest
                unkeyed[shard] = max(unkeyed.get(shard, 0), answer.unkeyed)

        async def fetch_all(shard: int, its_keys: list[bytes]) -> None:
            for key in its_keys:
                await fetch(shard, key)

        by_shard: dict[int, list[bytes]] = {} if keys else {at: [b""] for at in range(shards)}
        for key in self.stored(keys):
            by_shard.setdefault(shard_of(key, shards), []).append(key)
        await asyncio.gather(*(fetch_all(*each) for each in by_shard.items()))
        return merged, sum(unkeyed.values())

    def search(self, prefix: str | None, contains: str | None = None) -> KeySearch:
        """Among pages, /blog/ takes in /blog, which is how that page itself is spelled."""
        start = (prefix or "").encode(errors="replace")
        if not self._keys_are_pages:
            return KeySearch(start, contains=contains or "")
        start = page_prefix_of(start)
        return KeySearch(start, start.removesuffix(b"/"), contains or "")

    async def _prefixed(
        self, search: KeySearch, spans: list[Span], by_pane: bool
    ) -> tuple[Cells, int]:
        self._need_key()
        merged = NO_CELLS

        async def fetch(shard: int) -> int:
            nonlocal merged
            request = PrefixedRequest(self.name, search, spans, by_pane)
            while True:
                answer = await self._ask(PREFIXED, shard, request)
                cells = concatenate([merged, Cells.from_bytes(answer.cells)])
                merged = merge_keys(shape_of(self.metric), cells, cells.panes)
                if answer.next_hash is None:
                    return answer.unkeyed
                request = msgspec.structs.replace(request, from_hash=answer.next_hash)

        unkeyed = await asyncio.gather(*map(fetch, range(self._cluster.shards)))
        return merged, sum(unkeyed)

    async def leaders(self, request: LeadersRequest) -> list[Leader]:
        """Highest score first."""
        self._need_key()
        shards = range(self._cluster.shards) if request.spans else ()
        found = await asyncio.gather(*(self._shard_leaders(shard, request) for shard in shards))
        return _best([leader for each in found for leader in each], request.count)

    async def _shard_leaders(self, shard: int, request: LeadersRequest) -> list[Leader]:
        best: list[Leader] = []
        while True:
            answer = await self._ask(LEADERS, shard, request)
            best = _best(best + answer.leaders, request.count)
            if answer.next_hash is None:
                return best
            to_beat = best[-1].score if len(best) == request.count else request.to_beat
            request = msgspec.structs.replace(request, from_hash=answer.next_hash, to_beat=to_beat)

    async def _ask(self, query: Query[Any, Q, A], shard: int, request: Q) -> A:
        """This process's own shards take turns, with a pause for its other work before each."""
        if shard not in self._cluster.owned():
            return await self._cluster.query(query, shard, request)
        async with self._turn:
            await asyncio.sleep(0)
            return await self._cluster.query(query, shard, request)

    def stored(self, keys: Sequence[str]) -> set[bytes]:
        if keys:
            self._need_key()
        if self._stream.kind == "flows" and self.metric.key in (("src_ip",), ("dst_ip",)):
            keys = [_usual_spelling(key) for key in keys]
        encoded = [key.encode(errors="replace") for key in keys]
        if self._keys_are_pages:
            encoded = [self._page(key) for key in encoded]
        return set(map(stored_key, encoded))

    @property
    def _keys_are_pages(self) -> bool:
        by_item = self.metric.key == ("item",) and not self.metric.key_patterns
        return by_item and self._stream.page_views

    def _page(self, key: bytes) -> bytes:
        """A parameter in `keep_query` stays, though it may have a campaign's name."""
        return key if self._stream.keep_query and b"?" in key else page_of(key)

    def _need_key(self) -> None:
        if not (self.metric.key or isinstance(self.metric, BreakdownConfig)):
            raise UsageError(f"the metric {self.name} has no key: it counts only the whole stream")


def _usual_spelling(key: str) -> str:
    try:
        address = ipaddress.IPv6Address(key)
    except ValueError:
        return key
    return str(address.ipv4_mapped or address)


def _best(leaders: list[Leader], count: int) -> list[Leader]:
    return sorted(leaders, key=lambda each: (-each.score, each.key_hash, each.key))[:count]
