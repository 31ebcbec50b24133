"""Reading varints and writing JSON inside kernels. The caller makes sure of room in `out`."""

import numpy as np

from sketchstream.inputs.scan.text import MINUS, ZERO, peek, word_at
from sketchstream_core.arrays import U8, U8Out
from sketchstream_core.bits import store_u64
from sketchstream_core.compiled import leaf, routine

_POWERS = np.array([10**power for power in range(1, 20)], np.uint64)
_DIGIT_PAIRS = np.frombuffer(b"".join(b"%02d" % number for number in range(100)), np.uint8)


@leaf
def varint(data: U8, at: int, end: int) -> tuple[np.uint64, int]:
    """A value and the position after it, which is past `end` if it is malformed."""
    value = np.uint64(0)
    for shift in range(0, 70, 7):
        byte = peek(data, at, end)
        if byte < 0:
            break
        value |= np.uint64(byte & 0x7F) << np.uint64(shift)
        at += 1
        if byte < 0x80:
            return value, at
    return np.uint64(0), end + 1


@leaf
def write_byte(out: U8Out, at: int, byte: int) -> int:
    out[np.uint64(at)] = byte
    return at + 1


@leaf
def write_span(out: U8Out, at: int, data: U8, start: int, end: int) -> int:
    """It may overwrite seven bytes more."""
    for index in range(start, end, 8):
        store_u64(out, at + index - start, word_at(data, index, end))
    return at + end - start


@routine
def write_integer(out: U8Out, at: int, size: np.uint64, negative: bool) -> int:
    if negative:
        at = write_byte(out, at, MINUS)
    length = 1
    while length < 20 and size >= _POWERS[np.uint64(length - 1)]:
        length += 1
    place = at + length
    while place > at + 1:
        place -= 2
        pair = np.uint64(2) * (size % np.uint64(100))
        out[np.uint64(place)] = _DIGIT_PAIRS[pair]
        out[np.uint64(place + 1)] = _DIGIT_PAIRS[pair + np.uint64(1)]
        size //= np.uint64(100)
    if place > at:
        out[np.uint64(at)] = np.uint64(ZERO) + size
    return at + length
