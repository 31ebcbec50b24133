"""Numbers names from 0 in the order first seen, at about 25 bytes a name beside its text."""

import numpy as np

from sketchstream_core.arrays import I32, I64, U64, I32Out, U64Out
from sketchstream_core.compiled import kernel
from sketchstream_core.graph.growing import with_room
from sketchstream_core.text_column import TextColumn


class Names:
    """A name is known by its key, a 64-bit hash: two with the same key count as one."""

    def __init__(self) -> None:
        self.count = 0
        self._keys = np.zeros(0, np.uint64)
        self._bounds = np.zeros(1, np.int64)
        self._text = np.zeros(0, np.uint8)
        #: An open-addressed table of each name's number plus one.
        self._slots = np.zeros(16, np.int32)

    @property
    def keys(self) -> U64:
        return self._keys[: self.count]

    @property
    def texts(self) -> TextColumn:
        return TextColumn(self._text, self._bounds[: self.count], self._bounds[1 : self.count + 1])

    def number(self, names: TextColumn) -> I32:
        """Each name's number, new ones being added."""
        self._reserve(self.count + names.size)
        numbers = np.empty(names.size, np.int32)
        new_rows = np.empty(names.size, np.int32)
        added = _insert(names.hashes()[0], self.count, self._keys, self._slots, numbers, new_rows)
        self._append(names.take(new_rows[:added].astype(np.int64)).packed())
        return numbers

    def _append(self, new: TextColumn) -> None:
        used = int(self._bounds[self.count])
        self._text = with_room(self._text, used + len(new.data))
        self._text[used : used + len(new.data)] = new.data
        ends: I64 = used + new.ends
        self._bounds[self.count + 1 : self.count + 1 + new.size] = ends
        self.count += new.size

    def _reserve(self, count: int) -> None:
        self._keys = with_room(self._keys, count)
        self._bounds = with_room(self._bounds, count + 1)
        if 3 * count > 2 * len(self._slots):
            self._slots = np.zeros(1 << (2 * count).bit_length(), np.int32)
            unused = np.empty(self.count, np.int32)
            _insert(self.keys, 0, self._keys, self._slots, unused, unused)


@kernel
def _insert(
    wanted: U64, count: int, keys: U64Out, slots: I32Out, numbers: I32Out, new_rows: I32Out
) -> int:
    mask = np.uint64(len(slots) - 1)
    added = 0
    for row in range(len(wanted)):
        key = wanted[row]
        slot = key & mask
        while slots[slot] and keys[np.uint32(slots[slot] - 1)] != key:
            slot = (slot + np.uint64(1)) & mask
        if not slots[slot]:
            keys[count + added] = key
            new_rows[added] = row
            added += 1
            slots[slot] = count + added
        numbers[row] = slots[slot] - 1
    return added
