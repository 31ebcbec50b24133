"""Python values to hashes, spelt as Apache DataSketches spells them."""

import operator
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sketchstream_core.arrays import U64
from sketchstream_core.text_column import TextColumn

Values = Iterable[str | bytes | int] | NDArray[np.integer[Any]]

_BATCH = 1 << 16


def hash_batches(values: Values) -> Iterator[tuple[U64, U64]]:
    """Both halves of each value's hash, a bounded batch at a time. Empty strings are left out."""
    if isinstance(values, str | bytes | bytearray):
        raise TypeError("expected a batch of values, not one string: put it in a list")
    if isinstance(values, np.ndarray) and values.dtype.kind in "iu":
        numbers = values.ravel()
        for start in range(0, len(numbers), _BATCH):
            words = numbers[start : start + _BATCH].astype("<u8")
            lengths = np.full(len(words), 8, np.int64)
            yield TextColumn.from_lengths(words.view(np.uint8), lengths).hashes()
        return
    remaining = iter(values)
    while batch := list(islice(remaining, _BATCH)):
        column = TextColumn.of([v.encode() if isinstance(v, str) else _spelt(v) for v in batch])
        yield column.take(column.present).hashes()


def _spelt(value: Any) -> bytes:
    if isinstance(value, bytes):
        return value
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"can count str, bytes and int, not {type(value).__name__}") from None
    if not -(1 << 63) <= number < 1 << 64:
        raise ValueError(f"{number} does not fit in 64 bits: count it as a string")
    return (number % (1 << 64)).to_bytes(8, "little")
