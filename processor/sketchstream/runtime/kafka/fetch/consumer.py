"""Faust's consumer, made to deliver whole fetches from offsets that the feeds choose."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Coroutine, Mapping
from typing import Any, Protocol, TypeVar

from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.structs import OffsetAndMetadata
from faust.types import TP, Message

from sketchstream.config import Config
from sketchstream.runtime.kafka import internals
from sketchstream.runtime.kafka.client.connection import (
    CLIENT_ERRORS,
    client_options,
    patiently,
    raise_if_lasting,
)
from sketchstream.runtime.kafka.fetch.feed import FETCH_BYTES, Feed, Fetch
from sketchstream.streams import wall_clock

T = TypeVar("T")

_FETCH_WAIT_MS = 100
_PREFETCH_WAIT_S = 0.03
#: A trickle is left to gather for this long, since each batch has a fixed cost.
_GATHER_S = 0.02
_POLL_MS, _CROWDED_POLL_MS = 200, 10
_METADATA_AGE_MS = 5000
# aiokafka takes an empty set of partitions to mean all of them.
_NO_PARTITION = TP("", 0)


class Member(Protocol):
    """The worker, as its consumer sees it."""

    config: Config
    feeds: Mapping[str, Feed]

    async def on_revoked(self) -> None: ...

    def on_assigned(self, partitions: set[TP], generation: int) -> None: ...

    async def restore_end(self, partition: int) -> int: ...

    def fail(self, error: BaseException) -> None: ...


class FetchThread(internals.ConsumerThread):
    """Its coroutines run on the consumer's own loop, where heartbeats wait for no stage."""

    member: Member
    #: When the last heartbeat that the group accepted was sent.
    confirmed_at = float("-inf")

    def new_client(self) -> AIOKafkaConsumer:
        config = self.member.config
        session_ms = int(config.kafka.session_timeout)
        return internals.whole_fetch_consumer(
            **client_options(config),
            group_id=config.app,
            partition_assignment_strategy=[self.app.assignor],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1000, session_ms // 6),
            rebalance_timeout_ms=30_000,
            enable_auto_commit=False,
            auto_offset_reset="none",
            isolation_level="read_committed",
            fetch_max_bytes=12 * FETCH_BYTES,
            fetch_max_wait_ms=_FETCH_WAIT_MS,
            metadata_max_age_ms=_METADATA_AGE_MS,
        )

    async def on_start(self) -> None:
        await patiently("join the group", super().on_start)
        internals.limit_prefetch_wait(self.client, _PREFETCH_WAIT_S)
        internals.size_fetches(self.client, lambda topic: self.member.feeds[topic].fetch_bytes)
        internals.wrap_heartbeat(self.client, self._beat)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        for partition in assigned:
            self.client.seek(partition, 0)
        self.client.pause(*self.client.assignment())
        self.confirmed_at = time.monotonic()
        await super().on_partitions_assigned(assigned, generation_id)

    async def _beat(self, heartbeat: Callable[[], Awaitable[bool]]) -> bool:
        sent_at = time.monotonic()
        if accepted := await heartbeat():
            self.confirmed_at = sent_at
        return accepted

    async def poll(
        self, offsets: Mapping[TP, int], wanted: Collection[TP], timeout_ms: int
    ) -> list[tuple[TP, Fetch]]:
        """Read from `offsets`, and take what has come for `wanted`. Others give empty fetches."""
        internals.raise_if_fetcher_died(self.client)
        await self._steer(offsets)
        asked = (TopicPartition(*partition) for partition in (*wanted, _NO_PARTITION))
        try:
            taken = await self.client.getmany(*asked, timeout_ms=timeout_ms)
        except errors.OffsetOutOfRangeError as error:
            return await self._relocate(*next(iter(error.args[0].items())))
        except errors.NoOffsetForPartitionError:
            return []
        fetches = []
        for partition in offsets.keys() & self.client.assignment():
            looked_ms = self.client.last_poll_timestamp(partition)
            if looked_ms is not None:
                nothing = internals.WholeFetch(offsets[partition], offsets[partition], [])
                [(start, end, batches)] = taken.get(partition, [nothing])
                log_end = self.client.last_stable_offset(partition)
                fetch = Fetch(partition.partition, start, end, log_end, looked_ms, batches)
                fetches.append((partition, fetch))
        return fetches

    async def _steer(self, offsets: Mapping[TP, int]) -> None:
        for partition in self.client.assignment():
            offset = offsets.get(partition)
            if offset is None:
                self.client.pause(partition)
                continue
            self.client.resume(partition)
            if await self.client.position(partition) != offset:
                self.client.seek(partition, offset)

    async def _relocate(self, partition: TP, offset: int) -> list[tuple[TP, Fetch]]:
        with contextlib.suppress(*CLIENT_ERRORS):
            async with asyncio.timeout(5):
                first = (await self.client.beginning_offsets([partition]))[partition]
                end = (await self.client.end_offsets([partition]))[partition]
            if (nearest := max(first, min(offset, end))) != offset:
                now_ms = wall_clock.now_ms()
                fetch = Fetch(partition.partition, offset, nearest, end, now_ms, out_of_range=True)
                return [(TP(*partition), fetch)]
        return []


