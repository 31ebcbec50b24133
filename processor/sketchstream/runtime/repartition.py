"""What travels to a shard: keyed batches, and how far their sources have come."""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np

from sketchstream.errors import NewerFormatError, SketchstreamError
from sketchstream.streams.contract import ALL_ROWS, NEVER

VERSION = 2
#: The origin of rows that are never to be applied.
CUT_OFF = ""


class PackedBatch(msgspec.Struct, array_like=True):
    """A keyed batch as it is stored and sent."""

    stage: str
    payload: bytes
    #: Each row's place among the offsets of the record's spans, laid end to end, as ascending
    #: little-endian uint32.
    offsets: bytes = b""

    def rows_within(self, places: Sequence[tuple[int, int]]) -> list[slice]:
        """The rows whose place is in one of these ranges."""
        if not places:
            return []
        if not self.offsets:  # It has no rows, and so speaks of the record as a whole.
            return [ALL_ROWS] if any(first < end for first, end in places) else []
        bounds = np.searchsorted(np.frombuffer(self.offsets, "<u4"), places).tolist()
        return [slice(first, end) for first, end in bounds if first < end]


class OffsetRange(msgspec.Struct, array_like=True):
    """The offsets [first, end) of a source that may deliver them more than once."""

    #: Names one run of ascending offsets. A topic that is made again needs a new name.
    origin: str
    first: int
    end: int


class Progress(msgspec.Struct, array_like=True):
    """A report from source number `source` of a stream's `sources`."""

    stream: str
    source: int
    sources: int
    sent_ms: int
    #: The source has nothing more to read.
    caught_up: bool
    #: The latest event time that the source gave to the record that the report comes with.
    stream_time_ms: int = NEVER


class SendingCheckpoint(msgspec.Struct, array_like=True):
    """The checkpoint that sent a record, by which a snapshot knows whether it includes that."""

    shard: int
    changelog_end: int


class RepartitionRecord(msgspec.Struct, array_like=True):
    """One shard's share of one step's work, which may have read many input partitions."""

    batches: list[PackedBatch] = []
    reports: list[Progress] = []
    spans: list[OffsetRange] = []
    sender: SendingCheckpoint | None = None

    def unseen_places(self, positions: Mapping[str, int]) -> list[tuple[int, int]] | None:
        """The ranges of places that lie past these positions, or None if all of them do."""
        if all(span.origin and positions.get(span.origin, 0) <= span.first for span in self.spans):
            return None
        places = []
        base = 0
        for span in self.spans:
            length = span.end - span.first
            seen = min(max(positions.get(span.origin, 0) - span.first, 0), length)
            if span.origin != CUT_OFF:
                places.append((base + seen, base + length))
            base += length
        return places

    def cut_at(self, limits: Mapping[str, int]) -> "RepartitionRecord":
        """Without the rows at or past these offsets. If it had any, its reports go too."""
        if all(span.end <= limits[span.origin] for span in self.spans):
            return self
        spans = []
        for span in self.spans:
            cut = min(max(limits[span.origin], span.first), span.end)
            if cut <= limits[span.origin]:
                spans.append(OffsetRange(span.origin, span.first, cut))
            spans.append(OffsetRange(CUT_OFF, cut, span.end))
        return RepartitionRecord(self.batches, [], spans)

    def encode(self) -> bytes:
        return bytes([VERSION]) + msgspec.msgpack.encode(self)

    @staticmethod
    def decode(data: bytes | memoryview) -> "RepartitionRecord":
        version = data[0] if data else 0
        if version > VERSION:
            raise NewerFormatError("a record on an internal topic", version, VERSION)
        try:
            if version == 1:
                return _DECODER_1.decode(memoryview(data)[1:]).upgraded()
            return _DECODER.decode(memoryview(data)[1:])
        except msgspec.DecodeError as error:
            raise SketchstreamError(f"a record on an internal topic is damaged: {error}") from None


class _Version1(msgspec.Struct, array_like=True):
    """It had one source."""

    batches: list[PackedBatch] = []
    progress: Progress | None = None
    span: OffsetRange | None = None

    def upgraded(self) -> RepartitionRecord:
        reports = [self.progress] if self.progress else []
        return RepartitionRecord(self.batches, reports, [self.span] if self.span else [])


_DECODER = msgspec.msgpack.Decoder(RepartitionRecord)
_DECODER_1 = msgspec.msgpack.Decoder(_Version1)
