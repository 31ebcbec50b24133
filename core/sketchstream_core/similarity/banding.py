"""Locality-sensitive hashing by bands: how many to take, and the code that the index holds."""

import math
from typing import NamedTuple

import numpy as np

from sketchstream_core.arrays import U32, U32Out
from sketchstream_core.compiled import kernel
from sketchstream_core.murmur import mix64

#: A code ends with the low four bits of its first 128 hashes, eight to a word.
DIGEST_WORDS = 16
DIGEST_HASHES = 8 * DIGEST_WORDS
MAX_HASHES = 4096


class Banding(NamedTuple):
    """Two items are candidates when all the hashes of at least one band agree."""

    bands: int
    rows: int

    @property
    def hashes(self) -> int:
        return self.bands * self.rows

    def candidate_probability(self, collision: float) -> float:
        """For a pair on which one hash agrees with probability `collision`."""
        return 1 - (1 - collision**self.rows) ** self.bands

    @staticmethod
    def choose(collision: float, recall: float, budget: int) -> "Banding":
        """The most selective banding within `budget` hashes that reaches `recall` at `collision`.

        Where none does, bands of one row exceed the budget, up to `MAX_HASHES`.
        """
        for rows in range(budget, 0, -1):
            bands = _bands_needed(collision**rows, recall)
            if bands * rows <= (budget if rows > 1 else MAX_HASHES):
                return Banding(bands, rows)
        raise ValueError(f"a recall of {recall} needs over {MAX_HASHES} hashes at this threshold")

    def most_disagreements(self, collision: float, risk: float) -> int:
        """The hashes of a digest that differ, which a pair at `collision` exceeds with `risk`."""
        count = min(self.hashes, DIGEST_HASHES)
        tail = 0.0
        for differing in range(count, 0, -1):
            chance = (1 - collision) ** differing * collision ** (count - differing)
            tail += math.comb(count, differing) * chance
            if tail > risk:
                return differing
        return 0

    def code(self, hashes: U32) -> bytes:
        """A 32-bit key for each band, then the digest."""
        code = np.zeros(self.bands + DIGEST_WORDS, np.uint32)
        _encode(hashes, self.rows, code)
        return code.tobytes()


def _bands_needed(band_agrees: float, recall: float) -> int:
    if band_agrees >= 1:
        return 1
    return math.ceil(math.log1p(-recall) / math.log1p(-max(band_agrees, 1e-12)))


@kernel
def _encode(hashes: U32, rows: int, code: U32Out) -> None:
    bands = len(code) - DIGEST_WORDS
    for band in range(bands):
        key = mix64(np.uint64(band + 1))
        for row in range(rows):
            key = mix64(key + np.uint64(hashes[band * rows + row]))
        code[band] = key >> np.uint64(32)
    for index in range(min(len(hashes), DIGEST_HASHES)):
        code[bands + index // 8] |= (hashes[index] & 15) << 4 * (index % 8)
