"""The input partitions of one assignment. An offset becomes durable only when the broker has
acknowledged every repartition record and rejection that the records before it caused."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from aiokafka.structs import OffsetAndMetadata
from faust.types import TP

from sketchstream.inputs.batches import Records, Rejection
from sketchstream.runtime.kafka.client.topics import MIB
from sketchstream.runtime.kafka.client.writer import WriteError, Writer
from sketchstream.runtime.kafka.fetch.feed import Fetch
from sketchstream.runtime.kafka.fetch.record_batches import Unreadable, unpack
from sketchstream.runtime.kafka.fetch.routing import RoutedRecords, StreamRouter, only_rejected
from sketchstream.runtime.kafka.scheduling import Backpressure
from sketchstream.runtime.kafka.shards.owned_shard import WorkerContext
from sketchstream.runtime.partitioner import rejected_results
from sketchstream.runtime.repartition import Progress
from sketchstream.streams import wall_clock
from sketchstream.streams.status import RecordCounts

log = logging.getLogger(__name__)

T = TypeVar("T")

_RECHECK_S = 0.005
#: A record of this size takes too long to decode on the event loop.
_THREADED_BYTES = MIB
#: Several this large could share one request, and overflow it.
_SENT_ALONE_BYTES = 8 * MIB


@dataclass
class InputPartition:
    partition: TP
    #: The number of partitions that its topic has.
    siblings: int
    #: Names one run of ascending offsets: the topic's id, and a mark for each time its log shrank.
    lineage: str
    durable: int
    #: No offset was committed, so whatever the log has dropped was never this application's.
    fresh: bool
    sending: asyncio.Task[None] | None = None

    @staticmethod
    def resume(
        partition: TP, siblings: int, topic_id: str, committed: OffsetAndMetadata | None
    ) -> "InputPartition":
        # An offset that somebody set with Kafka's own tools has no metadata.
        lineage = (committed and committed.metadata) or topic_id
        if committed is None or not lineage.startswith(topic_id):
            return InputPartition(partition, siblings, topic_id, 0, fresh=True)
        return InputPartition(partition, siblings, lineage, committed.offset, fresh=False)

    @property
    def name(self) -> str:
        return f"{self.partition.topic}/{self.partition.partition}"

    def progress(self, stream: str, fetch: Fetch, end: int) -> Progress:
        caught_up = end >= fetch.log_end
        return Progress(stream, self.partition.partition, self.siblings, fetch.looked_ms, caught_up)


class PendingWrite(NamedTuple):
    repartition_records: list[tuple[int, bytes]]
    rejections: list[Rejection]
    #: The offset that is durable once this has arrived; 0 if more is needed for that.
    end: int


class StoppedError(Exception):
    """The assignment has ended, or one of its writes has failed."""


class InputPartitions:
    def __init__(
        self,
        context: WorkerContext,
        sources: Sequence[InputPartition],
        backpressure: Backpressure,
        tally: RecordCounts,
        report: Callable[[Exception], None],
    ) -> None:
        self._context, self._backpressure, self._tally, self._report = (
            context,
            backpressure,
            tally,
            report,
        )
        self.by_partition: Mapping[TP, InputPartition] = {
            source.partition: source for source in sources
        }
        self.writer = Writer(context.config, context.scheduler)
        self._stopped = False

    def offsets(self) -> dict[TP, OffsetAndMetadata]:
        return {
            partition: OffsetAndMetadata(source.durable, source.lineage)
            for partition, source in self.by_partition.items()
            if not source.fresh
        }

    async def stop(self, timeout_s: float) -> None:
        """Send nothing more, and give what is under way some time to arrive."""
        self._stopped = True
        deliveries = [each.sending for each in self.by_partition.values() if each.sending]
        if deliveries:
            await asyncio.wait(deliveries, timeout=timeout_s)
        for delivery in deliveries:
            delivery.cancel()
        self.writer.close()

    async def take(
        self, source: InputPartition, routers: Sequence[StreamRouter], fetch: Fetch
    ) -> None:
        """Route a fetch for each stream that reads its topic. Raises `StoppedError`."""
        if fetch.out_of_range:
            await self._jump(source, routers, fetch)
            return
        if not fetch.batches:
            for router in routers:
                repartition_records = router.heartbeat(
                    source.progress(router.stream, fetch, fetch.end)
                )
                await self._dispatch(source, PendingWrite(repartition_records, [], fetch.end))
            return
        await self._until_shards_keep_up(fetch)
        for unpacked in unpack(fetch.batches, fetch.start):
            for router in routers:
                last = router is routers[-1]
                if isinstance(unpacked, Unreadable):
                    place = f"{source.name}/{unpacked.first}:1"
                    routed = only_rejected(Rejection(place, router.stream, unpacked.reason, ""))
                    await self._send(source, router, [routed], unpacked.end if last else 0)
                    continue
                for records in router.steps(source.name, unpacked):
                    end = int(records.offsets[-1]) + 1
                    parts = await self._route(source, router, fetch, records)
                    await self._send(source, router, parts, end if last else 0)
                    await self._until_shards_keep_up(fetch)

    async def _until_shards_keep_up(self, fetch: Fetch) -> None:
        live = fetch.reaches_the_end and fetch.size < MIB // 2
        while self._backpressure.blocks(live=live) and not self._stopped:  # noqa: ASYNC110
            await asyncio.sleep(_RECHECK_S)

    async def _route(
        self, source: InputPartition, router: StreamRouter, fetch: Fetch, records: Records
    ) -> list[RoutedRecords]:
        progress = source.progress(router.stream, fetch, int(records.offsets[-1]) + 1)
        origin = f"{router.stream}/{source.partition.partition}@{source.lineage}"
        size = records.values.ends[-1] - records.values.starts[0]

        async def run(step: Callable[[], T]) -> T:
            if len(records.offsets) == 1 and size > _THREADED_BYTES:
                return await asyncio.to_thread(step)
            await self._context.scheduler.take(pressing=fetch.reaches_the_end)
            return step()

        if router.has_preparer:
            return await router.prepare_and_route(records, progress, origin, run)
        return await run(lambda: router.route(records, progress, origin))

    async def _send(
        self, source: InputPartition, router: StreamRouter, parts: list[RoutedRecords], end: int
    ) -> None:
        for part in parts:
            durable = end if part is parts[-1] else 0
            await self._dispatch(
                source, PendingWrite(part.repartition_records, part.decoded.rejections, durable)
            )
            self._tally.add(router.stream, part.decoded)

    async def _dispatch(self, source: InputPartition, delivery: PendingWrite) -> None:
        """One delivery at a time, since a repartition record that overtook a lost one would hide
        it."""
        await self._settled(source)
        source.sending = asyncio.create_task(self._deliver(source, delivery))
        if sum(len(data) for _, data in delivery.repartition_records) > _SENT_ALONE_BYTES:
            await self._settled(source)

    async def _settled(self, source: InputPartition) -> None:
        if source.sending and not source.sending.done():
            await asyncio.wait([source.sending])
        if self._stopped:
            raise StoppedError

    async def _deliver(self, source: InputPartition, delivery: PendingWrite) -> None:
        repartition_records, rejections, end = delivery
        try:
            offsets = await self.writer.send(self._context.topics.rows.name, repartition_records)
            for (shard, _), offset in zip(repartition_records, offsets, strict=True):
                self._backpressure.sent(shard, offset)
            if rejections:
                await self.writer.publish(self._context.config.app, [rejected_results(rejections)])
        except Exception as error:
            if not (self._stopped and isinstance(error, WriteError)):
                self._report(error)
            self._stopped = True
        else:
            source.durable, source.fresh = max(source.durable, end), False

    async def _jump(
        self, source: InputPartition, routers: Sequence[StreamRouter], fetch: Fetch
    ) -> None:
        await self._settled(source)
        if fetch.end < fetch.start:
            log.error(
                "%s has shrunk from offset %d to %d: the broker has lost records. Reading on from "
                "its end; records written since the loss may be missed",
                *(source.name, fetch.start, fetch.end),
            )
            source.lineage += f"+{wall_clock.now_ms()}"
        elif not source.fresh:
            lost = fetch.end - fetch.start
            log.error(
                "DATA LOST: %d records of %s (offsets %d to %d) were deleted before they were "
                "read. Lengthen the topic's retention, or add workers",
                *(lost, source.name, fetch.start, fetch.end - 1),
            )
            for router in routers:
                self._tally.streams[router.stream].lost += lost
        source.durable = fetch.end
