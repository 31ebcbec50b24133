"""All the cells of one window, in a key-value store, written at a cost that follows the change.

Positions are cut into ranges called leaves. A leaf is a short stack of stored parts, each smaller
than the one below: a change is pushed as a new part, and parts merge only once the newer ones
outweigh an older. Memory holds the list of leaves and the cells that are not yet written.
"""

import bisect
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sketchstream_core.arrays import U64
from sketchstream_core.windows.caching_store import CachingStore
from sketchstream_core.windows.cells import HASHES, STAMP_AT, Cells, Shape, concatenate
from sketchstream_core.windows.grouping import group
from sketchstream_core.windows.merging import merge, merge_groups

LEAF_BYTES = 256 * 1024
#: About as much as one step of writing merges at once.
STEP_WORDS = 256 * 1024
_MARKS = 64
#: A part this small is rewritten instead of getting a neighbour.
_SMALL_PART_BYTES = 1024
#: What any step costs, in the bytes that could have been merged in that time.
_STEP_COST = 32 * 1024
_END = HASHES**2
_CLEAN = HASHES - 1
_LEAF = struct.Struct("<II")


@dataclass(slots=True)
class _Leaf:
    first: int
    #: The stamp of the cells that have changed since changes were last taken.
    revision: int = 0
    #: No changed cell is in an earlier pane.
    changed_from: int = _CLEAN
    part_bytes: list[int] = field(default_factory=list)


