"""What counts as alike. A measure signs an item, and scores two signatures against each other."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

import mmh3
import numpy as np

from sketchstream_core.arrays import F32, U32
from sketchstream_core.similarity.banding import Banding
from sketchstream_core.similarity.distances import (
    euclidean_distance,
    hamming_distance,
    jaccard_similarity,
    shares_inside,
)
from sketchstream_core.similarity.families import (
    SIMHASH_BITS,
    BitSamples,
    Hyperplanes,
    Lines,
    MinHash,
    simhash,
)
from sketchstream_core.similarity.shingles import Shingler

Item = TypeVar("Item")

MAX_DIMENSIONS = 8192
#: Far beyond any embedding, and small enough that projections stay finite in 32 bits.
_MAX_COORDINATE = 1e30
#: Hashes an item. One that is a single bit tells less than a minimum does.
_MINHASH_BUDGET = 128
_BIT_BUDGET = 512
#: A text within one ten times as long agrees with it on a tenth of the minima, so any one must do.
_CONTAINMENT_BANDING = Banding(128, 1)
#: With fewer shingles to go by, a text is not said to be inside another.
_LEAST_CONTAINED = 16


class Signature(NamedTuple):
    """What is kept of an item in order to find those like it."""

    #: 16 bytes, equal for exact copies.
    fingerprint: bytes
    #: What the band index holds. Empty for a text that is too short to be matched by similarity.
    code: bytes = b""
    #: What a candidate is verified on.
    sample: bytes = b""


class Likeness(NamedTuple):
    """How two items match."""

    similarity: float
    #: For a match by containment alone: which of the two is part of the other.
    part: Literal["first", "second"] | None = None


@dataclass(frozen=True)
class Tuning:
    """How candidates are found: a pair at the threshold is one with probability `recall`, unless
    `banding` is set by hand."""

    recall: float = 0.9995
    banding: Banding | None = None

    def __post_init__(self) -> None:
        if not 0 < self.recall < 1:
            raise ValueError(f"recall must be between 0 and 1, not {self.recall}")


_DEFAULT_TUNING = Tuning()
_DEFAULT_SHINGLER = Shingler()


class Measure(ABC, Generic[Item]):
    """A kind of similarity, with its threshold and the hashes that find candidates for it."""

    def __init__(self, threshold: float, collision: float, tuning: Tuning, budget: int) -> None:
        if not 0 < threshold <= 1:
            raise ValueError(f"the threshold must be above 0 and at most 1, not {threshold}")
        #: The least similarity of a match.
        self.threshold = threshold
        self.banding = tuning.banding or Banding.choose(collision, tuning.recall, budget)
        #: Candidates whose digests differ in more hashes are not worth verifying.
        self.tolerance = self.banding.most_disagreements(collision, (1 - tuning.recall) / 10)

    @abstractmethod
    def sign(self, item: Item) -> Signature | None:
        """None for an item with nothing to compare."""

    @abstractmethod
    def similarity(self, first: bytes, second: bytes) -> float:
        """Of two signatures' samples. The most is 1."""

    def match(self, first: bytes, second: bytes) -> Likeness | None:
        """Of two signatures' samples. None unless they are alike enough."""
        similarity = self.similarity(first, second)
        return Likeness(similarity) if similarity >= self.threshold else None


class TextMeasure(Measure[str]):
    """A measure of the shingles of texts."""

    _shingler: Shingler
    _min_words: int

    def sign(self, item: str) -> Signature | None:
        shingles, units, words = self._shingler(item)
        if not words:
            return None
        if words < self._min_words:
            return Signature(mmh3.mmh3_x64_128_digest(units.data, 1))
        # One or two 32-bit hashes are too few to tell a text from all others.
        fingerprint = mmh3.mmh3_x64_128_digest((shingles if len(shingles) > 2 else units).data)
        hashes, sample = self._sketch(shingles)
        return Signature(fingerprint, self.banding.code(hashes), sample)

    @abstractmethod
    def _sketch(self, shingles: U32) -> tuple[U32, bytes]:
        """The hashes for the bands, and the sample."""


class Jaccard(TextMeasure):
    """The Jaccard similarity of shingle sets: exact for texts of under `sample_size` shingles."""

    def __init__(
        self,
        threshold: float = 0.8,
        *,
        shingler: Shingler = _DEFAULT_SHINGLER,
        min_words: int = 20,
        sample_size: int = 8192,
        tuning: Tuning = _DEFAULT_TUNING,
    ) -> None:
        super().__init__(threshold, threshold, tuning, _MINHASH_BUDGET)
        self._shingler = shingler
        self._min_words = min_words
        self._sample_size = sample_size
        self._family = MinHash(self.banding.hashes)

    def similarity(self, first: bytes, second: bytes) -> float:
        one = np.frombuffer(first, np.uint32)
        other = np.frombuffer(second, np.uint32)
        return jaccard_similarity(one, other, self._sample_size)

    def match_part(self, first: bytes, second: bytes, share: float) -> Likeness | None:
        """Of two samples. None unless the shorter text has `share` of its shingles in the other."""
        one = np.frombuffer(first, np.uint32)
        other = np.frombuffer(second, np.uint32)
        shared, in_one, in_other = shares_inside(one, other, self._sample_size)
        fewest = min(in_one, in_other)
        if fewest < _LEAST_CONTAINED or shared / fewest < share:
            return None
        is_first = (in_one, first) < (in_other, second)
        return Likeness(shared / fewest, "first" if is_first else "second")

    def _sketch(self, shingles: U32) -> tuple[U32, bytes]:
        return self._family(shingles), shingles[: self._sample_size].tobytes()


