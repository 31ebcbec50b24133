"""Going through a shard's keys a range of hashes at a time, for those that a search finds."""

from collections.abc import Sequence

import msgspec
import numpy as np

from sketchstream.counts.counter import MetricCounter
from sketchstream.streams.sizes import MIB
from sketchstream_core.windows.calendar import Span
from sketchstream_core.windows.cells import HASHES, Cells, concatenate
from sketchstream_core.windows.distinct_values import DistinctValues
from sketchstream_core.windows.merging import merge_keys
from sketchstream_core.windows.reading import Hashes, bytes_in, read
from sketchstream_core.windows.texts import equals, starts_with

#: What one answer looks through: 10 to 40 ms of work.
SLICE_BYTES = 12 * MIB
#: Looking inside keys is done in Python, at about this many times the cost.
_CONTAINS_COST = 6


class KeySearch(msgspec.Struct, array_like=True, frozen=True):
    """Which keys are wanted. With nothing set, all are."""

    prefix: bytes = b""
    #: One more key that counts as having the prefix.
    also: bytes = b""
    #: In any letter case.
    contains: str = ""

    def among(self, cells: Cells) -> Cells:
        if self.prefix:
            keys = cells.keys
            found = starts_with(keys, self.prefix) | equals(keys, self.also)
            cells = cells.take(np.flatnonzero(found))
        if self.contains:
            part = self.contains.casefold()
            distinct = DistinctValues(cells.keys)
            found = distinct.meeting(lambda key: part in key.decode(errors="replace").casefold())
            cells = cells.take(np.flatnonzero(found))
        return cells


class PrefixedRequest(msgspec.Struct, array_like=True):
    """Asks for the union of the keys that a search finds, from a hash on."""

    metric: str
    search: KeySearch
    spans: list[Span]
    #: One cell for each pane, instead of one for them all.
    by_pane: bool
    from_hash: int = 0


class Prefixed(msgspec.Struct, array_like=True):
    """A part of a union of keys."""

    cells: bytes
    #: Where to go on from, unless every key has been looked at.
    next_hash: int | None
    #: Events that the key budget turned away, any of which may have had such a key.
    unkeyed: int


def next_slice(
    counter: MetricCounter,
    spans: Sequence[Span],
    search: KeySearch,
    from_hash: int,
    thinness: int = 1,
) -> Hashes:
    size = sum(bytes_in(counter.keyed.pane_stores[span.window], span) for span in spans)
    cost = size * max(thinness, _CONTAINS_COST if search.contains else 1)
    width = -(-HASHES // (cost // SLICE_BYTES + 1))
    return Hashes(from_hash, min(from_hash + width, HASHES))


def found_in(
    counter: MetricCounter, spans: Sequence[Span], search: KeySearch, hashes: Hashes
) -> Cells:
    pane_stores = counter.keyed.pane_stores
    parts = [part for span in spans for part in read(pane_stores[span.window], span, hashes)]
    return search.among(concatenate(parts))


def union_of(counter: MetricCounter, request: PrefixedRequest) -> Prefixed:
    hashes = next_slice(counter, request.spans, request.search, request.from_hash)
    cells = found_in(counter, request.spans, request.search, hashes)
    merged = merge_keys(counter.shape, cells, cells.panes * request.by_pane)
    next_hash = hashes.high if hashes.high < HASHES else None
    return Prefixed(merged.to_bytes(), next_hash, counter.extent.unkeyed)
