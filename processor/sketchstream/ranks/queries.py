"""Reads ranks across the shards, always from one whole generation."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from datetime import UTC, datetime

import numpy as np

from sketchstream.ranks.answers import Generation
from sketchstream.ranks.generations import (
    GenerationId,
    GenerationInfo,
    newest_whole,
)
from sketchstream.ranks.stage import BLOCKS_FROM, HOLDINGS, LOOKUP, Lookup
from sketchstream.ranks.tables import LAST_KEY, RankTable, keys_of
from sketchstream.streams import wall_clock
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.contract import shards_of
from sketchstream_core.arrays import U64

_KEYS_PER_QUERY = 20_000
_LINES_AT_ONCE = 2000


async def generation_of(cluster: Cluster) -> GenerationInfo | None:
    """The generation that readers get now. None before the first."""
    return newest_whole(await cluster.query_all(HOLDINGS, None))


def described(info: GenerationInfo) -> Generation:
    return Generation(
        number=info.id.number,
        computed=datetime.fromtimestamp(info.computed_ms / 1000, UTC),
        age_seconds=max(wall_clock.now_ms() - info.computed_ms, 0) / 1000,
        nodes=info.nodes,
        edges=info.edges,
        crawled=info.crawled,
        iterations=info.iterations,
        residual=info.residual,
        error_bound=info.error_bound,
        solve_seconds=info.solve_seconds,
    )


async def ranks_of(cluster: Cluster, urls: Sequence[str]) -> dict[str, float]:
    """The rank of each of these canonical URLs that has one."""
    if not urls or not (info := await generation_of(cluster)):
        return {}
    keys = keys_of(urls)
    rows = (await look_up(cluster, info.id, keys)).rows
    ranks = dict(zip(rows["key"].tolist(), rows["rank"].tolist(), strict=True))
    return {url: ranks[key] for url, key in zip(urls, keys.tolist(), strict=True) if key in ranks}


async def look_up(
    cluster: Cluster, generation: GenerationId, keys: U64, *, with_urls: bool = False
) -> RankTable:
    """The rows of those keys that have one, in no order."""
    keys = await asyncio.to_thread(np.unique, keys)
    owners = shards_of(keys, cluster.shards)

    async def from_shard(shard: int) -> RankTable:
        left = keys[owners == shard].astype("<u8")
        tables = []
        while len(left):
            request = Lookup(generation, left[:_KEYS_PER_QUERY].tobytes(), with_urls)
            found = await cluster.query(LOOKUP, shard, request)
            tables.append(RankTable.decode(found.table))
            left = left[found.searched :]
            await asyncio.sleep(0)
        return RankTable.joined(tables)

    return RankTable.joined(await asyncio.gather(*map(from_shard, range(cluster.shards))))


async def whole_generation(cluster: Cluster) -> AsyncIterator[bytes]:
    """Every page's record as JSON, highest rank first."""
    if not (info := await generation_of(cluster)):
        return
    tables = []
    for shard in range(cluster.shards):
        tables += [RankTable.decode(block) async for block in _blocks(cluster, info.id, shard)]
    table = await asyncio.to_thread(RankTable.joined, tables)
    order = await asyncio.to_thread(np.lexsort, (table.rows["key"], -table.rows["rank"]))
    for first in range(0, len(order), _LINES_AT_ONCE):
        for record in table.take(order[first : first + _LINES_AT_ONCE]).records():
            yield record
        await asyncio.sleep(0)


async def _blocks(cluster: Cluster, generation: GenerationId, shard: int) -> AsyncIterator[bytes]:
    first = 0
    while first <= LAST_KEY and (
        blocks := await cluster.query(BLOCKS_FROM, shard, (generation, first))
    ):
        for _, block in blocks:
            yield block
        first = blocks[-1][0] + 1
        await asyncio.sleep(0)
