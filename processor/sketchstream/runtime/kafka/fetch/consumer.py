"""Faust's consumer. It keeps this worker in the group, and carries whole fetches to the agents."""

import asyncio
import contextlib
import time
from collections.abc import (
    AsyncIterable,
    AsyncIterator,
    Awaitable,
    Callable,
    Collection,
    Coroutine,
    Mapping,
)
from dataclasses import dataclass, field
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
from sketchstream.runtime.kafka.fetch.feed import Feed, Fetch
from sketchstream_core.durations import HOUR_MS, MINUTE_MS

T = TypeVar("T")

_METADATA_AGE_MS = 5000
_RESEND_S = 0.1


class GroupListener(Protocol):
    """The worker, as its consumer sees it. Both calls come on the main loop."""

    async def on_revoked(self) -> None: ...

    def on_assigned(self, generation: int) -> None: ...


@dataclass
class FetchEvent:
    """One Faust event: what one broker had for one topic."""

    feed: Feed
    fetches: list[Fetch]
    taken: bool = False
    done: asyncio.Event = field(default_factory=asyncio.Event)


async def fetches_of(stream: AsyncIterable[FetchEvent]) -> AsyncIterator[list[Fetch]]:
    """What an agent is sent, each once."""
    async for delivery in stream:
        if not delivery.taken:
            delivery.taken = True
            yield delivery.fetches
            delivery.done.set()


class GroupThread(internals.ConsumerThread):
    """Its coroutines run on the consumer's own loop, where heartbeats wait for no stage."""

    config: Config
    #: When the last heartbeat that the group accepted was sent.
    confirmed_at = float("-inf")

    def new_client(self) -> AIOKafkaConsumer:
        session_ms = int(self.config.kafka.session_timeout)
        return AIOKafkaConsumer(
            **client_options(self.config),
            group_id=self.config.app,
            partition_assignment_strategy=[self.app.assignor],
            session_timeout_ms=session_ms,
            heartbeat_interval_ms=min(1000, session_ms // 6),
            rebalance_timeout_ms=30_000,
            enable_auto_commit=False,
            metadata_max_age_ms=_METADATA_AGE_MS,
            # It fetches nothing: every partition stays paused.
            auto_offset_reset="none",
            consumer_timeout_ms=HOUR_MS,
        )

    async def on_start(self) -> None:
        await patiently("join the group", super().on_start)
        internals.wrap_heartbeat(self.client, self._beat)
        internals.raise_offset_fetch_errors(self.client)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        assigned_at = time.monotonic()
        for partition in assigned:
            self.client.seek(partition, 0)
        self.client.pause(*self.client.assignment())
        await super().on_partitions_assigned(assigned, generation_id)
        # Only now, when the shards that went to others have been dropped.
        self.confirmed_at = assigned_at

    async def watch_for_refusals(self) -> None:
        """aiokafka tells of a group's refusal only to a caller that polls."""
        while True:
            try:
                await self.client.getmany(timeout_ms=MINUTE_MS)
            except errors.KafkaError as error:
                raise_if_lasting(error, "read as a member of the application's group")
                if not error.retriable:
                    raise

    async def _beat(self, heartbeat: Callable[[], Awaitable[bool]]) -> bool:
        sent_at = time.monotonic()
        if accepted := await heartbeat():
            self.confirmed_at = sent_at
        return accepted


class FetchConsumer(internals.Consumer):
    """Faust's own fetches, seeks, acks and commits are unused: the feeds say where to read."""

    #: Set before the app starts.
    listener: GroupListener

    def __init__(self, *args: Any, config: Config, **kwargs: Any) -> None:
        self._config = config
        self._deliveries: asyncio.Queue[FetchEvent] = asyncio.Queue()
        self._has_rebalanced = asyncio.Event()
        super().__init__(*args, **kwargs)

    def new_thread(self) -> GroupThread:
        self.thread = GroupThread(self, loop=self.loop, beacon=self.beacon)
        self.thread.config = self._config
        return self.thread

    @property
    def in_group(self) -> bool:
        """False once the group may have given this worker's partitions to another."""
        silent_ms = 1000 * (time.monotonic() - self.thread.confirmed_at)
        return silent_ms < self._config.kafka.session_timeout

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        self._has_rebalanced.set()
        await self.listener.on_revoked()
        await super().on_partitions_revoked(revoked)

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        self.listener.on_assigned(generation_id)
        await super().on_partitions_assigned(assigned, generation_id)

    async def watch_for_refusals(self) -> None:
        """Ends only by raising."""
        await self._has_rebalanced.wait()
        await self._on_thread(self.thread.watch_for_refusals())

    async def carry(self, feed: Feed, responses: AsyncIterable[list[Fetch]]) -> None:
        """Take each response to the feed's agent, and wait until that has dealt with it."""
        async for fetches in responses:
            delivery = FetchEvent(feed, fetches)
            # Faust drops its queued events around a rebalance.
            while not delivery.taken and any(map(feed.is_next, fetches)):
                if self._flowing:
                    self._deliveries.put_nowait(delivery)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_RESEND_S):
                        await delivery.done.wait()
            if delivery.taken:
                await delivery.done.wait()

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:  # noqa: ASYNC109
        delivery = await self._deliveries.get()
        fetch = next(filter(delivery.feed.is_next, delivery.fetches), None)
        if fetch and self._flowing and not delivery.taken:
            partition = TP(delivery.feed.topic, fetch.partition)
            self.allow_going_back(partition)
            place = (*partition, fetch.start, fetch.looked_ms / 1000, 0)
            value: Any = delivery
            generation = self.app.consumer_generation_id
            message = Message(*place, None, None, value, None, 0, 0, generation_id=generation)
            yield partition, message

    @property
    def _flowing(self) -> bool:
        return self.flow_active and self.app.flow_control.is_active()

    # Faust's recovery holds up all shards for one, and never resumes if a broker is slow. These
    # four tell it that there is nothing to recover: shards/replicas.py follows the changelog.

    async def highwaters(self, *partitions: TP) -> Mapping[TP, int]:
        return dict.fromkeys(partitions, 0)

    async def earliest_offsets(self, *partitions: TP) -> Mapping[TP, int]:
        return dict.fromkeys(partitions, 0)

    async def seek_wait(self, partitions: Mapping[TP, int]) -> None:
        """The changelog's feed starts where each store ends."""

    async def perform_seek(self) -> None:
        """Each feed starts from its own durable offsets."""

    async def verify_all_partitions_active(self) -> None:
        """Faust would take the want of acks for a hung agent."""

    async def committed(self, partitions: Collection[TP]) -> dict[TP, OffsetAndMetadata]:
        def read() -> Awaitable[Any]:
            return self._on_thread(internals.committed_offsets(self.thread.client, partitions))

        return dict(await patiently("read the group's offsets", read))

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
