"""Remembering what a function of some text gave, in bounded memory."""

from collections.abc import Callable
from typing import Generic, TypeVar

from sketchstream.streams.sizes import MIB

T = TypeVar("T")

_ROOM_BYTES = 8 * MIB
_ENTRY_BYTES = 150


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
