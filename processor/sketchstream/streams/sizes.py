"""Units of size, and cutting a list to fit one."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

MIB = 2**20


def cut_by_bytes(items: Iterable[T], size_of: Callable[[T], int], limit: int) -> Iterator[list[T]]:
    """The items in order, in lists of at most `limit` bytes. A larger item is alone in its list."""
    part: list[T] = []
    size = 0
    for item in items:
        item_size = size_of(item)
        if part and size + item_size > limit:
            yield part
            part = []
            size = 0
        part.append(item)
        size += item_size
    if part:
        yield part


def every(steps: Iterator[None], count: int = 1000) -> Iterator[None]:
    """Takes all the small steps, and yields once for each `count` of them."""
    return itertools.islice(steps, count - 1, None, count)
