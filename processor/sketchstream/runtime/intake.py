"""The stateless half of every pipeline: a decoded batch becomes one envelope for each shard."""

from collections.abc import Mapping

import msgspec
import numpy as np

from sketchstream.config import Config
from sketchstream.inputs.batches import Batch, Rejection
from sketchstream.runtime.envelope import Cargo, Envelope, Progress, Span
from sketchstream.runtime.outbox import Results
from sketchstream.stages.contract import NEVER, Pipeline
from sketchstream_core.arrays import I64

#: How often a source with nothing to read says so to every shard.
HEARTBEAT_MS = 500


class Intake:
    """Routes one stream."""

    def __init__(
        self, config: Config, stream: str, shards: int, pipelines: Mapping[str, Pipeline]
    ) -> None:
        routers = (pipeline.router(config, stream, shards) for pipeline in pipelines.values())
        self._routers = [router for router in routers if router]
        self._shards = shards

    def route(self, batch: Batch, progress: Progress) -> list[Envelope]:
        """For a source that delivers once. Every shard gets an envelope, so their clocks agree."""
        return self._envelopes(batch, progress, None, None)

    def route_replayable(
        self, batch: Batch, progress: Progress, origin: str, offsets: I64
    ) -> list[Envelope]:
        """For a source that may repeat itself. `offsets` are those of the batch's `Records`.

        A shard drops rows below the highest offset that it has seen from the origin, so an
        envelope must never reach it ahead of an earlier one.
        """
        span = Span(origin, int(offsets[0]), int(offsets[-1]) + 1)
        return self._envelopes(batch, progress, span, offsets - span.first)

    def _envelopes(
        self, batch: Batch, progress: Progress, span: Span | None, deltas: I64 | None
    ) -> list[Envelope]:
        high_ms = int(batch.times_ms.max(initial=NEVER))
        progress = msgspec.structs.replace(progress, high_ms=high_ms)
        envelopes = [Envelope([], progress, span) for _ in range(self._shards)]
        narrow = None if deltas is None else deltas.astype(np.dtype("<u4"))
        for router in self._routers if len(batch.times_ms) else ():
            for parcel in router(batch):
                assert parcel.records is not None, "a router must say where its rows came from"
                offsets = b"" if narrow is None else narrow.take(parcel.records).tobytes()
                envelopes[parcel.shard].cargo.append(Cargo(parcel.stage, parcel.payload, offsets))
        return envelopes


def rejected_results(rejections: list[Rejection]) -> Results:
    keys = [msgspec.json.encode({"source": rejection.source}) for rejection in rejections]
    return Results("rejected", keys, [msgspec.json.encode(each) for each in rejections])
