"""What the readers of files hand on."""

from collections.abc import Callable
from dataclasses import dataclass, field

from sketchstream.errors import SketchstreamError
from sketchstream.inputs.batches import Decoded

#: The size that records for Kafka are cut to, well under a broker's default limit.
RECORD_BYTES = 2**19
#: Pages are slow to parse, so a chunk holds about this many at most.
CHUNK_PAGES = 256


class UnusableFileError(SketchstreamError):
    """One file gave no event. The message names it, the cause, and any flag that would help."""


@dataclass
class Chunk:
    """About a megabyte of one file."""

    decoded: Decoded
    #: The chunk as Kafka records, which any worker decodes to the same events.
    record_values: Callable[[], list[bytes]] = list
    #: A key and a value to store in the same commit as the events. A later reader that is given
    #: the values goes on from here.
    position: tuple[bytes, bytes] | None = None
    #: Bytes of the file on disk that were read since the chunk before.
    bytes_read: int = 0
    warnings: list[str] = field(default_factory=list)
