"""Exported images, against those that DataSketches writes in Java and reads in C++."""

import struct

import numpy as np
import pytest
from datasketches import hll_sketch, hll_union

from sketchstream_core.distinct import UltraLogLog
from tests.support.requirements import data_file


def exported_and_java(count):
    ours = UltraLogLog(12).add(np.arange(count)).to_datasketches()
    return ours, data_file(f"sketches/hll8_n{count}_java.sk").read_bytes()


@pytest.mark.parametrize("count", [0, 1, 10, 100])
def test_a_small_image_has_the_header_and_coupons_that_java_writes(count):
    ours, java = exported_and_java(count)
    header = 4 * java[0]
    assert ours[:header] == java[:header]
    assert sorted(np.frombuffer(ours[header:], "<u4")) == sorted(
        np.frombuffer(java[header:], "<u4")
    )


@pytest.mark.parametrize("count", [1000, 10_000, 100_000, 1_000_000])
def test_a_large_image_has_the_registers_and_sums_that_java_writes(count):
    ours, java = exported_and_java(count)
    assert (ours[:5], ours[6:8], ours[32:]) == (java[:5], java[6:8], java[32:])
    assert struct.unpack("<dd", ours[16:32]) == pytest.approx(struct.unpack("<dd", java[16:32]))


@pytest.mark.parametrize("precision", [4, 7, 8, 14, 18])
@pytest.mark.parametrize("count", [0, 1, 7, 8, 24, 25, 48, 49, 1536, 1537, 4096, 4097, 30_000])
def test_a_union_with_its_own_sketch_counts_the_overlap_once(precision, count):
    values = [f"viewer-{number}" for number in range(count + count // 2)]
    ours = UltraLogLog(precision).add(values[:count])
    opened = hll_sketch.deserialize(ours.to_datasketches())
    assert opened.get_estimate() == pytest.approx(ours.estimate().distinct, abs=1)

    def theirs(part):
        sketch = hll_sketch(precision)
        for value in part:
            sketch.update(value)
        return sketch

    def united(first):
        union = hll_union(precision)
        union.update(first)
        union.update(theirs(values[count // 2 :]))
        return union.get_estimate()

    error = 1.04 / 2 ** (precision / 2)
    assert united(opened) == pytest.approx(len(values), rel=3 * error)
    assert united(opened) == pytest.approx(united(theirs(values[:count])), rel=error)
