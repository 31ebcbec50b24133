"""Hash families in which similar items collide, each with the probability that theory gives."""

import functools
import math

import numpy as np

from sketchstream_core.arrays import F32, U32, U32Out
from sketchstream_core.compiled import kernel
from sketchstream_core.murmur import mix64
from sketchstream_core.similarity.seeds import random_normal, random_uniform, random_words

SIMHASH_BITS = 64


class MinHash:
    """Two sets agree on a hash with probability equal to their Jaccard similarity (Broder).

    Each permutation multiplies by an odd number modulo 2**32. That is enough for elements that
    are hashes already, and it runs eight or sixteen to an instruction.
    """

    def __init__(self, count: int, seed: int = 0) -> None:
        self.multipliers = random_words(seed, count).astype(np.uint32) | np.uint32(1)

    def __call__(self, elements: U32) -> U32:
        minima = np.empty(len(self.multipliers), np.uint32)
        _minima(elements, self.multipliers, minima)
        return minima


class Hyperplanes:
    """The side of random hyperplanes that a vector lies on (Charikar)."""

    def __init__(self, count: int, seed: int = 0) -> None:
        self._count = count
        self._seed = seed

    def __call__(self, vector: F32) -> U32:
        return (_directions(self._seed, self._count, len(vector)) @ vector > 0).astype(np.uint32)

    @staticmethod
    def collision(cosine: float) -> float:
        return 1 - math.acos(cosine) / math.pi


class Lines:
    """The interval that a point falls in on random lines (Datar, Immorlica, Indyk, Mirrokni)."""

    def __init__(self, count: int, width: float, seed: int = 0) -> None:
        self._width = width
        self._seed = seed
        self._offsets = random_uniform(seed + 2**32, count)

    def __call__(self, vector: F32) -> U32:
        projected = _directions(self._seed, len(self._offsets), len(vector)) @ vector
        intervals = np.floor(projected.astype(np.float64) / self._width + self._offsets)
        return (intervals % 2**32).astype(np.uint32)

    def collision(self, distance: float) -> float:
        if not distance:
            return 1.0
        ratio = self._width / distance
        spill = math.sqrt(2 / math.pi) / ratio * -math.expm1(-(ratio**2) / 2)
        return math.erf(ratio / math.sqrt(2)) - spill


class BitSamples:
    """Bits of a 64-bit fingerprint, drawn with replacement (Indyk and Motwani)."""

    def __init__(self, count: int, seed: int = 0) -> None:
        self._positions = random_words(seed, count) % np.uint64(SIMHASH_BITS)

    def __call__(self, fingerprint: int) -> U32:
        return (np.uint64(fingerprint) >> self._positions).astype(np.uint32) & np.uint32(1)

    @staticmethod
    def collision(differing_bits: int) -> float:
        return 1 - differing_bits / SIMHASH_BITS


def simhash(elements: U32) -> int:
    """A 64-bit fingerprint of a set of hashes: each bit is the majority vote of the elements."""
    return int(_vote(elements, np.zeros(SIMHASH_BITS, np.uint32)))


@functools.lru_cache(maxsize=4)
def _directions(seed: int, count: int, dimensions: int) -> F32:
    return random_normal(seed, count * dimensions).astype(np.float32).reshape(count, dimensions)


@kernel
def _minima(elements: U32, multipliers: U32, minima: U32Out) -> None:
    for index in range(len(multipliers)):
        multiplier = multipliers[index]
        least = np.uint32(0xFFFFFFFF)
        for at in range(len(elements)):
            least = min(least, np.uint32(elements[at] * multiplier))
        minima[index] = least


@kernel
def _vote(elements: U32, votes: U32Out) -> np.uint64:
    for element in elements:
        word = mix64(np.uint64(element))
        for bit in range(SIMHASH_BITS):
            votes[bit] += word >> np.uint64(bit) & np.uint64(1)
    fingerprint = np.uint64(0)
    for bit in range(SIMHASH_BITS):
        fingerprint |= np.uint64(2 * votes[bit] > len(elements)) << np.uint64(bit)
    return fingerprint
