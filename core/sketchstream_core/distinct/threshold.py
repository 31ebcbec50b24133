"""The one-bit threshold test: are there at least about `threshold` distinct elements?

One trial hashes each element to 1..threshold and says yes if any element hashes to 1. Repeats of
an element change nothing, and independent trials sharpen the answer.
"""

import math

import numpy as np

from sketchstream_core.compiled import leaf
from sketchstream_core.distinct.rehash import nth_hash


@leaf
def passes(hashed: np.uint64, trial: int, threshold: int) -> bool:
    """Whether this element makes this trial say yes: true for one element in `threshold`."""
    return bool(nth_hash(hashed, trial) <= ~np.uint64(0) // np.uint64(threshold))


def yes_probability(distinct: float, threshold: float) -> float:
    """The chance that one trial says yes."""
    return 1.0 - math.pow(1.0 - 1.0 / threshold, distinct)


def votes_probability(distinct: float, threshold: float, trials: int, votes: int) -> float:
    """The chance that at least `votes` of `trials` independent trials say yes."""
    yes = yes_probability(distinct, threshold)
    return sum(
        math.comb(trials, count) * yes**count * (1.0 - yes) ** (trials - count)
        for count in range(votes, trials + 1)
    )
