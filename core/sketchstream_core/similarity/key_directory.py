"""Which shards have each 32-bit key, in about five and a half bytes an entry.

A key's top byte chooses one of 256 open-addressed tables, so that none takes long to grow. An entry
is the rest of the key and then the shard's number, modulo 256.
"""

import numpy as np

from sketchstream_core.arrays import U32, I64Out, U32Out
from sketchstream_core.compiled import kernel, leaf

#: Shards whose numbers differ by this are not told apart.
DISTINCT_SHARDS = 256
_TABLES = 256
_FULLEST = 0.8
_GROWTH = 1.25


class KeyDirectory:
    """A set of pairs of a key and a shard. Nothing is ever taken out."""

    def __init__(self) -> None:
        self._tables = [np.zeros(0, np.uint32) for _ in range(_TABLES)]
        self._counts = [0] * _TABLES

    def __len__(self) -> int:
        return sum(self._counts)

    def add(self, keys: U32, shard: int) -> list[tuple[int, int]]:
        """Returns the shards that had these keys before, each after its key's place in `keys`.
        Those that are `shard` itself are left out."""
        order = np.argsort(keys)
        ordered = keys[order]
        # The entry 0 means none.
        entries = np.maximum(ordered << 8, 256) | np.uint32(shard % DISTINCT_SHARDS)
        indexes, starts = np.unique(ordered >> 24, return_index=True)
        bounds = [*starts.tolist(), len(keys)]
        others = np.zeros((len(keys), DISTINCT_SHARDS // 32), np.int64).reshape(-1)
        for at, index in enumerate(indexes.tolist()):
            some = entries[bounds[at] : bounds[at + 1]]
            self._reserve(index, len(some))
            self._counts[index] += _insert(self._tables[index], some, others, bounds[at])
        return [
            (int(order[word // 8]), 32 * (word % 8) + bit)
            for word in np.flatnonzero(others).tolist()
            for bit in _bits_of(int(others[word]))
        ]

    def _reserve(self, index: int, more: int) -> None:
        old = self._tables[index]
        needed = (self._counts[index] + more) / _FULLEST
        if needed > len(old):
            self._tables[index] = np.zeros(int(needed * _GROWTH) + 8, np.uint32)
            _insert(self._tables[index], old[old != 0], np.zeros(0, np.int64), 0)


def _bits_of(word: int) -> list[int]:
    return [bit for bit in range(word.bit_length()) if word >> bit & 1]


@leaf
def _home(entry: int, size: int) -> int:
    """Scrambled, since the keys that one shard owns have a remainder in common."""
    return (((entry >> 8) * 0x9E3779B1 & 0xFFFFFFFF) * size) >> 32


@kernel
def _insert(table: U32Out, entries: U32, others: I64Out, first: int) -> int:
    """Returns how many were new. `others`, unless it is empty, gets eight words of 32 bits for
    each entry from the `first`: a bit for each other shard that has its key."""
    added = 0
    for row in range(len(entries)):
        entry = int(np.int64(entries[row]))
        at = _home(entry, len(table))
        is_new = True
        while table[at]:
            held = int(np.int64(table[at]))
            if held == entry:
                is_new = False
            elif held >> 8 == entry >> 8 and len(others):
                others[8 * (first + row) + (held >> 5 & 7)] |= 1 << (held & 31)
            at = at + 1 if at + 1 < len(table) else 0
        if is_new:
            table[at] = entry
            added += 1
    return added
