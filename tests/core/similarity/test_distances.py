import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchstream_core import similarity

sets = st.sets(st.integers(0, 30)).map(lambda each: np.array(sorted(each), np.uint32))
vectors = st.lists(st.integers(-9, 9), min_size=3, max_size=3).filter(any)


@pytest.mark.parametrize(
    ("distance", "points"),
    [
        (similarity.jaccard_distance, sets),
        (similarity.euclidean_distance, vectors),
        (similarity.cosine_distance, vectors),
        (similarity.edit_distance, st.text("abc", max_size=8)),
        (similarity.hamming_distance, st.integers(0, 2**64 - 1)),
    ],
)
@given(st.data())
def test_each_distance_is_a_metric(distance, points, data):
    a, b, c = (data.draw(points) for _ in range(3))
    assert distance(a, a) == 0
    assert distance(a, b) == distance(b, a) >= 0
    assert distance(a, c) <= distance(a, b) + distance(b, c) + 1e-12


def test_distances_have_their_known_values():
    assert similarity.euclidean_distance([0, 3], [4, 0]) == 5
    assert similarity.cosine_distance([1, 2, -1], [2, 1, 1]) == pytest.approx(math.pi / 3)
    assert similarity.edit_distance("kitten", "sitting") == 3
    assert similarity.hamming_distance(0b10101, 0b11110) == 3


@given(sets, sets, st.integers(1, 40))
def test_samples_are_compared_over_the_range_in_which_both_are_whole(first, second, limit):
    samples = first[:limit], second[:limit]
    bound = min((each[-1] for each in samples if len(each) == limit), default=math.inf)
    one, other = ({value for value in each if value <= bound} for each in (first, second))
    expected = len(one & other) / len(one | other) if one | other else 1
    assert similarity.jaccard_similarity(*samples, limit) == expected


def test_vectors_without_a_direction_or_of_different_lengths_are_refused():
    with pytest.raises(ValueError, match="no direction"):
        similarity.cosine_distance([0, 0], [1, 1])
    with pytest.raises(ValueError, match="1 and 2 numbers"):
        similarity.euclidean_distance([1], [1, 1])
