"""Reading bytes inside kernels. Each function stays below the `end` that it is given."""

import numpy as np

from sketchstream_core.arrays import U8
from sketchstream_core.bits import load_u64, trailing_zeros
from sketchstream_core.compiled import leaf

TAB, NEWLINE, RETURN, SPACE, QUOTE, HASH, PLUS, COMMA, MINUS, DOT, SLASH = b'\t\n\r "#+,-./'
ZERO, COLON, OPEN_ARRAY, BACKSLASH, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT = b"0:[\\]{}"
LOWER_CASE_BIT = 0x20
_LOWER_A = ord("a")

LOW_BITS = np.uint64(0x0101010101010101)
HIGH_BITS = np.uint64(0x8080808080808080)


@leaf
def peek(data: U8, at: int, end: int) -> int:
    """The byte at a position, or -1 past the end."""
    return np.int64(data[np.uint64(at)]) if at < end else -1  # type: ignore[return-value]


@leaf
def word_at(data: U8, at: int, end: int) -> np.uint64:
    """The next eight bytes, with zeros in place of any past the end."""
    if at + 8 <= end:
        return load_u64(data, at)
    if at >= end:
        return np.uint64(0)
    if at + 8 <= len(data):
        return load_u64(data, at) & ((np.uint64(1) << np.uint64(8 * (end - at))) - np.uint64(1))
    word = np.uint64(0)
    for index in range(end - at):
        word |= np.uint64(data[np.uint64(at + index)]) << np.uint64(8 * index)
    return word


@leaf
def bytes_below(word: np.uint64, limit: int) -> np.uint64:
    """A mask whose lowest set bit lies in the first byte under `limit`; zero if there is none."""
    return (word - LOW_BITS * np.uint64(limit)) & ~word & HIGH_BITS


@leaf
def bytes_equal(word: np.uint64, byte: int) -> np.uint64:
    return bytes_below(word ^ (LOW_BITS * np.uint64(byte)), 1)


@leaf
def lower_case(word: np.uint64) -> np.uint64:
    """Eight bytes with A to Z folded."""
    ascii_bits = word & ~HIGH_BITS
    from_a = ascii_bits + LOW_BITS * np.uint64(0x80 - 0x41)
    past_z = ascii_bits + LOW_BITS * np.uint64(0x80 - 0x5B)
    return word | ((from_a & ~past_z & ~word & HIGH_BITS) >> np.uint64(2))


@leaf
def find(data: U8, at: int, end: int, byte: int) -> int:
    """The next position of a byte other than NUL, or `end`."""
    while at < end:
        found = bytes_equal(word_at(data, at, end), byte)
        if found:
            return at + (trailing_zeros(found) >> 3)
        at += 8
    return end


@leaf
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@leaf
def leading_digits(word: np.uint64) -> int:
    """How many of eight bytes, from the first on, are decimal digits."""
    values = word ^ (LOW_BITS * np.uint64(ZERO))
    others = (values + LOW_BITS * np.uint64(0x80 - 10) | values) & HIGH_BITS
    return trailing_zeros(others) >> 3 if others else 8


@leaf
def hex_digit(byte: int) -> int:
    """The value of a hexadecimal digit, or -1."""
    if is_digit(byte):
        return byte - ZERO
    letter = (byte | LOWER_CASE_BIT) - _LOWER_A
    return letter + 10 if 0 <= letter < 6 else -1


@leaf
def digits(data: U8, at: int, end: int) -> tuple[int, int]:
    """The value of a run of decimal digits, and where it stops. The caller bounds its length."""
    value = 0
    while is_digit(peek(data, at, end)):
        value = value * 10 + peek(data, at, end) - ZERO
        at += 1
    return value, at


@leaf
def skip_blanks(data: U8, at: int, end: int) -> int:
    """The first position that holds no space, tab or line break."""
    while True:
        byte = peek(data, at, end)
        if byte > SPACE or (byte != SPACE and byte != NEWLINE and byte != RETURN and byte != TAB):
            return at
        at += 1


@leaf
def skip_padding(data: U8, at: int, end: int, delimiter: int) -> int:
    """The first position that holds the delimiter, or no space, tab or carriage return."""
    while True:
        byte = peek(data, at, end)
        if byte == delimiter or (byte != SPACE and byte != RETURN and byte != TAB):
            return at
        at += 1


@leaf
def trim_end(data: U8, start: int, end: int) -> int:
    """Where a span ends without its trailing spaces and carriage returns."""
    while end > start and (peek(data, end - 1, end) == SPACE or peek(data, end - 1, end) == RETURN):
        end -= 1
    return end


def packed(text: str) -> np.uint64:
    """What `word_at` gives for the first eight bytes of a text."""
    return np.uint64(int.from_bytes(text.encode()[:8], "little"))
