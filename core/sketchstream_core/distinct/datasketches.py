"""Compact HLL_8 images in the format of Apache DataSketches (serial version 1)."""

import struct

import numpy as np

from sketchstream_core.arrays import U8, U64

_PREAMBLE = struct.Struct("<8B")
_SERIAL_VERSION = 1
_HLL_FAMILY = 7
_HLL_8 = 2
_EMPTY_FLAG = 4
_COMPACT_FLAG = 8
_LIST_MODE = 0
_SET_MODE = 1
_HLL_MODE = 2
_LIST_BITS = 3
_SMALLEST_SET_BITS = 5


def most_coupons(precision: int) -> int:
    """How many coupons DataSketches itself holds before it turns to registers."""
    return (1 << _LIST_BITS) - 1 if precision < 8 else 3 << (precision - 5)


def coupon_image(precision: int, coupons: U64) -> bytes:
    count = len(coupons)
    body = coupons.astype("<u4").tobytes()
    if count < 1 << _LIST_BITS:
        flags = _COMPACT_FLAG | (0 if count else _EMPTY_FLAG)
        return _preamble(2, precision, _LIST_BITS, flags, count, _LIST_MODE) + body
    # The reader builds a hash table of this size, which may be three quarters full.
    table_bits = max(_SMALLEST_SET_BITS, ((4 * count - 1) // 3).bit_length())
    preamble = _preamble(3, precision, table_bits, _COMPACT_FLAG, 0, _SET_MODE)
    return preamble + struct.pack("<I", count) + body


def register_image(precision: int, registers: U8, estimate: int) -> bytes:
    """An image whose running estimate starts from ours, so that both report the same count."""
    levels = registers >> 2
    tally = np.bincount(levels, minlength=64)
    weights = tally * 0.5 ** np.arange(64)
    sums = struct.pack("<dddII", estimate, weights[:32].sum(), weights[32:].sum(), tally[0], 0)
    return _preamble(10, precision, 0, _COMPACT_FLAG, 0, _HLL_MODE) + sums + levels.tobytes()


def _preamble(words: int, precision: int, table: int, flags: int, count: int, mode: int) -> bytes:
    mode |= _HLL_8 << 2
    return _PREAMBLE.pack(words, _SERIAL_VERSION, _HLL_FAMILY, precision, table, flags, count, mode)
