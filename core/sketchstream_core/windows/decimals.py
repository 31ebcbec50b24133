"""Decimal text as fixed-point numbers, whose sums are exact and so do not depend on order."""

from typing import NamedTuple

import numpy as np

from sketchstream_core.arrays import I64, U8, I64Out
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.text_column import TextColumn

DIGITS = 18
ONE = 10**DIGITS
#: The `fraction` of a value that is missing, is no number, or is 10**18 or more in size.
NO_NUMBER = -1
_POWERS = np.array([10**power for power in range(DIGITS)], np.int64)
_PLUS, _MINUS, _POINT, _ZERO, _E = b"+-.0e"


class Decimals(NamedTuple):
    """Value `i` is `whole[i] + fraction[i] / ONE`, with the fraction in [0, ONE)."""

    whole: I64
    fraction: I64

    @staticmethod
    def parse(column: TextColumn) -> "Decimals":
        """Digits past the 18th decimal place are cut off."""
        whole = np.empty(column.size, np.int64)
        fraction = np.empty(column.size, np.int64)
        _parse_all(column.data, column.starts, column.ends, whole, fraction)
        return Decimals(whole, fraction)


@kernel
def _parse_all(data: U8, starts: I64, ends: I64, whole: I64Out, fraction: I64Out) -> None:
    for row in range(len(starts)):
        whole[row], fraction[row] = _parse(data, starts[row], ends[row])


@leaf
def _parse(data: U8, start: int, end: int) -> tuple[int, int]:
    negative, first = _sign(data, start, end)
    point = _past_digits(data, first, end)
    has_point = point < end and data[point] == _POINT
    last = _past_digits(data, point + 1, end) if has_point else point
    readable, exponent = _exponent(data, last, end)
    if not readable or last - first == has_point:
        return 0, NO_NUMBER
    whole = fraction = 0
    for at in range(first, last):
        digit = int(np.int64(data[at])) - _ZERO
        power = exponent + point - at - (at < point)
        if at == point or digit == 0 or power < -DIGITS:
            continue
        if power >= DIGITS:
            return 0, NO_NUMBER
        if power >= 0:
            whole += digit * _POWERS[power]
        else:
            fraction += digit * _POWERS[DIGITS + power]
    if negative:
        return (-whole - 1, ONE - fraction) if fraction else (-whole, 0)
    return whole, fraction


@leaf
def _sign(data: U8, at: int, end: int) -> tuple[bool, int]:
    if at < end and (data[at] == _MINUS or data[at] == _PLUS):
        return data[at] == _MINUS, at + 1
    return False, at


@leaf
def _past_digits(data: U8, at: int, end: int) -> int:
    while at < end and _ZERO <= data[at] <= _ZERO + 9:
        at += 1
    return at


@leaf
def _exponent(data: U8, at: int, end: int) -> tuple[bool, int]:
    """Whether the rest is empty or an exponent, and its value."""
    if at == end:
        return True, 0
    negative, first = _sign(data, at + 1, end)
    if data[at] | 0x20 != _E or not 0 < end - first <= 4 or _past_digits(data, first, end) != end:
        return False, 0
    exponent = 0
    for digit in range(first, end):
        exponent = 10 * exponent + int(np.int64(data[digit])) - _ZERO
    return True, -exponent if negative else exponent
