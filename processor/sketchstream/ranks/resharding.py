"""Moves the links, the frontier and the generation that is served to another number of shards."""

from collections.abc import Iterator, Sequence

import numpy as np

from sketchstream.crawl.page_log import move_logs
from sketchstream.ranks.frontier.leases import LEASE_SHARD, LEASES
from sketchstream.ranks.frontier.schedule import move_failures
from sketchstream.ranks.generations import BLOCKS, LISTINGS, RANKS, newest_whole
from sketchstream.ranks.links_stage import LINKS
from sketchstream.ranks.patches import StoredGeneration
from sketchstream.ranks.stage import RanksStage
from sketchstream.ranks.tables import (
    BLOCK_ROWS,
    EMPTY_TABLE,
    LAST_KEY,
    RankTable,
    key_bytes,
)
from sketchstream.streams.contract import Resharding, shards_of
from sketchstream.streams.sizes import every


def reshard(shards: Resharding) -> Iterator[None]:
    old = [contexts[LINKS] for contexts in shards.old]
    new = [contexts[LINKS] for contexts in shards.new]
    yield from every(move_logs(old, new))
    yield from every(move_failures(old, new))
    for key, lease in shards.old[LEASE_SHARD][LEASES].store.scan(b""):
        shards.new[LEASE_SHARD][LEASES].store.put(key, lease)
    yield from _move_generation(shards)


def _move_generation(shards: Resharding) -> Iterator[None]:
    old = [RanksStage(contexts[RANKS]) for contexts in shards.old]
    new = [RanksStage(contexts[RANKS]) for contexts in shards.new]
    if not (info := newest_whole([stage.holdings(None) for stage in old])):
        return
    for name, sheet in old[0].context.store.scan(info.id.prefix + LISTINGS):
        new[0].context.store.put(name, sheet)
    blocks = info.id.prefix + BLOCKS
    waiting = [EMPTY_TABLE] * len(new)
    for table in _in_order_of_key([stage.generation(info.id) for stage in old]):
        owners = shards_of(table.rows["key"], len(new))
        for shard, stage in enumerate(new):
            its = RankTable.joined([waiting[shard], table.take(np.flatnonzero(owners == shard))])
            while len(its.rows) > BLOCK_ROWS:
                block = its.cut(slice(BLOCK_ROWS))
                last = int(block.rows["key"][-1])
                stage.context.store.put(blocks + key_bytes(last), block.encode())
                its = its.cut(slice(BLOCK_ROWS, None))
            waiting[shard] = its
        yield
    for stage, rest in zip(new, waiting, strict=True):
        stage.context.store.put(blocks + key_bytes(LAST_KEY), rest.encode())
        stage.adopt(info)
        yield from stage.flush()


def _in_order_of_key(parts: Sequence[StoredGeneration]) -> Iterator[RankTable]:
    """All their rows, holding one block of each at a time."""
    lasts = [-1] * len(parts)
    waiting = [EMPTY_TABLE] * len(parts)
    reached = -1
    while reached < LAST_KEY:
        for shard, part in enumerate(parts):
            if lasts[shard] == reached:
                block = part.block_covering(reached + 1)
                lasts[shard] = block.last
                waiting[shard] = block.table()
        reached = min(lasts)
        ready = []
        for shard, table in enumerate(waiting):
            end = int(np.searchsorted(table.rows["key"], np.uint64(reached), side="right"))
            ready.append(table.cut(slice(end)))
            waiting[shard] = table.cut(slice(end, None))
        joined = RankTable.joined(ready)
        yield joined.take(np.argsort(joined.rows["key"]))
