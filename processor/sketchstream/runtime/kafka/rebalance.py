"""One worker's part in the group: what it reads and owns, and how that changes hands."""

import asyncio
import contextlib
import functools
import logging
from collections import defaultdict
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Mapping, Sequence
from pathlib import Path

from aiokafka.structs import OffsetAndMetadata
from faust.types import TP

from sketchstream.errors import SketchstreamError
from sketchstream.runtime.kafka import app as faust_app
from sketchstream.runtime.kafka import internals
from sketchstream.runtime.kafka.client.topics import Admin
from sketchstream.runtime.kafka.client.writer import WriteError
from sketchstream.runtime.kafka.fetch.consumer import FetchConsumer
from sketchstream.runtime.kafka.fetch.feed import Feed, Fetch, FetchCursor
from sketchstream.runtime.kafka.fetch.routing import StreamRouter
from sketchstream.runtime.kafka.fetch.sources import InputPartition, InputPartitions, StoppedError
from sketchstream.runtime.kafka.shards.local_store import DamagedStoreError
from sketchstream.runtime.kafka.shards.owned_shard import RestoreGapError, WorkerContext
from sketchstream.runtime.kafka.shards.owned_shards import OwnedShards
from sketchstream.runtime.kafka.shared_settings import check_still_alike
from sketchstream.streams.status import RecordCounts

log = logging.getLogger(__name__)

_HANDOVER_S = 20.0
_REJOIN_AFTER_S = 1.0


class TopicReplacedError(SketchstreamError):
    """An input topic has been deleted and made again, so its offsets mean nothing now."""


_MENDED_BY_REJOINING = (WriteError, DamagedStoreError, RestoreGapError, TopicReplacedError)


