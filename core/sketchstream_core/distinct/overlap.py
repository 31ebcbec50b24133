"""Intersections and differences from three counts: two sets' and their union's.

The three estimates share their hashes, so their errors largely cancel. To first order, as for
minimum hashes, the estimates of a set and of a superset have the subset's variance as their
covariance, and those of two sets correlate by their Jaccard similarity.
"""

import math
from typing import NamedTuple

from sketchstream_core.distinct.bounds import Z_95, Estimate


class Counted(NamedTuple):
    """An estimate, with its spread."""

    estimate: Estimate
    #: The standard deviation of the estimate. 0 where it is practically exact.
    deviation: float


def intersection(one: Counted, other: Counted, union: Counted) -> Estimate:
    value = one.estimate.distinct + other.estimate.distinct - union.estimate.distinct
    similarity = max(value, 0) / union.estimate.distinct
    variance = union.deviation**2 - one.deviation**2 - other.deviation**2
    variance += 2 * similarity * one.deviation * other.deviation
    smaller = min(one.estimate, other.estimate)
    return _bounded(value, variance, union, smaller)


def difference(one: Counted, other: Counted, union: Counted) -> Estimate:
    value = union.estimate.distinct - other.estimate.distinct
    return _bounded(value, union.deviation**2 - other.deviation**2, union, one.estimate)


def _bounded(value: int, variance: float, union: Counted, whole: Estimate) -> Estimate:
    """`value` with its bounds, as a part of `whole`."""
    # As in Wilson's interval: a part too small to have changed the union may still be there.
    unnoticed = (Z_95 * union.deviation) ** 2 / union.estimate.distinct
    reach = unnoticed + math.sqrt(Z_95**2 * max(variance, 0.0) + unnoticed**2)
    distinct = min(max(value, 0), whole.distinct)
    low = min(max(round(value - reach), 0), distinct)
    return Estimate(distinct, low, max(min(round(value + reach), whole.high), distinct))
