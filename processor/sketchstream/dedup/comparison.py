"""Every measure of two documents side by side."""

import math

import msgspec
import numpy as np

from sketchstream.config.dedup import DedupConfig
from sketchstream.crawl.fetches import ParsedPage
from sketchstream.dedup.signing import Signer, shingler_of
from sketchstream_core.arrays import F64
from sketchstream_core.similarity import (
    MinHash,
    Shingler,
    cosine_distance,
    edit_distance,
    euclidean_distance,
    hamming_distance,
    jaccard_similarity,
    simhash,
)

ESTIMATE_HASHES = 128
#: Edit distance takes time in the product of the lengths: a few seconds at this.
_MAX_EDIT_CELLS = 10**11
_Z_95 = 1.96


class Comparison(msgspec.Struct):
    """Two documents' similarities and distances."""

    shingles: tuple[int, int]
    jaccard: float
    estimated_jaccard: float
    #: The estimate's 95% bounds.
    low: float
    high: float
    #: Whether the two vectors below are the pages' embeddings, rather than their word counts.
    by_embedding: bool
    #: Null where a vector is all zeros.
    cosine: float | None
    angle_degrees: float | None
    euclidean: float
    #: In characters. Null for texts that are too long.
    edit: int | None
    #: Bits, of 64, in which the SimHash fingerprints differ.
    hamming: int
    #: Whether the pipeline's check of a candidate would pass.
    duplicates: bool


def compare(first: ParsedPage, second: ParsedPage, settings: DedupConfig) -> Comparison:
    """Raises `ValueError` for embeddings of different lengths."""
    shingler = shingler_of(settings)
    minhash = MinHash(ESTIMATE_HASHES)
    one = shingler(first.content.text).hashes
    other = shingler(second.content.text).hashes
    # An empty document matches nothing, not even another.
    comparable = bool(len(one) and len(other))
    estimate = float(np.mean(minhash(one) == minhash(other))) if comparable else 0.0
    by_embedding = bool(first.embedding and second.embedding)
    if by_embedding:
        vectors = np.array(first.embedding), np.array(second.embedding)
    else:
        vectors = _word_counts(first.content.text, second.content.text)
    angle = cosine_distance(*vectors) if all(vector.any() for vector in vectors) else None
    is_editable = len(first.content.text) * len(second.content.text) <= _MAX_EDIT_CELLS
    return Comparison(
        (len(one), len(other)),
        jaccard_similarity(one, other) if comparable else 0.0,
        estimate,
        *(_wilson_bounds(estimate, ESTIMATE_HASHES) if comparable else (0.0, 0.0)),
        by_embedding=by_embedding,
        cosine=None if angle is None else round(math.cos(angle), 12),
        angle_degrees=None if angle is None else math.degrees(angle),
        euclidean=euclidean_distance(*vectors),
        edit=edit_distance(first.content.text, second.content.text) if is_editable else None,
        hamming=hamming_distance(simhash(one), simhash(other)),
        duplicates=_would_pair(first, second, settings),
    )


def _word_counts(first: str, second: str) -> tuple[F64, F64]:
    one = Shingler()(first).units
    other = Shingler()(second).units
    vocabulary, words = np.unique(np.concatenate([one, other]), return_inverse=True)
    left, right = (
        np.bincount(part, minlength=len(vocabulary)).astype(np.float64)
        for part in np.split(words, [len(one)])
    )
    return left, right


def _wilson_bounds(share: float, trials: int) -> tuple[float, float]:
    pull = _Z_95**2 / trials
    centre = (share + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return max(0.0, round(centre - reach, 6)), min(1.0, round(centre + reach, 6))


def _would_pair(first: ParsedPage, second: ParsedPage, settings: DedupConfig) -> bool:
    sign = Signer(settings)
    _, one = sign(first)
    _, other = sign(second)
    if not (one and other):
        return False
    if one.code and other.code:
        return sign.measure.match(one.sample, other.sample) is not None
    return one.fingerprint == other.fingerprint
