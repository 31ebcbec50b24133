"""A generation as its differences from an earlier one, the *base*, which was sent whole.

New pages take their share from all the others, so every rank moves with each. A patched generation
therefore scales the base's ranks by one factor, and holds only the rows that are then still off.
Each shard's part is patched or whole by itself.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sketchstream.ranks.generations import BLOCKS, PATCHES, GenerationId, Patching
from sketchstream.ranks.tables import (
    BLOCK_ROWS,
    LAST_KEY,
    RankTable,
    Rows,
    block_covering,
    decode_rows,
    key_bytes,
    places_in,
)
from sketchstream.streams.contract import Store
from sketchstream_core.arrays import I64, Bool

#: The solver's share of the tolerance. With more, its own noise would move most rows.
_SOLVER_SHARE = 0.1
_FINEST_TOLERANCE = 1e-11
#: In a patch, the standing of a page that has left the graph.
_GONE = 255

#: A stored value's name within its generation, and the value.
Part = tuple[bytes, bytes]


class Base(NamedTuple):
    """A shard's last whole generation, without its URLs."""

    id: GenerationId
    #: In order of key.
    rows: Rows
    #: The rows of all the patches of it so far.
    patched: int = 0


class ShardPlan(NamedTuple):
    """What to send to a shard, and the base that it then has."""

    parts: Iterator[Part]
    base: Base | None
    patching: Patching | None = None


def split_tolerance(tolerance: float) -> tuple[float, float]:
    """The error that the solver may leave, and the error of the rows that are not sent."""
    solving = max(_SOLVER_SHARE * tolerance, _FINEST_TOLERANCE)
    return solving, max(tolerance - solving, 0.0)


def plan_for(
    generation: GenerationId,
    rows: Rows,
    urls_at: Callable[[I64], list[bytes]],
    base: Base | None,
    tolerance: float,
) -> ShardPlan:
    """`rows` are in order of key. No rank that is served is off from its row by more than
    the second part of `split_tolerance`, as a share of itself."""
    if base is not None:
        places = places_in(base.rows["key"], rows["key"])
        scale, moved = _compare(base.rows, rows, places, tolerance)
        gone = base.rows[places_in(rows["key"], base.rows["key"]) < 0]
        gone["standing"] = _GONE
        size = int(np.count_nonzero(moved)) + len(gone)
        # Patches grow as the base ages. Once they have cost as much as a new one, it is sent.
        if 2 * size <= len(rows) and base.patched + size <= len(rows):
            changed = np.flatnonzero(moved)
            new_urls = iter(urls_at(changed[places[changed] < 0]))
            urls = [next(new_urls) if place < 0 else b"" for place in places[changed].tolist()]
            patch = RankTable(np.concatenate([rows[changed], gone]), urls + [b""] * len(gone))
            base = base._replace(patched=base.patched + size)
            return ShardPlan(_patches(patch, base), base, Patching(base.id, scale, base.patched))
    return ShardPlan(
        _blocks(rows, urls_at), Base(generation, rows) if _is_patchable(rows) else None
    )


def _is_patchable(rows: Rows) -> bool:
    """A single block costs next to nothing whole, and is then exact."""
    return len(rows) > BLOCK_ROWS


def _compare(old: Rows, new: Rows, places: I64, tolerance: float) -> tuple[float, Bool]:
    """The factor for the old ranks, and which of the new rows must be sent."""
    old = old[places]
    stays = (places >= 0) & (old["standing"] == new["standing"])
    for score in ("hub", "authority"):
        stays &= np.isclose(old[score], new[score], 0, tolerance, equal_nan=True)
    comparable = stays & (old["rank"] > 0) & (new["rank"] > 0)
    if not comparable.any():
        return 1.0, np.ones(len(new), np.bool_)
    scale = np.median(new["rank"][comparable] / old["rank"][comparable])
    # Half of the allowance, since the factor then moves by as much to keep the ranks' sum.
    _, allowance = split_tolerance(tolerance)
    stays &= np.isclose(scale * old["rank"], new["rank"], allowance / (2 + allowance), 0)
    total = old["rank"][stays].sum()
    return float(new["rank"][stays].sum() / total) if total else 1.0, ~stays


def _blocks(rows: Rows, urls_at: Callable[[I64], list[bytes]]) -> Iterator[Part]:
    for first in range(0, len(rows), BLOCK_ROWS):
        places = np.arange(first, min(first + BLOCK_ROWS, len(rows)))
        last = int(rows["key"][places[-1]]) if first + BLOCK_ROWS < len(rows) else LAST_KEY
        yield BLOCKS + key_bytes(last), RankTable(rows[places], urls_at(places)).encode()


def _patches(patch: RankTable, base: Base) -> Iterator[Part]:
    """One for each block of the base that has a row to change."""
    lasts = np.append(base.rows["key"][BLOCK_ROWS - 1 : -1 : BLOCK_ROWS], np.uint64(LAST_KEY))
    order = np.argsort(patch.rows["key"])
    ends = np.searchsorted(patch.rows["key"][order], lasts, side="right")
    for last, places in zip(lasts.tolist(), np.split(order, ends[:-1]), strict=True):
        if len(places):
            yield PATCHES + key_bytes(last), patch.take(places).encode()


class StoredBlock(NamedTuple):
    """A block of a generation, as the store has it."""

    #: The last key that it covers.
    last: int
    encoded: bytes
    scale: float = 1.0
    patch: bytes | None = None

    def rows(self) -> Rows:
        """Its numbers alone, which cost next to nothing."""
        return self._patched()[0]

    def table(self) -> RankTable:
        rows, origins = self._patched()
        urls = RankTable.decode(self.encoded).urls
        if self.patch:
            urls += RankTable.decode(self.patch).urls
            urls = [urls[origin] for origin in origins.tolist()]
        return RankTable(rows, urls)

    def _patched(self) -> tuple[Rows, I64]:
        """Also where each row's URL is, among those of the block and then those of the patch."""
        rows = decode_rows(self.encoded)
        if self.scale != 1:
            rows = rows.copy()
            rows["rank"] *= self.scale
        if not self.patch:
            return rows, np.arange(len(rows))
        patch = decode_rows(self.patch)
        places = places_in(rows["key"], patch["key"])
        rows = np.concatenate([rows, patch])
        rows[places[places >= 0]] = patch[places >= 0]
        is_live = rows["standing"] != _GONE
        is_live[len(rows) - len(patch) :] &= places < 0
        origins = np.flatnonzero(is_live)
        origins = origins[np.argsort(rows["key"][origins])]
        return rows[origins], origins


class StoredGeneration(NamedTuple):
    """One shard's part of a generation, read through its patches."""

    store: Store
    id: GenerationId
    patching: Patching | None

    def block_covering(self, key: int) -> StoredBlock:
        if not self.patching:
            return StoredBlock(*block_covering(self.store, self.id.prefix + BLOCKS, key))
        last, encoded = block_covering(self.store, self.patching.base.prefix + BLOCKS, key)
        patch = self.store.get(self.id.prefix + PATCHES + key_bytes(last))
        return StoredBlock(last, encoded, self.patching.scale, patch)

    def blocks_from(self, key: int) -> Iterator[StoredBlock]:
        while key <= LAST_KEY:
            block = self.block_covering(key)
            yield block
            key = block.last + 1
