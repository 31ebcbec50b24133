"""Seeded trials against theory. benchmarks/accuracy.py runs them at full size."""

import math

import numpy as np
import pytest

from benchmarks.accuracy import drawn_accuracy, measure
from sketchstream_core.distinct import SKETCHES, UltraLogLog


@pytest.mark.parametrize("name", SKETCHES)
def test_bias_error_and_coverage_follow_theory(name):
    trials, theory = 1000, SKETCHES[name](9).standard_error
    found = measure(name, 9, dict.fromkeys([1, 100, 700, 3000, 30_000], trials))
    assert found[1].worst_miss == found[100].worst_miss == 0
    assert found[30_000].error == pytest.approx(theory, rel=0.08)
    for count in (700, 3000, 30_000):
        # Averaging k minima overestimates by 1/k. The others have no bias.
        bias = 1 / 512 if name == "min-average" else 0
        assert found[count].bias == pytest.approx(bias, abs=3 * theory / math.sqrt(trials))
        assert found[count].error <= 1.08 * theory
        assert 0.93 <= found[count].coverage <= 0.98


def test_the_default_is_exact_or_off_by_one_up_to_a_thousand():
    for trial in range(300):
        sketch = UltraLogLog()
        for count in (1, 10, 100, 1000):
            sketch.add(np.arange(count) + 1000 * trial)
            assert abs(sketch.estimate().distinct - count) <= 1


def test_the_default_is_within_seven_tenths_of_a_percent_at_a_hundred_million():
    found = drawn_accuracy(10**8, trials=1000)
    assert len(UltraLogLog().add(np.arange(10**5)).to_bytes()) == 16 * 1024 + 8
    assert found.error < 0.007
    assert abs(found.bias) < 0.001
    assert 0.93 <= found.coverage <= 0.98


def test_a_long_coupon_list_allows_for_shared_coupons():
    found = measure("ultraloglog", 18, {60_000: 100})[60_000]
    assert abs(found.bias) * 60_000 < 1
    assert found.coverage >= 0.93


@pytest.mark.parametrize("name", SKETCHES)
@pytest.mark.parametrize(
    ("only_one", "shared", "only_other"),
    [(5000, 5000, 5000), (9000, 0, 9000), (100, 9000, 100), (50, 50, 20_000), (9000, 1000, 0)],
)
def test_the_bounds_of_an_overlap_cover_the_truth(name, only_one, shared, only_other):
    covered, errors, reaches = np.zeros(2), [], []
    for trial in range(200):
        values = np.arange(only_one + shared + only_other) + 100_000 * trial
        one = SKETCHES[name](9).add(values[: only_one + shared])
        other = SKETCHES[name](9).add(values[only_one:])
        both, rest = one.intersection(other), one.difference(other)
        covered += both.low <= shared <= both.high, rest.low <= only_one <= rest.high
        errors.append(both.distinct - shared)
        reaches.append((both.high - both.low) / 2)
    assert (covered / 200 >= 0.92).all()
    if shared >= 1000:
        assert np.mean(reaches) < 2 * 1.96 * np.std(errors)


@pytest.mark.parametrize("name", SKETCHES)
def test_small_overlaps_are_exact(name):
    one, other = SKETCHES[name]().add(range(300)), SKETCHES[name]().add(range(200, 700))
    assert one.intersection(other) == (100, 100, 100)
    assert one.difference(other) == (200, 200, 200)
    assert SKETCHES[name]().intersection(one.add(range(50_000)))[:2] == (0, 0)
