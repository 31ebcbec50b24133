"""Which keys have been admitted, in two bytes a key: a Bloom filter with a cap on its members."""

import numpy as np

from sketchstream_core.arrays import U64, Bool, BoolOut, U64Out
from sketchstream_core.compiled import kernel
from sketchstream_core.murmur import mix64


class KeyFilter:
    """A capped set of keys. A member is always admitted; once it is full, so are under 1% more."""

    def __init__(self, capacity: int) -> None:
        self._words = np.zeros(max(capacity // 4, 4096), np.uint64)
        self._capacity = capacity
        self.size = 0

    @property
    def full(self) -> bool:
        return self.size >= self._capacity

    def admit(self, hashes: U64) -> Bool:
        """Which of these 32-bit hashes are known, or have found room."""
        return self._check(hashes, self._capacity - self.size)

    def restore(self, hashes: U64) -> None:
        """Take keys that were admitted before, whatever the capacity is now."""
        self._check(hashes, len(hashes))

    def knows(self, hashes: U64) -> Bool:
        return self._check(hashes, 0)

    def _check(self, hashes: U64, room: int) -> Bool:
        admitted = np.empty(len(hashes), np.bool_)
        self.size += _admit(self._words, hashes, room, admitted)
        return admitted


@kernel
def _admit(words: U64Out, hashes: U64, room: int, admitted: BoolOut) -> int:
    added = 0
    for row in range(len(hashes)):
        # The word follows the hash, so that sorted cells walk the filter in order.
        at = (hashes[row] * np.uint64(len(words))) >> np.uint64(32)
        mixed = mix64(hashes[row])
        bits = np.uint64(0)
        for probe in range(5):
            bits |= np.uint64(1) << ((mixed >> np.uint64(6 * probe)) & np.uint64(63))
        if words[at] & bits != bits and added < room:
            words[at] |= bits
            added += 1
        admitted[row] = words[at] & bits == bits
    return added
