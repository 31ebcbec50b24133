"""A shard's partition of the rows topic, and what its changelog says of that."""

from collections.abc import Iterator

import msgspec

from sketchstream.errors import NewerFormatError, SketchstreamError
from sketchstream.runtime.kafka.client.chunks import ChunkJoiner
from sketchstream.runtime.kafka.fetch.feed import Fetch
from sketchstream.runtime.kafka.fetch.record_batches import unpack_own
from sketchstream.runtime.repartition import RepartitionRecord
from sketchstream.runtime.state_store import StateStore

VERSION = 2
#: Begins the keys of the changelog's own entries, which no stage's name does.
OWN_PREFIX = b"_kafka/"
FENCE_KEY = OWN_PREFIX + b"claim"
ROWS_KEY = OWN_PREFIX + b"rows"
CHUNKS_KEY = OWN_PREFIX + b"chunks"


class RowsPosition(msgspec.Struct):
    """What a checkpoint includes. Its version is that of the changelog's own entries."""

    version: int
    topic_id: str
    #: The first offset of the rows topic that the stored entries do not include.
    offset: int
    #: For each other shard, the changelog end of the last checkpoint whose records those include.
    heard: dict[int, int] = {}


def rows_position(entries: StateStore, topic: str, topic_id: str) -> RowsPosition:
    stored = entries.get(ROWS_KEY)
    if stored is None:
        return RowsPosition(VERSION, topic_id, 0)
    position = msgspec.json.decode(stored, type=RowsPosition)
    if position.version > VERSION:
        raise NewerFormatError("the changelog", position.version, VERSION)
    if position.topic_id != topic_id:
        raise SketchstreamError(
            f"{topic} was deleted, with rows that the state may need. Start afresh with a new --app"
        )
    return position


def records_of_rows(fetch: Fetch, chunks: ChunkJoiner) -> Iterator[tuple[int, RepartitionRecord]]:
    """Each with its offset, or that of its last chunk. Only a chunk has a key."""
    for records in unpack_own(fetch.batches, fetch.start):
        data, starts, ends = records.values
        for index, offset in enumerate(records.offsets.tolist()):
            value: bytes | memoryview | None = data[starts[index] : ends[index]].data
            if key := records.keys.value(index):
                value = chunks.add(key, records.values.value(index), offset, fetch.looked_ms)
            if value is not None:
                yield offset, RepartitionRecord.decode(value)
