"""What the ranker and its solver say to each other. Both are always of the same release."""

import msgspec

from sketchstream.ranks.generations import GenerationId, GenerationInfo

#: Each message on a pipe follows its length, little-endian, in this many bytes.
LENGTH_BYTES = 8


class Settings(msgspec.Struct):
    """All that a generation depends on, beside the links."""

    damping: float
    tolerance: float
    teleport: tuple[str, ...]
    hubs: bool
    listed: int
    shards: int


class Update(msgspec.Struct, tag=True):
    """Take some `page_log.Change`s. The answer is the change in the digest of the pages held."""

    entries: list[bytes]


class Solve(msgspec.Struct, tag=True):
    """Make a generation. The answer is `Solved`."""

    id: GenerationId
    keep: GenerationId | None
    source: int
    settings: Settings


class Next(msgspec.Struct, tag=True):
    """The answer is the generation's next keyed batch with its shard, or None after the last."""


class Solved(msgspec.Struct):
    info: GenerationInfo
    #: No URL of the teleport set is in the graph, so every page took its place.
    teleport_missing: bool
    #: Most of the solver's memory is for URLs that nothing mentions any more.
    wasteful: bool


Request = Update | Solve | Next
