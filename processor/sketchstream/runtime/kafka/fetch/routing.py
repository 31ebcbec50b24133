"""From a fetch of an input topic to what must be written for it. No I/O."""

import functools
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sketchstream.config import Config
from sketchstream.inputs.batches import Batch, Decoded, Records, Rejection
from sketchstream.inputs.decoding import decoder_for
from sketchstream.runtime.kafka.client.topics import MAX_ROUTED_BYTES, MIB
from sketchstream.runtime.kafka.fetch.feed import FETCH_BYTES
from sketchstream.runtime.kafka.fetch.record_batches import Unpacked
from sketchstream.runtime.partitioner import Partitioner
from sketchstream.runtime.repartition import Progress, RepartitionRecord
from sketchstream.streams import wall_clock
from sketchstream.streams.topology import Topology

#: The most bytes and records in one step of each kind of stream. A larger record goes alone.
_STEP = {"events": (4 * MIB, 50_000), "flows": (7 * MIB, 50_000), "pages": (MIB // 4, 100)}
#: Does a piece of work when its turn comes, and gives its result.
RunStep = Callable[[Callable[[], Any]], Awaitable[Any]]


@dataclass(frozen=True)
class RoutedRecords:
    decoded: Decoded
    #: Encoded repartition records, each with its shard.
    repartition_records: list[tuple[int, bytes]] = field(default_factory=list)


def only_rejected(rejection: Rejection) -> RoutedRecords:
    return RoutedRecords(Decoded(Batch(np.empty(0, np.int64), np.empty(0, np.uint32)), [rejection]))


class StreamRouter:
    def __init__(self, config: Config, topology: Topology, stream: str) -> None:
        self.stream = stream
        self.kind = config.streams[stream].kind
        #: Each step has a fixed cost, and a flow has twice the bytes of a view.
        self.fetch_bytes = FETCH_BYTES * (2 if self.kind == "flows" else 1)
        self._shards = config.partitions
        self.has_preparer = self.kind in topology.preparers
        self._prepare = functools.partial(topology.prepared, config, stream)
        self._decode = decoder_for(config, stream)
        self._partitioner = Partitioner(config, stream, config.partitions, topology.routers)

    def steps(self, source: str, unpacked: Unpacked) -> Iterator[Records]:
        """The records in parts that are each a short turn's work."""
        now_ms = wall_clock.now_ms()
        times_ms = np.where(unpacked.times_ms > 0, unpacked.times_ms, now_ms)
        tombstones = {index: unpacked.keys.value(index) for index in unpacked.nulls.tolist()}
        whole = Records(
            source, unpacked.values, unpacked.offsets, times_ms, now_ms, False, tombstones
        )
        most_bytes, most_records = _STEP[self.kind]
        starts, ends, first = unpacked.values.starts, unpacked.values.ends, 0
        while first < len(starts):
            fitting = int(ends.searchsorted(starts[first] + most_bytes))
            end = max(first + 1, min(fitting, first + most_records))
            yield _part(whole, first, end)
            first = end

    def route(self, records: Records, progress: Progress, origin: str) -> list[RoutedRecords]:
        """One `RoutedRecords`, unless that would be more than a broker takes at once."""
        if whole := self._routed(records, self._decode(records), progress, origin):
            return [whole]
        return [each for half in _halves(records) for each in self.route(half, progress, origin)]

    async def prepare_and_route(
        self, records: Records, progress: Progress, origin: str, run: RunStep
    ) -> list[RoutedRecords]:
        """`route`, for a stream that has a `Preparer`."""
        decoded = await run(lambda: self._decode(records))
        prepared = await self._prepare(decoded)
        if whole := await run(lambda: self._routed(records, prepared, progress, origin)):
            return [whole]
        parts = []
        for half in _halves(records):
            parts += await self.prepare_and_route(half, progress, origin, run)
        return parts

    def _routed(
        self, records: Records, decoded: Decoded, progress: Progress, origin: str
    ) -> RoutedRecords | None:
        """None if the records must be split."""
        # A source that has just had events is not idle: more may be on their way.
        progress.caught_up &= not len(decoded.batch.times_ms)
        repartition_records = self._partitioner.route_replayable(
            decoded.batch, progress, origin, records.offsets
        )
        encoded = [
            (shard, repartition_record.encode())
            for shard, repartition_record in enumerate(repartition_records)
        ]
        if sum(len(data) for _, data in encoded) <= MAX_ROUTED_BYTES:
            return RoutedRecords(decoded, encoded)
        if len(records.offsets) == 1:
            reason = (
                f"the record's events come to more than {MAX_ROUTED_BYTES // MIB} MiB; split it"
            )
            raw = records.values.value(0)[:200].decode(errors="replace")
            return only_rejected(Rejection(records.locate(0, 0), self.stream, reason, raw))
        return None

    def heartbeat(self, progress: Progress) -> list[tuple[int, bytes]]:
        return list(enumerate([RepartitionRecord(progress=progress).encode()] * self._shards))


def _halves(records: Records) -> list[Records]:
    count = len(records.offsets)
    return [_part(records, 0, count // 2), _part(records, count // 2, count)]


def _part(records: Records, first: int, end: int) -> Records:
    some = slice(first, end)
    return replace(
        records,
        values=records.values.take(some),
        offsets=records.offsets[some],
        times_ms=records.times_ms[some],
        tombstones={at - first: key for at, key in records.tombstones.items() if first <= at < end},
    )
