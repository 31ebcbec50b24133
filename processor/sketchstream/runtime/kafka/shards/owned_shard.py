"""A shard while this worker owns its partition: fenced, restored, and checkpointed.

The commit order, on which every guarantee rests:

1. Start a transactional producer whose id names the partition. That fences the last owner, and
   settles any transaction that it left open.
2. Append a plain record, the fence, to the changelog. All that was ever committed lies before it.
3. Let Faust's recovery bring the local store up to the fence, and load the shard from the store.
4. Checkpoint, as one transaction: the changed entries, the offset of the rows that they include,
   the results, and the keyed batches for other shards.
5. Only then write those entries to the local store, and only then delete those rows.

After any failure the shard's memory is dropped, and the steps begin again.
"""

import asyncio
import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass

import msgspec

from sketchstream.config import Config
from sketchstream.errors import NewerFormatError, SketchstreamError
from sketchstream.runtime.kafka.client.topics import MIB, Topics
from sketchstream.runtime.kafka.client.writer import WriteError, Writer, together
from sketchstream.runtime.kafka.fetch.feed import Fetch, FetchCursor
from sketchstream.runtime.kafka.fetch.record_batches import Unpacked, Unreadable, unpack
from sketchstream.runtime.kafka.scheduling import Scheduler
from sketchstream.runtime.kafka.shards.local_store import LocalStore
from sketchstream.runtime.repartition import RepartitionRecord
from sketchstream.runtime.shard import Checkpoint, Shard
from sketchstream.runtime.state_store import Changes
from sketchstream.streams import wall_clock
from sketchstream.streams.status import WorkerStatus
from sketchstream.streams.topology import Topology

VERSION = 1
FENCE_KEY, ROWS_KEY = b"_kafka/claim", b"_kafka/rows"
#: Each tick judges every key that has changed, so fewer ticks cost less under load.
_TICK_S = 0.25
_CHECKPOINT_POLL_S = 0.1
_DISK_POLL_S = 0.02
_TURN_S = 0.01
_LOCAL_WRITE_BYTES = 2 * MIB
#: Writing an entry takes as long as writing this many bytes of its value.
_ENTRY_COST_BYTES = 200


class RowsPosition(msgspec.Struct):
    version: int
    topic_id: str
    #: The first offset of the rows topic that the stored entries do not include.
    offset: int


@dataclass(frozen=True)
class WorkerContext:
    config: Config
    topology: Topology
    topics: Topics
    rows_id: str
    changelog_id: str
    scheduler: Scheduler
    status: WorkerStatus


class RestoreGapError(SketchstreamError):
    """Faust's recovery has skipped part of the changelog, and must begin again."""