class FetchConsumer(internals.Consumer):
    """Faust's own seeks, acks and commits are unused: the feeds say where to read."""

    def __init__(self, *args: Any, member: Member, **kwargs: Any) -> None:
        self._member = member
        self._trickling = False
        super().__init__(*args, **kwargs)

    def new_thread(self) -> FetchThread:
        self.thread = FetchThread(self, loop=self.loop, beacon=self.beacon)
        self.thread.member = self._member
        return self.thread

    @property
    def in_group(self) -> bool:
        """False once the group may have given this worker's partitions to another."""
        silent_ms = 1000 * (time.monotonic() - self.thread.confirmed_at)
        return silent_ms < self._member.config.kafka.session_timeout

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        await self._member.on_revoked()
        await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        self._member.on_assigned(assigned, generation_id)
        await super().on_partitions_assigned(assigned, generation_id)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:  # noqa: ASYNC109
        try:
            fetches = await self._poll()
        except Exception as error:
            self._member.fail(error)
            await asyncio.Future()
        for partition, fetch in fetches:
            if self._flowing and self._member.feeds[partition.topic].admit(fetch):
                self.allow_going_back(partition)
                generation = self.app.consumer_generation_id
                # Recovery goes by this offset, so it must cover markers and aborted records too.
                place = (*partition, fetch.end - 1, fetch.looked_ms / 1000, 0)
                value: Any = fetch
                yield (
                    partition,
                    Message(*place, None, None, value, None, 0, 0, generation_id=generation),
                )

    @property
    def _flowing(self) -> bool:
        return self.flow_active and self.app.flow_control.is_active()

    async def _poll(self) -> list[tuple[TP, Fetch]]:
        if self._trickling:
            await asyncio.sleep(_GATHER_S)
        offsets: dict[TP, int] = {}
        wanted: list[TP] = []
        for feed in self._member.feeds.values():
            has_room = feed.has_room() and self._flowing
            own = {TP(feed.topic, at): cursor.requested for at, cursor in feed.cursors.items()}
            offsets |= own
            wanted += own if has_room else ()
        crowded = len(wanted) < len(offsets)
        timeout_ms = _CROWDED_POLL_MS if crowded else _POLL_MS
        try:
            fetches = await self._on_thread(self.thread.poll(offsets, wanted, timeout_ms))
        except errors.KafkaError as error:
            raise_if_lasting(error, "read as a member of the application's group")
            if not error.retriable:
                raise
            return []
        news = [fetch for _, fetch in fetches if fetch.end != fetch.start]
        size = sum(fetch.size for fetch in news)
        self._trickling = bool(news) and size < FETCH_BYTES // 8 and not crowded
        return fetches

    # A broker's silence during any of these four would end Faust's recovery for good.

    async def highwaters(self, *partitions: TP) -> Mapping[TP, int]:
        return {each: await self._member.restore_end(each.partition) for each in partitions}

    async def earliest_offsets(self, *partitions: TP) -> Mapping[TP, int]:
        return dict.fromkeys(partitions, 0)

    async def seek_wait(self, partitions: Mapping[TP, int]) -> None:
        """The changelog's feed starts where each store ends."""

    async def perform_seek(self) -> None:
        """Each feed starts from its own durable offsets."""

    def verify_event_path(self, now: float, tp: TP) -> None:
        """Faust would take the want of acks for a hung agent."""

    async def committed(self, partitions: Collection[TP]) -> dict[TP, OffsetAndMetadata]:
        read = internals.committed_offsets(self.thread.client, partitions)
        return dict(await self._on_thread(read))

    async def store_offsets(self, offsets: Mapping[TP, OffsetAndMetadata]) -> bool:
        """Commit to the group. A failure costs only a longer replay."""
        native = {TopicPartition(*partition): offset for partition, offset in offsets.items()}
        try:
            await self._on_thread(self.thread.client.commit(native))
        except CLIENT_ERRORS as error:
            raise_if_lasting(error, "commit offsets")
            return False
        return True

    def rejoin(self) -> None:
        self.thread.thread_loop.call_soon_threadsafe(internals.request_rejoin, self.thread.client)

    async def leave(self) -> None:
        """So that the others need not wait for the session to expire."""
        await self._on_thread(self.thread.client.stop())

    async def _on_thread(self, call: Coroutine[Any, Any, T]) -> T:
        # Faust's `call_thread` runs two calls at a time, and cannot cancel one.
        running = asyncio.run_coroutine_threadsafe(call, self.thread.thread_loop)
        return await asyncio.wrap_future(running)
