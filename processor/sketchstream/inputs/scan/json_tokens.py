"""Where a JSON string, number or literal ends. A position of -1 means that it is malformed."""

import numpy as np

from sketchstream.inputs.scan import rows as cell
from sketchstream.inputs.scan.text import (
    BACKSLASH,
    DOT,
    LOWER_CASE_BIT,
    MINUS,
    PLUS,
    QUOTE,
    SPACE,
    ZERO,
    bytes_below,
    bytes_equal,
    hex_digit,
    is_digit,
    leading_digits,
    packed,
    peek,
    word_at,
)
from sketchstream_core.arrays import U8
from sketchstream_core.bits import trailing_zeros
from sketchstream_core.compiled import leaf

#: The kind of a value that leaves its cell empty.
NULL = -1
_NOT_A_NUMBER = -2

_LOWER_E, _LOWER_U, _LOWER_X = b"eux"
_SHORT_ESCAPES = np.array([byte in b'"\\/bfnrt' for byte in range(256)])
_TRUE, _FALSE, _NULL, _NAN, _INFINITY = map(packed, ("true", "false", "null", "NaN", "Infinity"))


@leaf
def string_end(data: U8, at: int, end: int) -> tuple[int, bool]:
    """The closing quote of the string whose text starts at `at`, and whether it has escapes."""
    escaped = False
    while at >= 0:
        word = word_at(data, at, end)
        special = bytes_equal(word, QUOTE) | bytes_equal(word, BACKSLASH) | bytes_below(word, SPACE)
        if not special:
            at += 8
            continue
        at += trailing_zeros(special) >> 3
        byte = peek(data, at, end)
        if byte == QUOTE:
            break
        escaped = True
        at = _escape_end(data, at + 1, end) if byte == BACKSLASH else -1
    return at, escaped


@leaf
def _escape_end(data: U8, at: int, end: int) -> int:
    letter = peek(data, at, end)
    if letter != _LOWER_U and letter != _LOWER_X:
        return at + 1 if letter >= 0 and _SHORT_ESCAPES[letter] else -1
    stop = at + (5 if letter == _LOWER_U else 3)
    for index in range(at + 1, stop):
        if hex_digit(peek(data, index, end)) < 0:
            return -1
    return stop


@leaf
def _digits_end(data: U8, at: int, end: int) -> int:
    stop = at
    count = 8
    while count == 8:
        count = leading_digits(word_at(data, stop, end))
        stop += count
    return stop if stop > at else -1


@leaf
def _number_end(data: U8, at: int, end: int) -> int:
    at = at + 1 if peek(data, at, end) == ZERO else _digits_end(data, at, end)
    if peek(data, at, end) == DOT:
        at = _digits_end(data, at + 1, end)
    if at >= 0 and peek(data, at, end) | LOWER_CASE_BIT == _LOWER_E:
        sign = peek(data, at + 1, end)
        at = _digits_end(data, at + (2 if sign in (PLUS, MINUS) else 1), end)
    return at


@leaf
def _literal_end(data: U8, at: int, end: int) -> tuple[int, int]:
    word = word_at(data, at, end)
    if word & np.uint64(2**32 - 1) == _TRUE:
        return at + 4, cell.BOOLEAN
    if word & np.uint64(2**40 - 1) == _FALSE:
        return at + 5, cell.BOOLEAN
    if word & np.uint64(2**32 - 1) == _NULL:
        return at + 4, NULL
    if word & np.uint64(2**24 - 1) == _NAN:
        return at + 3, _NOT_A_NUMBER
    if word_at(data, at + (peek(data, at, end) == MINUS), end) == _INFINITY:
        return at + 8 + (peek(data, at, end) == MINUS), _NOT_A_NUMBER
    return -1, NULL


@leaf
def scalar_end(data: U8, at: int, end: int) -> tuple[int, int, int, int]:
    """The span of a scalar's text, the position after the scalar, and its kind."""
    byte = peek(data, at, end)
    if byte == QUOTE:
        stop, escaped = string_end(data, at + 1, end)
        kind = cell.JSON_ESCAPED if escaped else cell.STRING
        return at + 1, stop, stop + (stop >= 0), kind
    first_digit = at + (byte == MINUS)
    if is_digit(peek(data, first_digit, end)):
        stop = _number_end(data, first_digit, end)
        kind = cell.BARE
    else:
        stop, kind = _literal_end(data, at, end)
    if kind == _NOT_A_NUMBER:
        return at, at, stop, cell.STRING
    return at, stop, stop, kind