class OwnedShard:
    def __init__(self, context: WorkerContext, index: int, store: LocalStore) -> None:
        self.index, self.store = index, store
        self._context, self._scheduler = context, context.scheduler
        self._writer = Writer(
            context.config, context.scheduler, f"{context.config.app}.shard-{index}"
        )
        self.fenced = asyncio.Event()
        self._restored = asyncio.Event()
        #: The changelog offset after the fence.
        self.fence_end = 0
        self.shard: Shard | None = None
        #: Offsets of the rows topic: applied in memory, and included in the last checkpoint.
        self.applied = self.durable = 0
        self._catch_up_to: int | None = None
        self._running = False
        # Held from the start of a flush until its checkpoint is taken.
        self._changing = asyncio.Lock()
        self._checkpointing = asyncio.Lock()

    @property
    def serving(self) -> bool:
        """It has applied all that its last owner can have, so no answer is a smaller one."""
        caught_up = self._catch_up_to is not None and self.applied >= self._catch_up_to
        return self._running and caught_up

    async def fence(self) -> None:
        changelog = self._context.topics.changelog.name
        await self._writer.start(changelog)
        plain = Writer(self._context.config, self._scheduler)
        try:
            await plain.start(changelog)
            self.fence_end = await plain.write(changelog, self.index, [(FENCE_KEY, b"")])
        finally:
            plain.close()
        if self.store.end >= self.fence_end:
            self.store.damage = "it is ahead of the changelog, which has lost records"
            raise RestoreGapError(f"{self.store.path}: {self.store.damage}")
        self.fenced.set()

    def restore(self, fetch: Fetch) -> None:
        """Take the next part of the changelog. What follows the fence is a later owner's."""
        if fetch.out_of_range:
            raise _cut(self._context.topics.changelog.name, fetch)
        if fetch.start > self.store.end:
            raise RestoreGapError(f"the recovery of shard {self.index} skipped to {fetch.start}")
        end = min(fetch.end, self.fence_end)
        if end <= self.store.end:
            return
        changes: Changes = {}
        for records in _whole(fetch, self.store.end):
            values: list[bytes | None] = list(records.values.values())
            for index in records.nulls:
                values[index] = None
            count = int(records.offsets.searchsorted(end))
            changes.update(zip(records.keys.values()[:count], values, strict=False))
        self.store.write(changes, end, wait=True)
        if end == self.fence_end:
            self._restored.set()

    async def load(self) -> None:
        await self._restored.wait()
        await self._scheduler.take()
        config, store = self._context.config, self.store
        self.applied = self.durable = self._stored_position()
        pipelines = self._context.topology.pipelines
        self.shard = Shard(config, self.index, config.partitions, store, store.scratch, pipelines)

    def resume(self) -> FetchCursor:
        """Start work, or go on after `suspend`. Gives the place to read rows from."""
        self._running = True
        return FetchCursor(self.applied)

    async def suspend(self) -> None:
        """Stop work, and commit what has been done."""
        self._running = False
        await self.checkpoint()

    def close(self) -> None:
        self._running = False
        self._writer.close()
        shard, self.shard = self.shard, None
        if shard:
            shard.close()

    async def apply(self, fetch: Fetch) -> None:
        if fetch.out_of_range:
            raise _cut(self._context.topics.rows.name, fetch)
        if self._catch_up_to is None:
            self._catch_up_to = fetch.log_end
        pending = _repartition_records(fetch)
        while self.applied < fetch.end:
            await self._scheduler.take(pressing=fetch.reaches_the_end)
            async with self._changing:
                if not self._running:
                    return
                with self._all_or_nothing() as shard:
                    self._apply_some(shard, pending, fetch.end)

    def _apply_some(
        self, shard: Shard, pending: Iterator[tuple[int, RepartitionRecord]], end: int
    ) -> None:
        deadline = time.monotonic() + _TURN_S
        for offset, repartition_record in pending:
            if offset >= self.applied:
                shard.apply(repartition_record, wall_clock.now_ms())
                self.applied = offset + 1
            if time.monotonic() > deadline:
                return
        self.applied = max(self.applied, end)

    async def keep_time(self) -> None:
        """Ticks make results, so they wait while checkpoints are behind."""
        while True:
            await self._scheduler.take()
            async with self._changing:
                with self._all_or_nothing() as shard:
                    full = shard.full
                    busy = self._running and not full and shard.tick(wall_clock.now_ms())
            if full:
                await asyncio.sleep(_CHECKPOINT_POLL_S / 2)
            elif not busy:
                await asyncio.sleep(_TICK_S)

    async def keep_checkpoints(self) -> None:
        while True:
            await asyncio.sleep(_CHECKPOINT_POLL_S)
            if self._running and self.shard and self.shard.checkpoint_due(wall_clock.now_ms()):
                await self.checkpoint()

    async def checkpoint(self) -> None:
        async with self._checkpointing:
            with self._all_or_nothing():
                began = time.monotonic()
                checkpoint, applied = await self._take()
                position = RowsPosition(VERSION, self._context.rows_id, applied)
                changes = checkpoint.changes | {ROWS_KEY: msgspec.json.encode(position)}
                end = await self._commit(checkpoint, changes)
                await self._write_locally(changes, end)
                self.durable = applied
                self._loaded().committed(wall_clock.now_ms())
        self._context.status.checkpoints += 1
        self._context.status.checkpoint_seconds = time.monotonic() - began

    def _loaded(self) -> Shard:
        if self.shard is None:
            raise WriteError(f"shard {self.index} has been dropped")
        return self.shard

    @contextlib.contextmanager
    def _all_or_nothing(self) -> Iterator[Shard]:
        """A change that stops halfway drops the shard at once, so that it cannot be committed."""
        try:
            yield self._loaded()
        except BaseException:
            self.close()
            raise

    async def _take(self) -> tuple[Checkpoint, int]:
        # Rows cannot be applied meanwhile, so its turns are pressing.
        async with self._changing:
            await self._scheduler.take(pressing=True)
            deadline = time.monotonic() + _TURN_S
            for _ in self._loaded().flush(wall_clock.now_ms()):
                if time.monotonic() > deadline:
                    await self._scheduler.take(pressing=True)
                    self._loaded()  # It may have been dropped meanwhile.
                    deadline = time.monotonic() + _TURN_S
            return self._loaded().take_checkpoint(), self.applied

    async def _commit(self, checkpoint: Checkpoint, changes: Changes) -> int:
        writer, topics = self._writer, self._context.topics
        async with writer.transaction():
            end = await writer.write(topics.changelog.name, self.index, changes.items())
            await writer.publish(self._context.config.app, checkpoint.results)
            # Last, because an open transaction holds up the readers of what it has written to.
            keyed_batches: dict[int, list[tuple[None, bytes]]] = {}
            for shard, repartition_record in checkpoint.repartition_records:
                keyed_batches.setdefault(shard, []).append((None, repartition_record.encode()))
            await together(writer.write(topics.rows.name, *each) for each in keyed_batches.items())
        return end

    async def _write_locally(self, changes: Changes, end: int) -> None:
        """In parts, and the changelog position moves with the last: replaying an entry does no
        harm."""
        part: Changes = {}
        size = 0
        for key, value in changes.items():
            part[key] = value
            size += _ENTRY_COST_BYTES + len(value or b"")
            if size > _LOCAL_WRITE_BYTES:
                await self._write_part(part, 0)
                part, size = {}, 0
        await self._write_part(part, end)

    async def _write_part(self, part: Changes, end: int) -> None:
        while True:
            await self._scheduler.take()
            self._loaded()  # Otherwise the store may already be its successor's.
            if self.store.write(part, max(end, self.store.end), wait=False):
                return
            await asyncio.sleep(_DISK_POLL_S)

    def _stored_position(self) -> int:
        stored = self.store.get(ROWS_KEY)
        if stored is None:
            return 0
        position = msgspec.json.decode(stored, type=RowsPosition)
        if position.version > VERSION:
            raise NewerFormatError("the changelog", position.version, VERSION)
        if position.topic_id != self._context.rows_id:
            raise SketchstreamError(
                f"{self._context.topics.rows.name} was deleted, with rows that the state may "
                "need. Start afresh with a new --app"
            )
        return position.offset


def _cut(topic: str, fetch: Fetch) -> SketchstreamError:
    return SketchstreamError(
        f"{topic}/{fetch.partition} no longer holds offset {fetch.start}, which its shard needs: "
        "the topic was cut or has lost records. Start afresh with a new --app"
    )


def _whole(fetch: Fetch, start: int) -> Iterator[Unpacked]:
    for records in unpack(fetch.batches, start):
        if isinstance(records, Unreadable):
            raise SketchstreamError(f"an internal topic is damaged: {records.reason}")
        yield records


def _repartition_records(fetch: Fetch) -> Iterator[tuple[int, RepartitionRecord]]:
    for records in _whole(fetch, fetch.start):
        data, starts, ends = records.values
        for offset, start, end in zip(records.offsets.tolist(), starts, ends, strict=True):
            yield offset, RepartitionRecord.decode(data[start:end].data)
