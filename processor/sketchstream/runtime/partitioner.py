"""The stateless half of every pipeline: a decoded batch becomes one repartition record for each
shard."""

from collections.abc import Sequence

import msgspec
import numpy as np

from sketchstream.config import Config
from sketchstream.inputs.batches import Batch, Rejection
from sketchstream.runtime.outbox import Results
from sketchstream.runtime.repartition import OffsetRange, PackedBatch, Progress, RepartitionRecord
from sketchstream.streams.contract import NEVER, RouterFactory
from sketchstream.streams.topology import REJECTED
from sketchstream_core.arrays import I64

#: How often a source with nothing to read says so to every shard.
HEARTBEAT_MS = 500


class Partitioner:
    """Routes one stream."""

    def __init__(
        self, config: Config, stream: str, shards: int, factories: Sequence[RouterFactory]
    ) -> None:
        routers = (router_for(config, stream, shards) for router_for in factories)
        self._routers = [router for router in routers if router]
        self._shards = shards

    def route(self, batch: Batch, progress: Progress) -> list[RepartitionRecord]:
        """For a source that delivers once. Every shard gets a repartition record, so their clocks
        agree."""
        return self._repartition_records(batch, progress, None, None)

    def route_replayable(
        self, batch: Batch, progress: Progress, origin: str, offsets: I64
    ) -> list[RepartitionRecord]:
        """For a source that may repeat itself. `offsets` are those of the batch's `Records`.

        A shard drops rows below the highest offset that it has seen from the origin, so an
        repartition record must never reach it ahead of an earlier one.
        """
        span = OffsetRange(origin, int(offsets[0]), int(offsets[-1]) + 1)
        return self._repartition_records(batch, progress, span, offsets - span.first)

    def _repartition_records(
        self, batch: Batch, progress: Progress, span: OffsetRange | None, deltas: I64 | None
    ) -> list[RepartitionRecord]:
        stream_time_ms = int(batch.times_ms.max(initial=NEVER))
        progress = msgspec.structs.replace(progress, stream_time_ms=stream_time_ms)
        repartition_records = [RepartitionRecord([], progress, span) for _ in range(self._shards)]
        narrow = None if deltas is None else deltas.astype(np.dtype("<u4"))
        for router in self._routers if len(batch.times_ms) else ():
            for keyed_batch in router(batch):
                assert keyed_batch.records is not None, "a router must say where its rows came from"
                offsets = b"" if narrow is None else narrow.take(keyed_batch.records).tobytes()
                repartition_records[keyed_batch.shard].batches.append(
                    PackedBatch(keyed_batch.stage, keyed_batch.payload, offsets)
                )
        return repartition_records


def rejected_results(rejections: list[Rejection]) -> Results:
    keys = [msgspec.json.encode({"source": rejection.source}) for rejection in rejections]
    return Results(REJECTED.name, keys, [msgspec.json.encode(each) for each in rejections])
