"""MurmurHash3 x64 128, seeded as Apache DataSketches seeds it, so that sketches interoperate."""

import numpy as np

from sketchstream_core.arrays import U8
from sketchstream_core.bits import load_u64
from sketchstream_core.compiled import leaf

SEED = 9001
_C1 = np.uint64(0x87C37B91114253D5)
_C2 = np.uint64(0x4CF5AD432745937F)


@leaf
def mix64(word: np.uint64) -> np.uint64:
    """The hash's finaliser: a bijection that spreads every bit over the whole word."""
    word = (word ^ (word >> np.uint64(33))) * np.uint64(0xFF51AFD7ED558CCD)
    word = (word ^ (word >> np.uint64(33))) * np.uint64(0xC4CEB9FE1A85EC53)
    return word ^ (word >> np.uint64(33))


@leaf
def _rotate(word: np.uint64, bits: int) -> np.uint64:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))


@leaf
def _partial_word(data: U8, at: int, length: int) -> np.uint64:
    if length >= 8:
        return load_u64(data, at)
    if at + 8 <= len(data):
        return load_u64(data, at) & ((np.uint64(1) << np.uint64(8 * length)) - np.uint64(1))
    word = np.uint64(0)
    for index in range(length):
        word |= np.uint64(data[at + index]) << np.uint64(8 * index)
    return word


@leaf
def murmur128(data: U8, start: int, end: int) -> tuple[np.uint64, np.uint64]:
    """Both halves of the hash of `data[start:end]`."""
    first = second = np.uint64(SEED)
    at = start
    while end - at >= 16:
        first ^= _rotate(load_u64(data, at) * _C1, 31) * _C2
        first = (_rotate(first, 27) + second) * np.uint64(5) + np.uint64(0x52DCE729)
        second ^= _rotate(load_u64(data, at + 8) * _C2, 33) * _C1
        second = (_rotate(second, 31) + first) * np.uint64(5) + np.uint64(0x38495AB5)
        at += 16
    if end - at > 8:
        second ^= _rotate(_partial_word(data, at + 8, end - at - 8) * _C2, 33) * _C1
    if end > at:
        first ^= _rotate(_partial_word(data, at, end - at) * _C1, 31) * _C2
    first ^= np.uint64(end - start)
    second ^= np.uint64(end - start)
    first += second
    second += first
    first = mix64(first)
    second = mix64(second)
    first += second
    return first, second + first
