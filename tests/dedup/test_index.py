import hashlib
import random

import numpy as np
import pytest

from sketchstream_core.similarity import Cosine, Euclidean, Hamming, Jaccard, SimilarityIndex
from sketchstream_core.similarity.band_index import BandIndex
from sketchstream_core.similarity.banding import DIGEST_WORDS
from sketchstream_core.similarity.buckets import BUCKET_SIZE
from tests.support.similarity import edited, essay, jaccard

BANDS, TOLERANCE = 4, 5


def code_of(keys, digest=()):
    packed = sum(value << 4 * at for at, value in enumerate(digest))
    return np.array(keys, np.uint32).tobytes() + packed.to_bytes(4 * DIGEST_WORDS, "little")


def label_of(number):
    return (number + 1).to_bytes(16)


def plain_candidates(held, keys, digest):
    found = {}
    for label, (_, other_keys, other_digest) in held.items():
        if any(one == other for one, other in zip(keys, other_keys, strict=True)):
            found[label] = sum(a != b for a, b in zip(digest, other_digest, strict=True))
    return {label: differing for label, differing in found.items() if differing <= TOLERANCE}


@pytest.mark.parametrize("seed", range(3))
def test_candidates_are_those_of_a_plain_search_through_growth_removals_and_reloads(seed):
    draw, index, held = random.Random(seed), BandIndex(BANDS, TOLERANCE), {}
    pool = [draw.getrandbits(32) for _ in range(150)]
    for step in range(2500):
        keys, digest = draw.choices(pool, k=BANDS), draw.choices([0, 1, 8], k=8)
        if step % 25 == 0:
            expected = plain_candidates(held, keys, digest)
            found = index.candidates(code_of(keys, digest), 1000)
            assert sorted(found) == sorted(expected)
            assert [expected[label] for label in found] == sorted(expected.values())
        if held and draw.random() < 0.25:
            index.remove(held.pop(draw.choice(list(held)))[0])
        else:
            held[label_of(step)] = (index.add(label_of(step), code_of(keys, digest)), keys, digest)
        if step % 700 == 699:
            dumped, index = index.dump(1, 10_000), BandIndex(BANDS, TOLERANCE)
            index.load(dumped)
    assert len(index) == len(held) > 1024


def test_a_crowded_bucket_keeps_its_newest_and_the_others_are_found_by_another_band():
    index = BandIndex(2, TOLERANCE)
    slots = [index.add(label_of(number), code_of([7, 100 + number])) for number in range(1000)]
    newest = {label_of(number) for number in range(1000 - BUCKET_SIZE, 1000)}
    assert set(index.candidates(code_of([7, 0]), 1000)) == newest
    assert index.candidates(code_of([0, 100]), 1000) == [label_of(0)]
    index.remove(slots[0])
    assert index.candidates(code_of([0, 100]), 1000) == []


def test_the_index_answers_with_exact_similarities_and_follows_changes():
    index, text = SimilarityIndex(Jaccard()), essay(1)
    near = edited(text, 1, edits=2)
    for key, item in [("a", text), ("copy", text), ("near", near), ("far", edited(text, 2, 12))]:
        index.add(key, item)
    assert index.query(text) == [("a", 1.0), ("near", jaccard(text, near))]
    index.discard("a")
    index.add("near", essay(2))
    assert index.query(text) == [("copy", 1.0)]
    assert len(index) == 3


def test_texts_beyond_the_sample_size_are_estimated_closely():
    measure, text = Jaccard(sample_size=1024), essay(3, words=20_000)
    near = edited(text, 3, edits=300)
    estimate = measure.similarity(measure.sign(text).sample, measure.sign(near).sample)
    assert estimate == pytest.approx(jaccard(text, near), abs=0.035)


@pytest.mark.parametrize("measure", [Cosine(0.95), Euclidean(1.8)], ids=["cosine", "euclidean"])
def test_vector_indexes_find_what_comparing_every_pair_finds(measure):
    rng, index = np.random.default_rng(4), SimilarityIndex(measure)
    points = rng.normal(size=(40, 32)).repeat(5, axis=0) + rng.normal(size=(200, 32)) * 0.22
    if isinstance(measure, Cosine):
        unit = points / np.linalg.norm(points, axis=1, keepdims=True)
        alike = unit @ unit.T >= 0.95
    else:
        alike = np.linalg.norm(points[:, None] - points, axis=2) <= 1.8
    found = set()
    for key, point in enumerate(points.tolist()):
        found |= {(key, other) for other, _ in index.query(point)}
        index.add(key, point)
    assert found == set(zip(*np.nonzero(np.tril(alike, -1)), strict=True))
    assert 100 < len(found) < 350


@pytest.mark.parametrize("vector", [[], [0.0, 0.0], [float("nan")], [1e39], [1.0] * 8193])
def test_a_vector_that_cannot_be_compared_has_no_signature(vector):
    assert Cosine().sign(vector) is None


def test_stored_signatures_keep_their_format():
    text, vector = essay(5) + " Straße 中文", [0.5, -1.25, 3.0]
    signed = [(Jaccard(), text), (Jaccard(), "short"), (Hamming(), text)]
    signed += [(Cosine(), vector), (Euclidean(1), vector)]
    digests = [hashlib.sha256(b"".join(m.sign(item))).hexdigest()[:8] for m, item in signed]
    assert digests == ["e0d541b6", "d8928560", "d98d7733", "ada2a31d", "24cfa69c"]
