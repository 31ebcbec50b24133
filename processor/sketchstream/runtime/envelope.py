"""What travels to a shard: parcels, and how far their source has come."""

import msgspec
import numpy as np

from sketchstream.errors import NewerFormatError, SketchstreamError
from sketchstream.stages.contract import NEVER

VERSION = 1


class Cargo(msgspec.Struct, array_like=True):
    stage: str
    payload: bytes
    #: For each row, its source offset less `Span.first`, as ascending little-endian uint32.
    offsets: bytes = b""


class Span(msgspec.Struct, array_like=True):
    """The offsets [first, end) of a source that may deliver them more than once."""

    #: Names one run of ascending offsets. A topic that is made again needs a new name.
    origin: str
    first: int
    end: int

    def rows_before(self, position: int, cargo: Cargo) -> int:
        if position <= self.first:
            return 0
        return int(np.searchsorted(np.frombuffer(cargo.offsets, "<u4"), position - self.first))


class Progress(msgspec.Struct, array_like=True):
    """A report from source number `source` of a stream's `sources`."""

    stream: str
    source: int
    sources: int
    sent_ms: int
    #: The source has nothing more to read.
    caught_up: bool
    #: The latest event time of the batch that the report comes with.
    high_ms: int = NEVER


class Envelope(msgspec.Struct, array_like=True):
    cargo: list[Cargo] = []
    progress: Progress | None = None
    span: Span | None = None

    def encode(self) -> bytes:
        return bytes([VERSION]) + msgspec.msgpack.encode(self)

    @staticmethod
    def decode(data: bytes | memoryview) -> "Envelope":
        if data and data[0] > VERSION:
            raise NewerFormatError("a record on an internal topic", data[0], VERSION)
        try:
            return _DECODER.decode(memoryview(data)[1:])
        except msgspec.DecodeError as error:
            raise SketchstreamError(f"a record on an internal topic is damaged: {error}") from None


_DECODER = msgspec.msgpack.Decoder(Envelope)
