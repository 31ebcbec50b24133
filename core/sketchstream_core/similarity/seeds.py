"""Random numbers that stored signatures depend on, and so the same under any version of numpy."""

from typing import Any, cast

import numpy as np

from sketchstream_core.arrays import F64, U64
from sketchstream_core.murmur import mix64


def mix_all(words: U64) -> U64:
    """`mix64` of each word, by numpy alone."""
    return cast(U64, cast(Any, mix64).py_func(words))


def random_words(seed: int, count: int) -> U64:
    start = mix_all(np.array([seed + 1], np.uint64))
    return mix_all(np.add(start, np.arange(count, dtype=np.uint64)))


def random_uniform(seed: int, count: int) -> F64:
    """Strictly between 0 and 1."""
    return ((random_words(seed, count) >> np.uint64(12)) + 0.5) / 2.0**52


def random_normal(seed: int, count: int) -> F64:
    """By the Box-Muller transform."""
    radius, angle = random_uniform(seed, 2 * count).reshape(2, count)
    return cast(F64, np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle))
