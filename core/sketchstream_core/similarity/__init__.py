"""Near-duplicates: shingles, locality-sensitive hashes, and an index that verifies its answers."""

from sketchstream_core.similarity.banding import Banding
from sketchstream_core.similarity.distances import (
    cosine_distance,
    edit_distance,
    euclidean_distance,
    hamming_distance,
    jaccard_distance,
    jaccard_similarity,
)
from sketchstream_core.similarity.families import MinHash, simhash
from sketchstream_core.similarity.index import SimilarityIndex
from sketchstream_core.similarity.measures import (
    Containment,
    Cosine,
    Euclidean,
    Hamming,
    Jaccard,
    Tuning,
)
from sketchstream_core.similarity.shingles import Shingler

__all__ = [
    "Banding",
    "Containment",
    "Cosine",
    "Euclidean",
    "Hamming",
    "Jaccard",
    "MinHash",
    "Shingler",
    "SimilarityIndex",
    "Tuning",
    "cosine_distance",
    "edit_distance",
    "euclidean_distance",
    "hamming_distance",
    "jaccard_distance",
    "jaccard_similarity",
    "simhash",
]
