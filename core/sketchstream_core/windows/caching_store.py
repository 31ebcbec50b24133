"""Cells in a key-value store, with those that queries read most recently kept in memory."""

from collections import OrderedDict
from collections.abc import Iterator
from typing import Protocol

from sketchstream_core.windows.cells import Cells

#: What the arrays of a cached entry take beyond their contents.
_ENTRY_BYTES = 1024


class KeyValues(Protocol):
    """A store of bytes by key."""

    def get(self, key: bytes) -> bytes | None: ...

    def put(self, key: bytes, value: bytes) -> None: ...

    def delete(self, key: bytes) -> None: ...

    def scan(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        """In key order."""


class CachingStore:
    """A store of cells by key, with a cache in front."""

    def __init__(self, store: KeyValues, cache_bytes: int) -> None:
        self.backing = store
        self._room = cache_bytes
        self._cache: OrderedDict[bytes, Cells] = OrderedDict()

    def get(self, key: bytes, *, keep: bool) -> Cells:
        if (cells := self._cache.get(key)) is not None:
            self._cache.move_to_end(key)
            return cells
        if (stored := self.backing.get(key)) is None:
            raise LookupError(f"the stored counts are damaged: {key!r} is missing")
        cells = Cells.from_bytes(stored)
        if keep:
            self._cache[key] = cells
            self._room -= cells.nbytes + _ENTRY_BYTES
            while self._room < 0:
                self._evict(next(iter(self._cache)))
        return cells

    def put(self, key: bytes, cells: Cells) -> None:
        self._evict(key)
        self.backing.put(key, cells.to_bytes())

    def delete(self, key: bytes) -> None:
        self._evict(key)
        self.backing.delete(key)

    def _evict(self, key: bytes) -> None:
        if (cells := self._cache.pop(key, None)) is not None:
            self._room += cells.nbytes + _ENTRY_BYTES