class PaneStore:
    """The cells of every pane of one window.

    Generators yield the cost of each step. Anything may be called between two steps.
    """

    def __init__(self, shape: Shape, store: CachingStore, name: bytes) -> None:
        self._shape = shape
        self._store = store
        self._name = name
        prefix = name + b"/leaf/"
        self._leaves = {0: _Leaf(0)} if next(store.backing.scan(prefix), None) is None else {}
        for key, value in store.backing.scan(prefix):
            first = int.from_bytes(key[len(prefix) :])
            sizes = np.frombuffer(value, "<u4", offset=_LEAF.size).tolist()
            revision, changed_from = _LEAF.unpack_from(value)
            self._leaves[first] = _Leaf(first, revision, changed_from, sizes)
        self._firsts = list(self._leaves)
        leaves = self._leaves.values()
        self._changed = {leaf.first: leaf for leaf in leaves if leaf.changed_from != _CLEAN}
        self.stored_bytes = sum(sum(leaf.part_bytes) for leaf in leaves)
        # Cells pass through all three, so that new ones cannot hold up those being written.
        self._added: list[Cells] = []
        self._queued: list[Cells] = []
        self._merged: list[Cells] = []
        #: What has been added since writing last began, in the unit of a step's cost.
        self.backlog = 0

    def add(self, cells: Cells) -> None:
        if cells.size:
            self._added.append(cells)
            self.backlog += _STEP_COST + cells.nbytes

    @property
    def unwritten(self) -> list[Cells]:
        return [*self._merged, *self._queued, *self._added]

    def has_changes(self, before_pane: int) -> bool:
        """Whether an earlier pane holds a change, written or not, that has not been taken."""
        unwritten = (cells.positions.item(0) >> 32 for cells in self.unwritten)
        return any(pane < before_pane for pane in unwritten) or bool(
            self.changed_leaves(before_pane)
        )

    def write(self) -> Iterator[int]:
        """Begin to put into the store all that has been added."""
        self._queued += self._added
        self._added = []
        self.backlog = 0
        return self.finish_writing()

    def finish_writing(self) -> Iterator[int]:
        while self._merged or self._queued:
            yield _STEP_COST + (self._write_leaf() if self._merged else self._merge_queued())

    def changed_leaves(self, before_pane: int) -> list[int]:
        return sorted(at for at, leaf in self._changed.items() if leaf.changed_from < before_pane)

    def take_changes(self, first: int) -> tuple[Cells, int]:
        """A leaf's cells that were written since this was last called, whole; and the cost."""
        leaf = self._leaves[first]
        cells = concatenate(self._parts(leaf, keep=False))
        keys = cells.keys
        groups = group(cells.positions, keys)
        groups = groups.take(groups.sums(cells.stamps == leaf.revision) > 0)
        self.forget_changes(first)
        return merge_groups(self._shape, cells, keys, groups), _STEP_COST + cells.nbytes

    def forget_changes(self, first: int) -> int:
        leaf = self._leaves[first]
        self._changed.pop(first, None)
        leaf.revision = leaf.revision + 1
        leaf.changed_from = _CLEAN
        self._save(leaf)
        return _STEP_COST // 16

    def drop(self, before_pane: int) -> Iterator[int]:
        """Delete the leaves that lie wholly before a pane. No cell may be added there again."""
        firsts = self._firsts
        while len(firsts) > 1 and firsts[1] <= before_pane << 32 and firsts[0] not in self._changed:
            leaf = self._leaves.pop(self._firsts.pop(0))
            self._pop_parts(leaf, 0)
            self._store.backing.delete(self._key(b"leaf", leaf))
            yield _STEP_COST // 16

    def leaves(self, start: int, end: int) -> Iterator[tuple[int, int, int]]:
        """The first position, end and bytes of each leaf that reaches into panes [start, end)."""
        firsts = self._firsts
        for index in range(self._index_of(start << 32), bisect.bisect_left(firsts, end << 32)):
            following = firsts[index + 1] if index + 1 < len(firsts) else _END
            yield firsts[index], following, sum(self._leaves[firsts[index]].part_bytes)

    def read(self, first: int, *, keep: bool = True) -> list[Cells]:
        """A leaf's parts, not merged. `keep` holds them in memory for the next reader."""
        return self._parts(self._leaves[first], keep=keep)

    def _merge_queued(self) -> int:
        marks = np.sort(np.concatenate([_marks(cells) for cells in self._queued]))
        end = marks.item(_MARKS - 1) + 1 if len(marks) >= _MARKS else _END
        cuts = [(cells, cells.row_of(end)) for cells in self._queued]
        taken = [cells.rows(0, cut) for cells, cut in cuts]
        self._queued = [cells.rows(cut, cells.size) for cells, cut in cuts if cut < cells.size]
        self._merged = [merge(self._shape, taken)]
        return sum(cells.nbytes for cells in taken)

    def _write_leaf(self) -> int:
        cells = self._merged[0]
        index = self._index_of(cells.positions.item(0))
        leaf = self._leaves[self._firsts[index]]
        cut = cells.row_of(self._firsts[index + 1] if index + 1 < len(self._firsts) else _END)
        change = cells.rows(0, cut)
        self._merged = [cells.rows(cut, cells.size)] if cut < cells.size else []
        # Merging made these words, so nothing else holds them yet.
        change.words[change.offsets[:-1] + STAMP_AT] = leaf.revision
        leaf.changed_from = min(leaf.changed_from, change.positions.item(0) >> 32)
        slot = _slot_to_merge_from(leaf.part_bytes, change.nbytes)
        if slot < len(leaf.part_bytes):
            change = merge(self._shape, [*self._parts(leaf, slot, keep=False), change])
            self._pop_parts(leaf, slot)
        if slot == 0 and change.nbytes > LEAF_BYTES:
            self._split(leaf, change.pieces(LEAF_BYTES))
        else:
            self._push_part(leaf, change)
        return change.nbytes

    def _split(self, leaf: _Leaf, pieces: list[Cells]) -> None:
        for index, piece in enumerate(pieces):
            if index:
                leaf = _Leaf(piece.positions.item(0), leaf.revision)
                self._leaves[leaf.first] = leaf
                bisect.insort(self._firsts, leaf.first)
            leaf.changed_from = int(piece.panes[piece.stamps == leaf.revision].min(initial=_CLEAN))
            self._push_part(leaf, piece)

    def _push_part(self, leaf: _Leaf, cells: Cells) -> None:
        self._store.put(self._key(b"part", leaf, len(leaf.part_bytes)), cells)
        leaf.part_bytes.append(cells.nbytes)
        self.stored_bytes += cells.nbytes
        self._changed[leaf.first] = leaf
        if leaf.changed_from == _CLEAN:
            del self._changed[leaf.first]
        self._save(leaf)

    def _pop_parts(self, leaf: _Leaf, slot: int) -> None:
        while len(leaf.part_bytes) > slot:
            self.stored_bytes -= leaf.part_bytes.pop()
            self._store.delete(self._key(b"part", leaf, len(leaf.part_bytes)))

    def _parts(self, leaf: _Leaf, slot: int = 0, *, keep: bool) -> list[Cells]:
        slots = range(slot, len(leaf.part_bytes))
        return [self._store.get(self._key(b"part", leaf, each), keep=keep) for each in slots]

    def _save(self, leaf: _Leaf) -> None:
        sizes = struct.pack(f"<{len(leaf.part_bytes)}I", *leaf.part_bytes)
        value = _LEAF.pack(leaf.revision, leaf.changed_from) + sizes
        self._store.backing.put(self._key(b"leaf", leaf), value)

    def _key(self, kind: bytes, leaf: _Leaf, *slot: int) -> bytes:
        return b"%s/%s/%s%s" % (self._name, kind, leaf.first.to_bytes(8), bytes(slot))

    def _index_of(self, position: int) -> int:
        return max(bisect.bisect_right(self._firsts, position) - 1, 0)


def _marks(cells: Cells) -> U64:
    """The positions that cut the first step's worth of cells into equal shares."""
    shares = np.arange(1, _MARKS + 1, dtype=np.uint32) * (STEP_WORDS // _MARKS)
    rows = cells.offsets.searchsorted(cells.offsets[0] + shares)
    marks: U64 = cells.positions[rows[rows <= cells.size] - 1]
    return marks


def _slot_to_merge_from(part_bytes: list[int], change_bytes: int) -> int:
    """The lowest part that all above it outweigh, or one past the top."""
    above = sum(part_bytes) + change_bytes
    for slot, size in enumerate(part_bytes):
        above -= size
        if size <= max(above, _SMALL_PART_BYTES):
            return slot
    return len(part_bytes)
