"""Remembering what a function of some text gave, in bounded memory."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from sketchstream_core.arrays import I64, U8, U64
from sketchstream_core.text_column import TextColumn
from sketchstream_core.windows.distinct_values import DistinctValues

T = TypeVar("T")

_ROOM_BYTES = 2**23
_ENTRY_BYTES = 150
_SLOTS = 2**17
_TEXT_BYTES = 2**21


class _Memo(dict[bytes, T], Generic[T]):
    def __init__(self, function: Callable[[bytes], T]) -> None:
        self._function = function
        self._used = 0

    def __missing__(self, text: bytes) -> T:
        self._used += len(text) + _ENTRY_BYTES
        if self._used > _ROOM_BYTES:
            self.clear()
            self._used = 0
        result = self[text] = self._function(text)
        return result


def remembered(function: Callable[[bytes], T]) -> Callable[[bytes], T]:
    """Unlike `functools.lru_cache`, it goes by size, as users' texts may be long."""
    return _Memo(function).__getitem__


class HashedColumn(NamedTuple):
    """A column, with each value's slot in a `ColumnMemo` and the tag that it is known by there."""

    column: TextColumn
    slots: I64
    tags: U64

    @staticmethod
    def of(column: TextColumn) -> "HashedColumn":
        first, second = column.hashes()
        return HashedColumn(column, first.view(np.int64) & (_SLOTS - 1), second | np.uint64(1))


class ColumnMemo:
    """A number for each value of a column. Only values that are new pass through Python."""

    def __init__(self, number: Callable[[bytes], int]) -> None:
        self._number = number
        self._tags = np.zeros(_SLOTS, np.uint64)
        self._numbers = np.zeros(_SLOTS, np.int64)

    def __call__(self, hashed: HashedColumn) -> I64:
        column, slots, tags = hashed
        numbers = self._numbers.take(slots)
        if len(new := np.flatnonzero(self._tags.take(slots) != tags)):
            numbers[new] = DistinctValues(column.take(new)).numbered(self._number)
            # Of the values that share a slot, one takes it.
            new = new[np.unique(slots[new], return_index=True)[1]]
            self._tags[slots[new]] = tags[new]
            self._numbers[slots[new]] = numbers[new]
        return numbers


class TextMemo:
    """A text for each value of a column, remembered as its span in a buffer that only grows."""

    def __init__(self, change: Callable[[bytes], bytes]) -> None:
        self._change = change
        self._forget()

    def _forget(self) -> None:
        self._span_of = ColumnMemo(self._stored)
        self._spans: dict[bytes, int] = {}
        self._data: U8 = np.empty(0, np.uint8)
        self._new: list[bytes] = []
        self._size = 0

    def __call__(self, hashed: HashedColumn) -> TextColumn:
        if self._size > _TEXT_BYTES:
            self._forget()
        spans = self._span_of(hashed)
        if self._new:
            added = np.frombuffer(b"".join(self._new), np.uint8)
            self._data = np.concatenate([self._data, added])
            self._new = []
        return TextColumn(self._data, spans >> 32, spans & (2**32 - 1))

    def _stored(self, value: bytes) -> int:
        text = self._change(value)
        if text not in self._spans:
            self._spans[text] = self._size << 32 | self._size + len(text)
            self._new.append(text)
            self._size += len(text)
        return self._spans[text]
