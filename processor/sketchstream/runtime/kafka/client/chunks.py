"""A value that is too large for a topic travels as several records of one partition.

Each has the key `MAGIC`, a version, the value's random id, its own index and their number. Other
writers' records may lie between them.
"""

import secrets
import struct
from collections.abc import Iterator

import msgspec

from sketchstream.errors import NewerFormatError
from sketchstream.runtime.kafka.client.topics import RECORD_BYTES
from sketchstream_core.durations import MINUTE_MS

VERSION = 1
MAGIC = b"\xffsketchstream-chunk"
_KEY = struct.Struct(f">{len(MAGIC)}sB12sII")
KEY_BYTES = _KEY.size
#: A reader waits this long for the rest of a value. A writer that takes half of it has failed.
ABANDONED_AFTER_MS = 10 * MINUTE_MS

Record = tuple[bytes | None, bytes | None]


def as_records(value: bytes, limit: int = RECORD_BYTES) -> Iterator[Record]:
    """The value itself, or its chunks if it is over the limit."""
    if len(value) <= limit:
        yield None, value
        return
    size = min(limit, RECORD_BYTES)
    identity = secrets.token_bytes(12)
    starts = range(0, len(value), size)
    for index, start in enumerate(starts):
        yield _KEY.pack(MAGIC, VERSION, identity, index, len(starts)), value[start : start + size]


def is_chunk(key: bytes) -> bool:
    return len(key) == KEY_BYTES and key.startswith(MAGIC)


class UnfinishedValue(msgspec.Struct, array_like=True):
    """The chunks of one value that have come so far."""

    first_offset: int
    first_seen_ms: int
    chunks: list[bytes]


class ChunkJoiner(msgspec.Struct):
    """Puts the values of one partition together again."""

    unfinished: dict[bytes, UnfinishedValue] = {}

    @staticmethod
    def from_stored(stored: bytes | None) -> "ChunkJoiner":
        return msgspec.msgpack.decode(stored, type=ChunkJoiner) if stored else ChunkJoiner()

    def add(self, key: bytes, chunk: bytes, offset: int, now_ms: int) -> bytes | None:
        """The whole value, if this chunk completes it.

        A chunk whose first is unknown is passed over: reading has resumed in the middle of a value,
        which it does only if that was already whole.
        """
        _, version, identity, index, count = _KEY.unpack(key)
        if version > VERSION:
            raise NewerFormatError("a split record", version, VERSION)
        if index == 0:
            self.unfinished[identity] = UnfinishedValue(offset, now_ms, [])
        value = self.unfinished.get(identity)
        if value is None or index != len(value.chunks):
            return None
        value.chunks.append(chunk)
        return b"".join(self.unfinished.pop(identity).chunks) if index + 1 == count else None

    def drop_abandoned(self, log_end_seen_ms: int) -> list[UnfinishedValue]:
        """Call with all of the partition read. No writer was told that these were written."""
        abandoned = [
            identity
            for identity, value in self.unfinished.items()
            if log_end_seen_ms - value.first_seen_ms > ABANDONED_AFTER_MS
        ]
        return [self.unfinished.pop(identity) for identity in abandoned]

    @property
    def first_offset(self) -> int | None:
        """Of all unfinished values. A reader that keeps no state must not resume after it."""
        return min((value.first_offset for value in self.unfinished.values()), default=None)
