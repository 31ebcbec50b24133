"""Finds the candidates for a code, in about 280 bytes an item at 20 bands."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchstream_core.arrays import U32
from sketchstream_core.similarity import buckets
from sketchstream_core.similarity.banding import DIGEST_WORDS
from sketchstream_core.similarity.buckets import BUCKET_SIZE, LABEL_WORDS, SLOT_BITS

_LABEL_BYTES = 4 * LABEL_WORDS
_FREE = bytes(_LABEL_BYTES)
_ENTRIES_A_CHAIN = 2
#: Slots that the table is grown for at a time.
_GROWTH = 64
#: A block this large has a mapping of its own: it takes no memory until it is used, and grows
#: without being copied or leaving a hole in the heap.
_FIRST_WORDS = 33 * 2**20 // 4


class BandIndex:
    """Holds codes under 16-byte labels, which are not all zero. Each takes a numbered slot.

    The work for one code is bounded by `BUCKET_SIZE`, however many items are alike.
    """

    def __init__(self, bands: int, tolerance: int) -> None:
        self._bands = bands
        self._tolerance = tolerance
        self._row_words = LABEL_WORDS + bands + DIGEST_WORDS
        self._width = self._row_words + bands
        self._cells = np.zeros(_FIRST_WORDS, np.uint32)
        self._heads = np.zeros(_FIRST_WORDS, np.uint32)
        self._seen = np.zeros(0, np.uint8)
        self._found = np.empty(bands * BUCKET_SIZE, np.int64)
        self._chains = 1
        self._room = 0
        # Slot 0 stays unused, so that it can mean "none".
        self._end = 1
        self._free: list[int] = []
        self._grow()

    def __len__(self) -> int:
        return self._end - 1 - len(self._free)

    def add(self, label: bytes, code: bytes) -> int:
        slot = self._free.pop() if self._free else self._new_slot()
        self._fill(slot, label + code)
        return slot

    def remove(self, slot: int) -> None:
        buckets.unlink(self._cells, self._heads, self._chains, self._bands, slot)
        self._cells[slot * self._width : (slot + 1) * self._width] = 0
        self._free.append(slot)

    def code(self, slot: int) -> bytes:
        first = slot * self._width
        return self._cells[first + LABEL_WORDS : first + self._row_words].tobytes()

    def label(self, slot: int) -> bytes | None:
        """None for a slot that is free."""
        label = self._rows()[slot : slot + 1, :LABEL_WORDS].tobytes()
        return label if label and label != _FREE else None

    def band_keys(self, first: int, count: int) -> U32 | None:
        """A row for each slot in a range that is in use. None past the last slot."""
        rows = self._rows()[first : first + count]
        in_use = rows[:, :LABEL_WORDS].any(axis=1)
        return rows[in_use, LABEL_WORDS : LABEL_WORDS + self._bands] if len(rows) else None

    def candidates(self, code: bytes, limit: int) -> list[bytes]:
        """The labels of up to `limit` items that share a band with the code, likeliest first."""
        words = np.frombuffer(code, np.uint32)
        if len(words) != self._bands + DIGEST_WORDS:
            raise ValueError("the code was made with another number of bands")
        count = buckets.gather(
            self._cells, self._heads, self._chains, words, self._tolerance, self._seen, self._found
        )
        if not count:
            return []
        slots = np.sort(self._found[:count])[:limit] & (2**SLOT_BITS - 1)
        labels = self._rows()[slots, :LABEL_WORDS].tobytes()
        return [labels[at : at + _LABEL_BYTES] for at in range(0, len(labels), _LABEL_BYTES)]

    def dump(self, first: int, end: int) -> bytes:
        """The slots in a range, free ones too."""
        return self._rows()[first:end, : self._row_words].tobytes()

    def load(self, dumped: bytes) -> None:
        """Append slots. Loading every dump in order, from slot 1, restores the index."""
        size = 4 * self._row_words
        for at in range(0, len(dumped), size):
            slot = self._new_slot()
            row = dumped[at : at + size]
            if row.startswith(_FREE):
                self._free.append(slot)
            else:
                self._fill(slot, row)

    def _rows(self) -> U32:
        return self._cells[: self._end * self._width].reshape(-1, self._width)

    def _fill(self, slot: int, row: bytes) -> None:
        first = slot * self._width
        self._cells[first : first + self._row_words] = np.frombuffer(row, np.uint32)
        buckets.link(self._cells, self._heads, self._chains, self._bands, slot)

    def _new_slot(self) -> int:
        if self._end == self._room:
            self._grow()
        self._end += 1
        return self._end - 1

    def _grow(self) -> None:
        self._room += _GROWTH
        if self._room * self._width >= 2**32:
            raise OverflowError(f"one index holds at most {self._end:,} items")
        wanted = self._room * self._bands // _ENTRIES_A_CHAIN
        _reserve(self._cells, self._room * self._width)
        _reserve(self._seen, self._room)
        _reserve(self._heads, wanted)
        buckets.split(self._cells, self._heads, self._chains, self._bands, wanted)
        self._chains = wanted


def _reserve(array: NDArray[Any], size: int) -> None:
    if size > len(array):
        array.resize(size + size // 64, refcheck=False)
