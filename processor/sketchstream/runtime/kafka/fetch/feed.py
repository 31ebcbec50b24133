"""Who reads what next. Faust drops fetched records around a rebalance, so delivery is never
trusted: a fetch says where it began, and only the one that a cursor expects is accepted."""

import asyncio
import functools
import time
from collections.abc import AsyncIterable, AsyncIterator, Sequence
from dataclasses import dataclass
from typing import Any

from sketchstream.runtime.kafka.fetch.record_batches import RecordBatch
from sketchstream.runtime.partitioner import HEARTBEAT_MS

_LOST_AFTER_S = 0.5
#: What one request asks of a partition, unless its feed says otherwise.
FETCH_BYTES = 3 * 2**20


@dataclass(frozen=True)
class Fetch:
    """All that a partition holds in the offsets [start, end)."""

    partition: int
    start: int
    end: int
    #: Where the committed records ended when the broker answered, at `looked_ms`.
    log_end: int
    looked_ms: int
    batches: Sequence[RecordBatch] = ()
    #: `start` is no longer in the log, and `end` is the nearest offset that is.
    out_of_range: bool = False

    @property
    def reaches_the_end(self) -> bool:
        return self.end >= self.log_end

    @functools.cached_property
    def size(self) -> int:
        return sum(len(batch.body) for batch in self.batches)


class FetchCursor:
    def __init__(self, offset: int) -> None:
        #: The first offset that the reader has not dealt with. The reader moves it.
        self.expected = offset
        #: The first offset that is not yet on its way to the reader.
        self.requested = offset
        self.log_end = offset
        self.heard_ms = 0

    @property
    def lag(self) -> int:
        return max(0, self.log_end - self.expected)


def _heartbeat_due(heard_ms: int, now_ms: int) -> bool:
    """On the beat of the clock, so that the heartbeats of all partitions travel together."""
    beat_ms = now_ms - now_ms % HEARTBEAT_MS
    return now_ms < heard_ms or beat_ms - heard_ms > HEARTBEAT_MS // 2


class Feed:
    """One topic's way from the consumer to its reader. Only partitions with a cursor are read."""

    def __init__(self, topic: str, fetch_bytes: int = FETCH_BYTES) -> None:
        self.topic, self.fetch_bytes = topic, fetch_bytes
        self.cursors: dict[int, FetchCursor] = {}
        #: Faust's queue in front of the reader.
        self.queue: asyncio.Queue[Any] = asyncio.Queue()
        self._reading = False
        self._gap = False
        self._sent_at = 0.0

    def has_room(self) -> bool:
        """Asked before each poll. With nothing under way, it goes back for whatever was lost."""
        idle = self.queue.empty() and not self._reading
        if idle and (self._gap or time.monotonic() - self._sent_at > _LOST_AFTER_S):
            self._gap = False
            for cursor in self.cursors.values():
                cursor.requested = cursor.expected
        return self.queue.qsize() <= 1 and not self._gap

    def admit(self, fetch: Fetch) -> bool:
        """Whether to send a fetch on. One with no news goes only as often as a heartbeat."""
        cursor = self.cursors.get(fetch.partition)
        if cursor is None:
            return False
        cursor.log_end = fetch.log_end
        if fetch.start != cursor.requested:
            return False
        if fetch.end != fetch.start:
            self._sent_at = time.monotonic()
        elif (
            fetch.log_end > fetch.end
            or not _heartbeat_due(cursor.heard_ms, fetch.looked_ms)
            or self.queue.qsize() > len(self.cursors)
        ):
            return False
        cursor.requested, cursor.heard_ms = fetch.end, fetch.looked_ms
        return True

    async def read(self, stream: AsyncIterable[Fetch]) -> AsyncIterator[Fetch]:
        """The fetches that continue their partition, each once and in order."""
        async for fetch in stream:
            cursor = self.cursors.get(fetch.partition)
            if cursor and fetch.start != cursor.expected:
                self._gap = True
            elif cursor:
                self._reading = True
                yield fetch
                self._reading = False
                cursor.expected = fetch.end
