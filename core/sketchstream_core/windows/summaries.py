"""The exact count, sum, minimum and maximum of decimal values, as rows of integers.

A row is the count; the sum as five digits in base 10**9, least first, with 18 decimal places; the
minimum as (whole, fraction); and the maximum likewise, negated so that it is a minimum too.
"""

from typing import NamedTuple

import numpy as np

from sketchstream_core.arrays import I64
from sketchstream_core.windows.decimals import NO_NUMBER, ONE, Decimals

WIDTH = 10
_BASE = 10**9
_SUM = 1
_MINIMUM = 6
_MAXIMUM = 8
_NO_EXTREME = np.iinfo(np.int64).max


class Summary(NamedTuple):
    """Whole numbers are ints. Any other is the float nearest to the exact result."""

    values: int
    sum: int | float
    min: int | float | None
    max: int | float | None
    mean: float | None


NO_VALUES = Summary(0, 0, None, None, None)


def of_values(values: Decimals) -> I64:
    whole, fraction = values
    digits = (fraction % _BASE, fraction // _BASE, whole % _BASE, whole // _BASE, whole * 0)
    rows = np.stack([np.ones_like(whole), *digits, whole, fraction, -whole, -fraction], axis=1)
    rows[fraction == NO_NUMBER] = [0] * _MINIMUM + [_NO_EXTREME] * 4
    return rows


def combine(rows: I64, sizes: I64) -> I64:
    """One row for each run of `sizes` rows. No run is empty."""
    firsts = np.cumsum(sizes) - sizes
    combined = np.empty((len(sizes), WIDTH), np.int64)
    combined[:, :_MINIMUM] = np.add.reduceat(rows[:, :_MINIMUM], firsts)
    for digit in range(_SUM, _MINIMUM - 1):
        carry, combined[:, digit] = np.divmod(combined[:, digit], _BASE)
        combined[:, digit + 1] += carry
    for whole in (_MINIMUM, _MAXIMUM):
        combined[:, whole] = np.minimum.reduceat(rows[:, whole], firsts)
        tied = rows[:, whole] == np.repeat(combined[:, whole], sizes)
        fractions = np.where(tied, rows[:, whole + 1], _NO_EXTREME)
        combined[:, whole + 1] = np.minimum.reduceat(fractions, firsts)
    return combined


def read(rows: I64) -> list[Summary]:
    return [_read(row) if row[0] else NO_VALUES for row in rows.tolist()]


def _read(row: list[int]) -> Summary:
    total = sum(digit * _BASE**place for place, digit in enumerate(row[_SUM:_MINIMUM]))
    least, most = (row[whole] * ONE + row[whole + 1] for whole in (_MINIMUM, _MAXIMUM))
    return Summary(row[0], _number(total), _number(least), _number(-most), total / (row[0] * ONE))


def _number(scaled: int) -> int | float:
    whole, fraction = divmod(scaled, ONE)
    return int(whole) if not fraction and abs(whole) < 2**63 else float(scaled / ONE)
