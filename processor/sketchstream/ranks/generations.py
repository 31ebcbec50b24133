"""What the ranker sends to the shards.

A generation is a set of named parts. Every shard gets the blocks of its own pages, or patches to
earlier ones; shard 0 also gets the lists of top pages and hosts, in sheets.
"""

from collections.abc import Sequence
from typing import Literal

import msgspec

RANKS = "ranks"
BLOCKS = b"b"
PATCHES = b"p"
LISTINGS = b"l"
SHEET_ROWS = 500

Listing = Literal["rank", "hub", "authority", "frontier", "hosts"]
#: A host, the sum of its pages' ranks, and their number.
HostRow = tuple[str, float, int]


class GenerationId(msgspec.Struct, array_like=True, frozen=True, order=True):
    """A generation's name. It is taken before the graph is read, so a leader that stalls holds a
    lesser one than its successor."""

    number: int = 0
    #: Decides between two leaders that took the same number.
    began_ns: int = 0

    @property
    def prefix(self) -> bytes:
        return b"g" + self.number.to_bytes(8, "big") + self.began_ns.to_bytes(8, "big")


class GenerationInfo(msgspec.Struct, array_like=True, frozen=True):
    """What is known of a whole generation."""

    id: GenerationId
    #: A digest of the links and the settings that it was computed from.
    source: int
    computed_ms: int
    nodes: int
    edges: int
    crawled: int
    iterations: int
    residual: float
    error_bound: float
    solve_seconds: float


class Holdings(msgspec.Struct, array_like=True):
    """The generations that a shard has."""

    #: The greatest generation that has begun to arrive. Lesser ones are refused.
    latest: GenerationId = GenerationId()
    #: Ascending.
    whole: list[GenerationInfo] = []


def newest_whole(holdings: Sequence[Holdings]) -> GenerationInfo | None:
    """The newest generation that every shard has all of."""
    everywhere = set.intersection(*(set(each.whole) for each in holdings))
    return max(everywhere, key=lambda info: info.id, default=None)


class Patching(msgspec.Struct, array_like=True, frozen=True):
    """How a shard's part of a generation is made from an earlier one. See `patches.py`."""

    base: GenerationId
    scale: float
    #: The rows of all the patches of that base, these included.
    patched: int


class Delivery(msgspec.Struct, array_like=True):
    """One keyed batch of a generation."""

    id: GenerationId
    #: The generation that readers use until this one is whole on every shard.
    keep: GenerationId | None
    #: Counts the generation's keyed batches to this shard, from 0.
    index: int
    parts: list[tuple[bytes, bytes]]
    #: On the last keyed batch.
    info: GenerationInfo | None = None
    patching: Patching | None = None


def sheet_name(listing: Listing, sheet: int) -> bytes:
    return LISTINGS + f"{listing}/{sheet}".encode()
