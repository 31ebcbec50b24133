"""Exact distances. Each is zero on itself, symmetric, and obeys the triangle inequality."""

import math
import sys
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sketchstream_core.arrays import F64, U32
from sketchstream_core.compiled import kernel


def jaccard_similarity(first: U32, second: U32, limit: int = sys.maxsize) -> float:
    """Of two sets of hashes, each ascending. Two empty sets are the same set.

    Given only the `limit` smallest hashes of a larger set, it is estimated from the range in
    which both sets are known whole: at least `limit` elements of their union.
    """
    shared, union = _overlap(first, second, limit)
    return float(shared / union) if union else 1.0


def shares_inside(first: U32, second: U32, limit: int = sys.maxsize) -> tuple[int, int, int]:
    """The hashes that two ascending sets share, and how many each has.

    Given only the `limit` smallest hashes of a larger set, they are counted in the range in which
    both sets are known whole.
    """
    if ends := [hashes[-1] for hashes in (first, second) if len(hashes) >= limit]:
        first = first[: first.searchsorted(min(ends), "right")]
        second = second[: second.searchsorted(min(ends), "right")]
    return _overlap(first, second, sys.maxsize)[0], len(first), len(second)


def jaccard_distance(first: U32, second: U32) -> float:
    return 1 - jaccard_similarity(first, second)


def euclidean_distance(first: ArrayLike, second: ArrayLike) -> float:
    one, other = _vectors(first, second)
    return float(np.linalg.norm(one - other))


def cosine_distance(first: ArrayLike, second: ArrayLike) -> float:
    """The angle between two vectors, in radians."""
    one, other = _vectors(first, second)
    if not (one.any() and other.any()):
        raise ValueError("a vector of zeros has no direction")
    one = one / np.linalg.norm(one)
    other = other / np.linalg.norm(other)
    # Unlike the arc cosine of the dot product, this stays accurate at small angles.
    return 2 * math.atan2(np.linalg.norm(one - other), np.linalg.norm(one + other))


def edit_distance(first: Sequence[Hashable], second: Sequence[Hashable]) -> int:
    """The fewest insertions, deletions and substitutions that turn one into the other."""
    from rapidfuzz.distance import Levenshtein

    return int(Levenshtein.distance(first, second, score_hint=64))


def hamming_distance(first: int, second: int) -> int:
    """The number of bits that differ."""
    return (first ^ second).bit_count()


def _vectors(first: ArrayLike, second: ArrayLike) -> tuple[F64, F64]:
    one = np.asarray(first, np.float64)
    other = np.asarray(second, np.float64)
    if one.shape != other.shape:
        raise ValueError(f"vectors of {one.size} and {other.size} numbers cannot be compared")
    return one, other


@kernel
def _overlap(first: U32, second: U32, limit: int) -> tuple[int, int]:
    left = right = shared = 0
    while left < len(first) and right < len(second):
        one = first[np.uint64(left)]
        other = second[np.uint64(right)]
        if one == other:
            left = left + 1
            right = right + 1
            shared = shared + 1
        else:
            left = left + int(one < other)
            right = right + int(other < one)
    if (left == len(first) >= limit) or (right == len(second) >= limit):
        return shared, left + right - shared
    return shared, len(first) + len(second) - shared
