"""One metric across the shards. Long work is asked for in pieces, so no loop waits for it."""

import asyncio
import ipaddress
from collections.abc import Sequence
from typing import Any, TypeVar

import msgspec

from sketchstream.counts.counter import Extent
from sketchstream.counts.figures import shape_of
from sketchstream.counts.leaders import Leader, LeadersRequest
from sketchstream.counts.pipeline import EXTENT, LEADERS, SKETCHES
from sketchstream.counts.ranges import Timeline
from sketchstream.counts.selection import stored_key
from sketchstream.counts.stage import SketchesRequest
from sketchstream.errors import NotFoundError, UsageError
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import Query, shard_of
from sketchstream_core.windows.calendar import Calendar, Span
from sketchstream_core.windows.cells import NO_CELLS, Cells, concatenate
from sketchstream_core.windows.merging import merge_keys

Q = TypeVar("Q")
A = TypeVar("A")


class MetricReader:
    """Reads one metric from whichever shards hold it."""

    def __init__(self, cluster: Cluster, name: str) -> None:
        enabled = {key: each for key, each in cluster.config.metrics.items() if each.enabled}
        if name not in enabled:
            raise NotFoundError(f"there is no metric {name!r:.80}; known: {', '.join(enabled)}")
        self._cluster = cluster
        self.name = name
        self.metric = enabled[name]
        self.complete_from_ms = cluster.complete_from_ms(f"metrics.{name}", self.metric.stream)
        self.calendar = Calendar(cluster.config.time_zone)
        self._turn = asyncio.Lock()

    async def timeline(self) -> Timeline:
        return Timeline(self.calendar, await self.extents(), self.complete_from_ms)

    async def extents(self) -> list[Extent]:
        asked = (self._ask(EXTENT, shard, self.name) for shard in range(self._cluster.shards))
        return list(await asyncio.gather(*asked))

    async def union(
        self, keys: Sequence[str], spans: list[Span], *, by_pane: bool = False
    ) -> tuple[Cells, int]:
        """Some keys together, or the whole stream: one cell at most, or one for each pane.

        Also how many events the key budget may have kept out of it.
        """
        shards, merged = self._cluster.shards, NO_CELLS
        unkeyed: dict[int, int] = {}

        async def fetch(shard: int, key: bytes) -> None:
            nonlocal merged
            rest = spans
            while rest:
                request = SketchesRequest(self.name, key, rest, by_pane)
                answer = await self._ask(SKETCHES, shard, request)
                cells = concatenate([merged, Cells.from_bytes(answer.cells)])
                merged, rest = merge_keys(shape_of(self.metric), cells, cells.panes), answer.rest
                unkeyed[shard] = max(unkeyed.get(shard, 0), answer.unkeyed)

        async def fetch_all(shard: int, its_keys: list[bytes]) -> None:
            for key in its_keys:
                await fetch(shard, key)

        by_shard: dict[int, list[bytes]] = {} if keys else {at: [b""] for at in range(shards)}
        for key in self._stored(keys):
            by_shard.setdefault(shard_of(key, shards), []).append(key)
        await asyncio.gather(*(fetch_all(*each) for each in by_shard.items()))
        return merged, sum(unkeyed.values())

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

    async def _ask(self, question: Query[Any, Q, A], shard: int, request: Q) -> A:
        """This process's own shards take turns, with a pause for its other work before each."""
        if shard not in self._cluster.owned():
            return await self._cluster.query(question, shard, request)
        async with self._turn:
            await asyncio.sleep(0)
            return await self._cluster.query(question, shard, request)

    def _stored(self, keys: Sequence[str]) -> set[bytes]:
        if keys:
            self._need_key()
        flows = self._cluster.config.streams[self.metric.stream].kind == "flows"
        if flows and self.metric.key in (("src_ip",), ("dst_ip",)):
            keys = [_usual_spelling(key) for key in keys]
        return {stored_key(key.encode(errors="replace")) for key in keys}

    def _need_key(self) -> None:
        if not self.metric.key:
            raise UsageError(f"the metric {self.name} has no key: it counts only the whole stream")


def _usual_spelling(key: str) -> str:
    try:
        address = ipaddress.IPv6Address(key)
    except ValueError:
        return key
    return str(address.ipv4_mapped or address)


def _best(leaders: list[Leader], count: int) -> list[Leader]:
    return sorted(leaders, key=lambda each: (-each.score, each.key_hash, each.key))[:count]
