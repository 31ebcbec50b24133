import re
import unicodedata

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from sketchstream_core.similarity import Shingler, jaccard_similarity
from tests.support.similarity import runs_of, words_of

AWKWARD = "aB_1 .-\n\0éÉe\u0301ßẞİΣςﬁ…™½①Ａ\u00a0’中文あカｶﾞ한\u1100\u1161\u11a8กำ𝐀😀=\u0338"
texts = st.text(AWKWARD, max_size=40) | st.text(st.characters(max_codepoint=0xDFF), max_size=40)


def pattern_of(items):
    """Which items equal which, whatever they are."""
    numbers = {}
    return [numbers.setdefault(item, len(numbers)) for item in items]


@given(texts)
@example("Straße STRASSE cafe\u0301 CAFÉ ﬁne fine")
def test_words_are_those_of_the_plain_definition(text):
    words = words_of(text)
    shingled = Shingler()(text)
    assert shingled.words == len(words)
    assert pattern_of(shingled.units.tolist()) == pattern_of(words)
    assert shingled.units.tolist() == Shingler()(" ".join(words)).units.tolist()


@given(texts, st.integers(1, 6))
def test_character_shingles_run_over_the_words_with_one_space_between(text, size):
    plain = " ".join(re.findall(r"\w+", unicodedata.normalize("NFKC", text).casefold()))
    shingled = Shingler(size, "characters")(text)
    assert pattern_of(shingled.units.tolist()) == pattern_of(plain)
    assert len(shingled.hashes) == len(runs_of(plain, size))
    assert shingled.words == len(words_of(text))


@given(*[st.lists(st.sampled_from(["a", "b", "ab", "ba"]), min_size=1)] * 2, st.integers(1, 5))
def test_hashed_shingles_overlap_as_the_shingles_do(first, second, size):
    one, other = (Shingler(size)(" ".join(words)).hashes for words in (first, second))
    assert np.all(one[1:] > one[:-1])
    left, right = runs_of(first, size), runs_of(second, size)
    assert jaccard_similarity(one, other) == len(left & right) / len(left | right)


def test_the_textbook_string_has_five_shingles_of_two_characters():
    shingler = Shingler(2, "characters")
    expected = [shingler(pair).hashes[0] for pair in ("ab", "bc", "cd", "da", "bd")]
    assert shingler("abcdabd").hashes.tolist() == sorted(expected)


def test_each_chinese_or_japanese_character_is_a_word_and_korean_is_split_at_spaces():
    assert Shingler()("Python是一种语言。これはペンです").words == 1 + 5 + 7
    assert Shingler()("한국어 문장 입니다").words == 3


def test_half_a_surrogate_pair_parts_words():
    assert Shingler()("one\ud83dtwo").units.tolist() == Shingler()("one two").units.tolist()


def test_a_shingle_of_no_words_is_refused():
    with pytest.raises(ValueError, match="one or more"):
        Shingler(0)
