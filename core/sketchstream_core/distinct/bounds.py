"""The arithmetic behind 95% bounds, shared by the sketches."""

import math
from typing import NamedTuple

from sketchstream_core.compiled import leaf

#: The normal quantile that leaves 2.5% in each tail.
Z_95 = 1.959963984540054
#: Estimates saturate here, so that they always fit a signed 64-bit integer.
LARGEST_COUNT = 2.0**62


class Estimate(NamedTuple):
    """A count with its 95% bounds. The three are equal where the count is exact."""

    distinct: int
    low: int
    high: int


@leaf
def whole_counts(value: float, low: float, high: float, certain: int) -> tuple[int, int, int]:
    """An estimate and its bounds, rounded, in order, and no lower than what is `certain`."""
    middle = max(certain, int(min(value, LARGEST_COUNT) + 0.5))
    below = max(certain, int(min(low, LARGEST_COUNT) + 0.5))
    above = int(min(high, LARGEST_COUNT) + 0.5)
    return middle, min(below, middle), max(above, middle)


@leaf
def population_bound(sampled: float, rate: float, z: float) -> float:
    """The population whose sample at `rate` would fall `z` standard deviations above `sampled`.

    Wilson's score interval for a binomial, solved for the number of trials. The caller applies
    the continuity correction to `sampled`.
    """
    spread = z * z * (1.0 - rate)
    reach = math.sqrt(spread * (max(sampled, 0.0) + spread / 4.0))
    return (sampled + spread / 2.0 + math.copysign(reach, z)) / rate


@leaf
def gamma_quantile(shape: float, z: float) -> float:
    """The quantile of Gamma(shape) that matches the normal quantile `z` (Wilson and Hilferty)."""
    root = 1.0 - 1.0 / (9.0 * shape) + z / (3.0 * math.sqrt(shape))
    return shape * root * root * root


def normal_probability(first: float, last: float, mean: float, variance: float) -> float:
    """P(first <= count <= last), by the normal approximation with the ±0.5 correction."""
    scale = math.sqrt(2.0 * variance)
    return (math.erf((last + 0.5 - mean) / scale) - math.erf((first - 0.5 - mean) / scale)) / 2.0