class Containment(Jaccard):
    """`Jaccard`, which also matches a text that has `containment` of its shingles in a longer one.

    A text is a candidate for one r times as long with probability 1 - (1 - containment / r) ** 128.
    """

    def __init__(
        self,
        containment: float = 0.9,
        threshold: float = 0.8,
        *,
        shingler: Shingler = _DEFAULT_SHINGLER,
        min_words: int = 20,
        sample_size: int = 8192,
    ) -> None:
        if not 0 < containment <= 1:
            raise ValueError(f"containment must be above 0 and at most 1, not {containment}")
        super().__init__(
            threshold,
            shingler=shingler,
            min_words=min_words,
            sample_size=sample_size,
            tuning=Tuning(banding=_CONTAINMENT_BANDING),
        )
        self.containment = containment
        self.tolerance = self.banding.hashes

    def match(self, first: bytes, second: bytes) -> Likeness | None:
        return super().match(first, second) or self.match_part(first, second, self.containment)


class Hamming(TextMeasure):
    """The share of bits on which the SimHash fingerprints of two shingle sets agree."""

    def __init__(
        self,
        max_bits: int = 3,
        *,
        shingler: Shingler = _DEFAULT_SHINGLER,
        min_words: int = 20,
        tuning: Tuning = _DEFAULT_TUNING,
    ) -> None:
        agreement = BitSamples.collision(max_bits)
        super().__init__(agreement, agreement, tuning, _BIT_BUDGET)
        self._shingler = shingler
        self._min_words = min_words
        self._family = BitSamples(self.banding.hashes)

    def similarity(self, first: bytes, second: bytes) -> float:
        return BitSamples.collision(hamming_distance(int.from_bytes(first), int.from_bytes(second)))

    def _sketch(self, shingles: U32) -> tuple[U32, bytes]:
        fingerprint = simhash(shingles)
        return self._family(fingerprint), fingerprint.to_bytes(SIMHASH_BITS // 8)


class VectorMeasure(Measure[Sequence[float]]):
    """Vectors of different lengths never match. One that is empty, longer than `MAX_DIMENSIONS`
    or not finite has no signature."""

    _family: Hyperplanes | Lines

    def sign(self, item: Sequence[float]) -> Signature | None:
        wide = np.asarray(item, np.float64)
        if not (0 < len(wide) <= MAX_DIMENSIONS and np.abs(wide).max() <= _MAX_COORDINATE):
            return None
        vector = wide.astype(np.float32)
        sample = vector.tobytes()
        code = self.banding.code(self._family(vector))
        return Signature(mmh3.mmh3_x64_128_digest(sample), code, sample)

    def similarity(self, first: bytes, second: bytes) -> float:
        if len(first) != len(second):
            return 0.0
        return self._score(np.frombuffer(first, np.float32), np.frombuffer(second, np.float32))

    @abstractmethod
    def _score(self, first: F32, second: F32) -> float: ...


class Cosine(VectorMeasure):
    """The cosine of the angle between two vectors."""

    def __init__(self, threshold: float = 0.95, *, tuning: Tuning = _DEFAULT_TUNING) -> None:
        collision = Hyperplanes.collision(min(abs(threshold), 1))
        super().__init__(threshold, collision, tuning, _BIT_BUDGET)
        self._family = Hyperplanes(self.banding.hashes)

    def sign(self, item: Sequence[float]) -> Signature | None:
        return super().sign(item) if any(item) else None

    def _score(self, first: F32, second: F32) -> float:
        one = first.astype(np.float64)
        other = second.astype(np.float64)
        lengths = math.sqrt((one @ one) * (other @ other))
        # Rounding lets parallel vectors reach a threshold of 1.
        return round(float(one @ other) / lengths, 9) if lengths else 0.0


class Euclidean(VectorMeasure):
    """1 / (1 + distance), for vectors within `max_distance` of each other."""

    #: The width of a line's intervals, in multiples of `max_distance`.
    _WIDTH = 4

    def __init__(self, max_distance: float, *, tuning: Tuning = _DEFAULT_TUNING) -> None:
        if not 0 < max_distance < math.inf:
            raise ValueError(f"max_distance must be above 0, not {max_distance}")
        width = self._WIDTH * max_distance
        collision = Lines(0, width).collision(max_distance)
        super().__init__(1 / (1 + max_distance), collision, tuning, _BIT_BUDGET)
        self._family = Lines(self.banding.hashes, width)

    def _score(self, first: F32, second: F32) -> float:
        return 1 / (1 + euclidean_distance(first, second))
