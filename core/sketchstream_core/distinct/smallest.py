"""Bottom-k: the k = 2**precision smallest hashes, which are a uniform sample of the elements."""

import numpy as np

from sketchstream_core.arrays import U64
from sketchstream_core.compiled import kernel, leaf
from sketchstream_core.distinct.bounds import Z_95, population_bound, whole_counts


@leaf
def _fraction(hashed: np.uint64) -> float:
    return (float(hashed) + 1.0) * 2.0**-64


@leaf
def estimate_smallest(count: int, largest: np.uint64, precision: int) -> tuple[int, int, int]:
    """(distinct, low, high) from how many hashes are held, and the largest. Exact below k."""
    if count < 1 << precision:
        return count, count, count
    rate = _fraction(largest)
    low = population_bound(count - 0.5, rate, -Z_95)
    high = population_bound(count - 0.5, rate, Z_95)
    return whole_counts((count - 1) / rate, low, high, count)


@kernel
def estimate_part(one: U64, other: U64, size: int, shared: bool) -> tuple[int, int, int]:
    """The elements of `one` that are in `other` too, or else those that are not.

    Each is a sorted list of at most `size` hashes. Below the lower of their k-th hashes both
    are complete, so that range is a sample in which membership is known.
    """
    cut = ~np.uint64(0)
    sampled = False
    if len(one) == size:
        cut = one[size - 1]
        sampled = True
    if len(other) == size:
        cut = min(cut, other[size - 1])
        sampled = True
    found = at = 0
    for hashed in one:
        if sampled and hashed >= cut:
            break
        while at < len(other) and other[at] < hashed:
            at += 1
        found += (at < len(other) and other[at] == hashed) == shared
    if not sampled:
        return found, found, found
    rate = _fraction(cut)
    low = population_bound(found - 0.5, rate, -Z_95) if found else 0.0
    return whole_counts(found / rate, low, population_bound(found + 0.5, rate, Z_95), found)
