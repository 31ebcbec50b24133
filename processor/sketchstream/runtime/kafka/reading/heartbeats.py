"""Tells the shards which partitions have nothing to read, so that those hold no window open."""

import time
from collections.abc import Mapping, Sequence

from sketchstream.runtime.kafka.context import WorkerContext
from sketchstream.runtime.kafka.fetch.feed import Fetch
from sketchstream.runtime.kafka.group.plan import Assignment
from sketchstream.runtime.kafka.reading.steps import InputPartition
from sketchstream.runtime.kafka.scheduling import rest_s
from sketchstream.runtime.partitioner import HEARTBEAT_MS
from sketchstream.runtime.repartition import OffsetRange, Progress, RepartitionRecord

_SHORTEST_S = HEARTBEAT_MS / 1000


class Heartbeats:
    """One record for each shard and stream, for all of a topic's idle partitions together. They
    slow down while the stream is silent."""

    def __init__(
        self, context: WorkerContext, assignment: Assignment, topic: str, streams: Sequence[str]
    ) -> None:
        self._context = context
        self._streams = streams
        #: Without a shard, a worker does not hear of the events that others read.
        self._hears_all = bool(assignment.shards)
        sizes = {name: len(readers) for name, readers in assignment.plan.readers.items()}
        self._numbering = {
            stream: _numbering(context.config.topics_of(stream), topic, sizes) for stream in streams
        }
        self._idle: dict[InputPartition, Fetch] = {}
        self._announced: dict[InputPartition, int] = {}
        self._sent_at = float("-inf")
        # A shard's new owner has heard from nobody.
        self._opened_at = time.monotonic()

    @property
    def interval_s(self) -> float:
        seen_at = (self._context.activity.seen_at.get(stream, 0) for stream in self._streams)
        active_at = max(self._opened_at, *seen_at) if self._hears_all else time.monotonic()
        return rest_s(active_at, _SHORTEST_S, self._context.config.partitions)

    def progress(self, stream: str, fetch: Fetch, end: int) -> Progress:
        first, count = self._numbering[stream]
        caught_up = end >= fetch.log_end
        return Progress(stream, first + fetch.partition, count, fetch.looked_ms, caught_up)

    def note(self, source: InputPartition, fetch: Fetch) -> None:
        if fetch.reaches_the_end and not fetch.batches:
            self._idle[source] = fetch
        else:
            self._idle.pop(source, None)

    def take_due(self) -> list[tuple[int, bytes]]:
        """Encoded records, each with its shard."""
        if not self._idle or time.monotonic() - self._sent_at < 0.9 * self.interval_s:
            return []
        has_had_events = self._context.activity.seen_at.keys() & self._streams
        if self._hears_all and not has_had_events and self._idle.keys() <= self._announced.keys():
            return []  # There is no clock to move.
        self._sent_at = time.monotonic()
        idle = self._idle
        self._idle = {}
        # The shards' positions stand in for the group's offsets, should those expire.
        moved = {at: each.end for at, each in idle.items() if self._announced.get(at) != each.end}
        self._announced |= moved
        records = (
            RepartitionRecord(
                reports=[self.progress(stream, fetch, fetch.end) for fetch in idle.values()],
                spans=[OffsetRange(at.origin(stream), end, end) for at, end in moved.items()],
            ).encode()
            for stream in self._streams
        )
        shards = range(self._context.config.partitions)
        return [(shard, record) for record in records for shard in shards]


def _numbering(topics: Sequence[str], topic: str, sizes: Mapping[str, int]) -> tuple[int, int]:
    """The number of a topic's first partition among all of a stream's, and how many those are."""
    counts = [sizes.get(each, 0) for each in topics]
    return sum(counts[: topics.index(topic)]), sum(counts)
