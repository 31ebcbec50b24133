"""Many independent hashes of an element, from one."""

import numpy as np

from sketchstream_core.compiled import leaf
from sketchstream_core.murmur import mix64

_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)


@leaf
def nth_hash(hashed: np.uint64, index: int) -> np.uint64:
    """Value `index` of the SplitMix sequence that `hashed` seeds."""
    return mix64(hashed + np.uint64(index + 1) * _GOLDEN_RATIO)
