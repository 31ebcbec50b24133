import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchstream_core.similarity import Banding, Jaccard, MinHash, Shingler, Tuning, simhash
from sketchstream_core.similarity.banding import DIGEST_WORDS
from sketchstream_core.similarity.distances import hamming_distance, jaccard_similarity
from sketchstream_core.similarity.families import BitSamples, Hyperplanes, Lines
from sketchstream_core.similarity.seeds import mix_all

TRIALS = 40_000
hash_sets = st.lists(st.integers(0, 2**32 - 1), min_size=1, max_size=70, unique=True)


def assert_rate(outcomes, expected):
    error = math.sqrt(expected * (1 - expected) / np.size(outcomes))
    assert np.mean(outcomes) == pytest.approx(expected, abs=4 * error)


def overlapping_sets(rng, similarity, union=200):
    elements = rng.integers(0, 2**32, union, np.uint32)
    apart = round(union * (1 - similarity) / 2)
    return elements[: union - apart], elements[apart:]


def mix(word):
    return int(mix_all(np.array([word % 2**64], np.uint64))[0])


@given(hash_sets)
def test_minima_are_those_of_the_plain_permutations(elements):
    family = MinHash(7)
    expected = [min(each * int(by) % 2**32 for each in elements) for by in family.multipliers]
    assert family(np.array(elements, np.uint32)).tolist() == expected


@given(hash_sets)
def test_each_simhash_bit_is_a_majority_vote(elements):
    words = [mix(each) for each in elements]
    votes = [sum(word >> bit & 1 for word in words) for bit in range(64)]
    expected = sum(1 << bit for bit in range(64) if 2 * votes[bit] > len(words))
    assert simhash(np.array(elements, np.uint32)) == expected


@given(st.integers(1, 30), st.integers(1, 9), st.randoms())
def test_a_code_is_a_key_for_each_band_and_then_four_bits_of_each_hash(bands, rows, draw):
    hashes = [draw.getrandbits(32) for _ in range(bands * rows)]
    expected = b""
    for band in range(bands):
        key = mix(band + 1)
        for value in hashes[band * rows : (band + 1) * rows]:
            key = mix(key + value)
        expected += (key >> 32).to_bytes(4, "little")
    digest = sum(value % 16 << 4 * at for at, value in enumerate(hashes[:128]))
    expected += digest.to_bytes(4 * DIGEST_WORDS, "little")
    assert Banding(bands, rows).code(np.array(hashes, np.uint32)) == expected


@pytest.mark.parametrize("similarity", [0.1, 0.5, 0.8, 0.95])
def test_minhashes_and_their_bands_collide_as_theory_says(similarity):
    rng, family, banding = np.random.default_rng(1), MinHash(100), Banding(20, 5)
    pairs = (overlapping_sets(rng, similarity) for _ in range(2000))
    agree = np.array([family(one) == family(other) for one, other in pairs])
    bands_agree = agree.reshape(-1, 20, 5).all(axis=2)
    assert_rate(agree, similarity)
    assert_rate(bands_agree, similarity**5)
    assert_rate(bands_agree.any(axis=1), banding.candidate_probability(similarity))


@pytest.mark.parametrize("degrees", [5, 30, 90, 150])
def test_hyperplanes_collide_by_the_angle(degrees):
    basis, _ = np.linalg.qr(np.random.default_rng(2).normal(size=(12, 2)))
    angle, family = math.radians(degrees), Hyperplanes(TRIALS)
    one, other = (np.float32(basis @ v) for v in ([1, 0], [math.cos(angle), math.sin(angle)]))
    assert Hyperplanes.collision(math.cos(angle)) == pytest.approx(1 - degrees / 180)
    assert_rate(family(one) == family(other), 1 - degrees / 180)


@pytest.mark.parametrize("distance", [0.2, 1, 4, 12])
def test_lines_collide_by_the_distance(distance):
    rng, family = np.random.default_rng(3), Lines(TRIALS, width=4)
    point, step = rng.normal(size=(2, 12)).astype(np.float32)
    other = point + step * np.float32(distance / np.linalg.norm(step))
    assert_rate(family(point) == family(other), family.collision(distance))


@pytest.mark.parametrize("bits", [1, 3, 20])
def test_sampled_bits_collide_by_the_hamming_distance(bits):
    family, fingerprint = BitSamples(TRIALS), mix(4)
    assert_rate(family(fingerprint) == family(fingerprint ^ (2**bits - 1)), 1 - bits / 64)


@pytest.mark.parametrize("similarity", [0.3, 0.9])
def test_simhash_bits_differ_by_the_angle_between_the_sets(similarity):
    rng = np.random.default_rng(5)
    pairs = (overlapping_sets(rng, similarity, union=2000) for _ in range(300))
    differing = np.mean([hamming_distance(simhash(one), simhash(other)) for one, other in pairs])
    cosine = 2 * similarity / (1 + similarity)
    assert differing / 64 == pytest.approx(math.acos(cosine) / math.pi, abs=0.012)


def test_the_textbook_signature_matrix_is_reproduced():
    shingler = Shingler(2, "characters")
    rows = {row: shingler(row).hashes[0] for row in ("ab", "bc", "de", "ah", "ha", "ed", "ca")}
    columns = ["ab bc ed ca", "de ah ha", "ab ed ca", "bc de ah ha"]
    sets = [np.sort([rows[row] for row in column.split()]) for column in columns]
    # Among many permutations are some that put the seven rows in the book's three orders.
    family = MinHash(100_000)
    permuted = np.array([family(np.array([row])) for row in rows.values()]).T
    places = permuted.argsort().argsort() + 1
    signatures = []
    for order in [(3, 4, 7, 6, 1, 2, 5), (4, 2, 1, 3, 6, 7, 5), (1, 3, 7, 6, 2, 5, 4)]:
        chosen = np.flatnonzero((places == order).all(axis=1))[0]
        place_of = dict(zip(permuted[chosen], order, strict=True))
        signatures.append([place_of[family(each)[chosen]] for each in sets])
    assert signatures == [[2, 1, 2, 1], [2, 1, 4, 1], [1, 2, 1, 2]]
    assert np.mean([row[0] == row[2] for row in signatures]) == pytest.approx(2 / 3)
    assert jaccard_similarity(sets[0], sets[2]) == 3 / 4


def test_the_default_is_the_textbook_twenty_bands_of_five_rows():
    banding = Jaccard().banding
    assert banding == (20, 5)
    assert round(Banding(1, 5).candidate_probability(0.8), 3) == 0.328
    assert round(1 - banding.candidate_probability(0.8), 5) == 0.00036


@given(st.floats(0.01, 1), st.floats(0.5, 0.99999))
def test_the_chosen_bands_reach_the_recall_with_none_to_spare(threshold, recall):
    bands, rows = Jaccard(threshold, tuning=Tuning(recall)).banding
    assert Banding(bands, rows).candidate_probability(threshold) >= recall - 1e-12
    assert Banding(bands - 1, rows).candidate_probability(threshold) < recall + 1e-12