class Membership:
    def __init__(
        self,
        context: WorkerContext,
        admin: Admin,
        routers: Sequence[StreamRouter],
        tally: RecordCounts,
        folder: Path,
        url: str,
    ) -> None:
        self.context, self.config, self.admin, self._tally = context, context.config, admin, tally
        #: Ends with the error that must stop the worker.
        self.failure: asyncio.Future[None] = asyncio.Future()
        self.sources: InputPartitions | None = None
        self.generation = -1
        #: Counts this worker's spells as the leader; 0 while it is not.
        self.term = 0
        self._assigned: set[TP] = set()
        self._opening: asyncio.Task[None] | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._leaving = False
        #: Set once this worker is known to keep all that the others of its generation do.
        self._alike = asyncio.Event()

        self.app = faust_app.new_app(self, folder, url)
        table = faust_app.new_table(self.app, context.topics.changelog.name)
        self.shards = OwnedShards(context, table, self.report)
        table.changelog_id, table.scratch = context.changelog_id, folder / "scratch"
        table.on_restore = self.shards.restore
        faust_app.attach_changelog(self.app, self.shards.changelog)
        faust_app.add_agent(self.app, self.shards.rows, self._apply_rows, self.fail)
        readers = defaultdict(list)
        for router in routers:
            readers[self.config.topic_of(router.stream)].append(router)
        self.inputs = {
            topic: Feed(topic, max(router.fetch_bytes for router in its))
            for topic, its in readers.items()
        }
        for topic, feed in self.inputs.items():
            read = functools.partial(self._read_input, feed, readers[topic])
            faust_app.add_agent(self.app, feed, read, self.fail)
        internal = (self.shards.rows, self.shards.changelog)
        self.feeds: Mapping[str, Feed] = {feed.topic: feed for feed in internal} | self.inputs

    @property
    def consumer(self) -> FetchConsumer:
        consumer = self.app.consumer
        assert isinstance(consumer, FetchConsumer)
        return consumer

    @property
    def ready(self) -> bool:
        owned = self.shards.owned
        indices = self._indices(self.shards.rows.topic)
        serving = all(index in owned and owned[index].serving for index in indices)
        return self.sources is not None and serving and self.consumer.in_group

    def start(self) -> None:
        self.spawn(self.app.start())

    def spawn(self, work: Awaitable[object]) -> asyncio.Task[None]:
        """Run work in the background, and `report` its failure."""

        async def reported() -> None:
            try:
                await work
            except Exception as error:
                self.report(error)

        self._tasks.add(task := asyncio.create_task(reported()))
        task.add_done_callback(self._tasks.discard)
        return task

    def fail(self, error: BaseException) -> None:
        """Stop the worker, which commits nothing more."""
        if not self.failure.done():
            self.failure.set_exception(error)
            self._leaving = True
            self.shards.close()

    def report(self, error: Exception) -> None:
        if not isinstance(error, _MENDED_BY_REJOINING):
            self.fail(error)
        elif not self._leaving:
            log.warning("Going back to the last checkpoint: %s", error)
            asyncio.get_running_loop().call_later(_REJOIN_AFTER_S, self._rejoin, self.generation)

    async def on_revoked(self) -> None:
        await internals.start_polling(self.app)
        if not self._leaving:
            await self._hand_over(_HANDOVER_S)

    def on_assigned(self, partitions: set[TP], generation: int) -> None:
        if self._leaving:
            return
        unbroken, self.generation = generation == self.generation + 1, generation
        self._assigned = partitions
        self._alike.clear()
        if not self._indices(self.context.topics.leader.name):
            self.term = 0
        elif not (self.term and unbroken):
            self.term = generation
        shards = self._indices(self.shards.rows.topic)
        log.info("Assigned the shards %s%s", shards, ", as the leader" if self.term else "")
        self.shards.assign(shards, unbroken=unbroken)
        self._opening = self.spawn(self._open_sources())

    async def restore_end(self, partition: int) -> int:
        return await self.shards.restore_end(partition)

    async def leave(self, timeout_s: float) -> None:
        """Checkpoint, unless the worker has failed, and leave the group."""
        failed, self._leaving = self._leaving, True
        if not failed:
            await self._hand_over(timeout_s)
        self.shards.close()
        with contextlib.suppress(Exception):  # The group lets a silent member go in any case.
            await asyncio.wait_for(self.consumer.leave(), 1)

    def offsets(self) -> dict[TP, OffsetAndMetadata]:
        """Durable input offsets; and how far each shard has applied its rows, for the others'
        backpressure and for Kafka's lag tools. A shard never resumes from that."""
        if self.sources is None:
            return {}
        return self.sources.offsets() | {
            TP(self.shards.rows.topic, index): OffsetAndMetadata(owned.applied, "")
            for index, owned in self.shards.owned.items()
            if owned.shard
        }

    async def check_topics(self) -> None:
        context, sources = self.context, self.sources
        found = await self.admin.describe(self.feeds)
        internal = {context.topics.rows.name: context.rows_id}
        internal[context.topics.changelog.name] = context.changelog_id
        for name, identity in internal.items():
            if name not in found or found[name].id != identity:
                raise SketchstreamError(
                    f"{name} was deleted while this worker was using it. If the broker is a new, "
                    "empty one, start the worker again; otherwise start afresh with a new --app"
                )
        for source in sources.by_partition.values() if sources else ():
            topic = source.partition.topic
            if topic in found and not source.lineage.startswith(found[topic].id):
                self.inputs[topic].cursors.clear()
                raise TopicReplacedError(f"{topic} has been deleted and made again")

    def _indices(self, topic: str) -> list[int]:
        return sorted(each.partition for each in self._assigned if each.topic == topic)

    def _rejoin(self, generation: int) -> None:
        if generation == self.generation and not self._leaving:
            self.consumer.rejoin()

    async def _hand_over(self, timeout_s: float) -> None:
        if self._opening:
            self._opening.cancel()
        sources, self.sources = self.sources, None
        for feed in self.inputs.values():
            feed.cursors.clear()

        async def stop_reading() -> None:
            if sources:
                await sources.stop(timeout_s / 2)
                with contextlib.suppress(TimeoutError):
                    commit = self.consumer.store_offsets(sources.offsets())
                    await asyncio.wait_for(commit, timeout_s / 2)

        await asyncio.gather(stop_reading(), self.shards.suspend(timeout_s))

    async def _open_sources(self) -> None:
        await check_still_alike(
            self.config, self.context.topology, self.context.topics.settings.name
        )
        self._alike.set()
        partitions = [each for each in self._assigned if each.topic in self.inputs]
        siblings = faust_app.assigned_inputs(self.app)
        found = await self.admin.describe(self.inputs)
        committed = await self.consumer.committed(partitions)
        resumed = [
            InputPartition.resume(
                each, siblings[each.topic], found[each.topic].id, committed.get(each)
            )
            for each in partitions
            if each.topic in found
        ]
        sources = InputPartitions(
            self.context, resumed, self.shards.backpressure, self._tally, self.report
        )
        try:
            await sources.writer.start(self.shards.rows.topic)
        except BaseException:
            sources.writer.close()
            raise
        self.sources = sources
        for source in resumed:
            topic, index = source.partition
            self.inputs[topic].cursors[index] = FetchCursor(source.durable)

    async def _apply_rows(self, stream: AsyncIterable[Fetch]) -> None:
        async def held_until_alike() -> AsyncIterator[Fetch]:
            async for fetch in stream:
                await self._alike.wait()
                yield fetch

        await self.shards.apply_rows(held_until_alike())

    async def _read_input(
        self, feed: Feed, routers: list[StreamRouter], stream: AsyncIterable[Fetch]
    ) -> None:
        async for fetch in feed.read(stream):
            sources = self.sources
            assert sources is not None, "a partition has a cursor only while it is a source"
            try:
                if fetch.out_of_range:
                    await self.check_topics()
                await sources.take(
                    sources.by_partition[TP(feed.topic, fetch.partition)], routers, fetch
                )
            except TopicReplacedError as error:
                self.report(error)
            except StoppedError:
                if sources is self.sources:
                    feed.cursors.clear()
