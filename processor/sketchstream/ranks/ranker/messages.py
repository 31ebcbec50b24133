"""What the ranker and its solver say to each other. Both are always of the same release."""

import functools
import operator

import mmh3
import msgspec

from sketchstream.config import Config
from sketchstream.crawl.fetches import folding_of
from sketchstream.crawl.urls import NO_FOLDING, UrlFolding
from sketchstream.errors import SketchstreamError
from sketchstream.ranks.generations import GenerationId, GenerationInfo


class SolverDiedError(SketchstreamError):
    """The child process or the Dask cluster failed, and its graph is gone."""


class SolverSettings(msgspec.Struct, omit_defaults=True):
    """All that a generation depends on, beside the links."""

    damping: float
    tolerance: float
    teleport: tuple[str, ...]
    hubs: bool
    listed: int
    shards: int
    folding: UrlFolding = NO_FOLDING
    #: These four shape the listing of the frontier.
    scope: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    per_host: int | None = None
    max_pages_per_host: int | None = None

    @staticmethod
    def of(config: Config, shards: int) -> "SolverSettings":
        ranks = config.ranks
        frontier = config.frontier
        return SolverSettings(
            *(ranks.damping, ranks.tolerance, ranks.teleport, ranks.hubs, ranks.listed, shards),
            folding_of(config),
            *(frontier.scope, frontier.exclude, frontier.per_host, frontier.max_pages_per_host),
        )

    def source(self, digests: list[int]) -> int:
        """A digest of these, and of the links that the shards hold."""
        own = mmh3.hash64(msgspec.msgpack.encode(self), signed=False)[0]
        return functools.reduce(operator.xor, digests, own)


class Update(msgspec.Struct, tag=True):
    """Take some `page_log.Change`s. The answer is the change in the digest of the pages held."""

    entries: list[bytes]


class Solve(msgspec.Struct, tag=True):
    """Make a generation. The answer is `Solved`."""

    id: GenerationId
    keep: GenerationId | None
    source: int
    settings: SolverSettings


class Next(msgspec.Struct, tag=True):
    """The answer is the generation's next keyed batch with its shard, or None after the last."""


class Solved(msgspec.Struct):
    """The answer to `Solve`."""

    info: GenerationInfo
    #: No URL of the teleport set is in the graph, so every page took its place.
    teleport_missing: bool
    #: Most of the solver's memory is for URLs that nothing mentions any more.
    wasteful: bool


Request = Update | Solve | Next
