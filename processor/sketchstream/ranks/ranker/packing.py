"""Cuts a solved graph into keyed batches for the shards, one at a time so that memory stays
level."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import msgspec
import numpy as np

from sketchstream.ranks.generations import (
    Delivery,
    GenerationId,
    GenerationInfo,
)
from sketchstream.ranks.patches import Part, ShardPlan
from sketchstream.ranks.tables import (
    ROW,
    RankTable,
    Rows,
)
from sketchstream_core.arrays import F64, I64, U8, Bool
from sketchstream_core.graph.blocks.building import Nodes
from sketchstream_core.graph.hubs import HubScores
from sketchstream_core.graph.names import Names

_BATCH_BYTES = 2**19


@dataclass(frozen=True)
class Scores:
    """Arrays by the number of each URL."""

    urls: Names | Nodes
    ranked: Bool
    standings: U8
    ranks: F64
    hub_scores: HubScores | None

    def rows(self, pages: I64) -> Rows:
        rows = np.empty(len(pages), ROW)
        rows["key"] = self.urls.keys[pages]
        rows["rank"] = self.ranks[pages]
        rows["standing"] = self.standings[pages]
        rows["hub"] = self.hub_scores.hubs[pages] if self.hub_scores else np.nan
        rows["authority"] = self.hub_scores.authorities[pages] if self.hub_scores else np.nan
        return rows

    def table(self, pages: I64) -> RankTable:
        return RankTable(self.rows(pages), self.urls.texts.take(pages).values())


def keyed_batches_of(
    plan: ShardPlan, listings: Iterable[Part], info: GenerationInfo, keep: GenerationId | None
) -> Iterator[bytes]:
    """One shard's encoded `Delivery`s."""
    delivery = Delivery(info.id, keep, 0, [], patching=plan.patching)
    size = 0
    for part in itertools.chain(plan.parts, listings):
        if size > _BATCH_BYTES:
            yield msgspec.msgpack.encode(delivery)
            delivery = Delivery(info.id, keep, delivery.index + 1, [])
            size = 0
        delivery.parts.append(part)
        size += len(part[1])
    delivery.info = info
    yield msgspec.msgpack.encode(delivery)
