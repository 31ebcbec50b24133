"""What travels to a shard: keyed batches, and how far their source has come."""

import msgspec
import numpy as np

from sketchstream.errors import NewerFormatError, SketchstreamError
from sketchstream.streams.contract import NEVER

VERSION = 1


class PackedBatch(msgspec.Struct, array_like=True):
    stage: str
    payload: bytes
    #: For each row, its source offset less `OffsetRange.first`, as ascending little-endian uint32.
    offsets: bytes = b""


class OffsetRange(msgspec.Struct, array_like=True):
    """The offsets [first, end) of a source that may deliver them more than once."""

    #: Names one run of ascending offsets. A topic that is made again needs a new name.
    origin: str
    first: int
    end: int

    def rows_before(self, position: int, batch: PackedBatch) -> int:
        if position <= self.first:
            return 0
        return int(np.searchsorted(np.frombuffer(batch.offsets, "<u4"), position - self.first))


class Progress(msgspec.Struct, array_like=True):
    """A report from source number `source` of a stream's `sources`."""

    stream: str
    source: int
    sources: int
    sent_ms: int
    #: The source has nothing more to read.
    caught_up: bool
    #: The latest event time of the batch that the report comes with.
    stream_time_ms: int = NEVER


class RepartitionRecord(msgspec.Struct, array_like=True):
    batches: list[PackedBatch] = []
    progress: Progress | None = None
    span: OffsetRange | None = None

    def encode(self) -> bytes:
        return bytes([VERSION]) + msgspec.msgpack.encode(self)

    @staticmethod
    def decode(data: bytes | memoryview) -> "RepartitionRecord":
        if data and data[0] > VERSION:
            raise NewerFormatError("a record on an internal topic", data[0], VERSION)
        try:
            return _DECODER.decode(memoryview(data)[1:])
        except msgspec.DecodeError as error:
            raise SketchstreamError(f"a record on an internal topic is damaged: {error}") from None


_DECODER = msgspec.msgpack.Decoder(RepartitionRecord)
