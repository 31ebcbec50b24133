import json
import math
import subprocess
import sys

import pytest

from sketchstream.cli.compare import command
from sketchstream.errors import SketchstreamError
from tests.support.similarity import edited, essay, jaccard


@pytest.fixture
def compare(tmp_path, capsys):
    def run(first, second, suffixes=("txt", "txt"), **flags):
        paths = [tmp_path / f"{name}.{end}" for name, end in zip("ab", suffixes, strict=True)]
        for path, content in zip(paths, (first, second), strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        command(*map(str, paths), as_json=True, **flags)
        return json.loads(capsys.readouterr().out)

    return run


def test_the_estimate_of_jaccard_comes_with_bounds_around_the_exact_value(compare):
    text = essay(1)
    found = compare(text, near := edited(text, 1, edits=3))
    assert found["jaccard"] == jaccard(text, near)
    assert found["low"] < found["jaccard"] < found["high"] < found["low"] + 0.15
    assert found["duplicates"] is True
    assert 0 < found["hamming"] < 16


def test_distances_are_over_word_counts_and_characters(compare):
    found = compare("red red fish", "red blue fish")
    assert found["cosine"] == pytest.approx(3 / math.sqrt(15))
    assert found["euclidean"] == pytest.approx(math.sqrt(2))
    assert (found["edit"], found["jaccard"], found["duplicates"]) == (4, 0, False)


def test_character_shingles_are_chosen_by_flags(compare):
    found = compare("abcdabd", "abcd", shingle="characters", shingle_size=2)
    assert (found["shingles"], found["jaccard"]) == ([5, 3], 3 / 5)


def test_html_is_reduced_to_its_main_text_and_encodings_are_detected(compare):
    text = essay(2) + " café"
    found = compare(f"<nav>Menu</nav><p>{text}</p>", text.encode("utf-16"), ("html", "txt"))
    assert (found["jaccard"], found["edit"], found["hamming"], found["cosine"]) == (1, 0, 0, 1)


def test_embeddings_are_the_vectors_where_both_pages_have_one(compare):
    def page(*numbers):
        return json.dumps({"url": "u", "embedding": numbers})

    found = compare(page(3, 0), page(0, 4), ("json", "json"))
    assert (found["euclidean"], found["angle_degrees"]) == (5, 90)
    with pytest.raises(SketchstreamError, match="differ in length"):
        compare(page(1), page(1, 2), ("json", "json"))


def test_an_empty_document_has_no_cosine_and_duplicates_nothing(compare):
    found = compare("", "two words")
    assert (found["cosine"], found["edit"], found["duplicates"]) == (None, 9, False)
    both = compare("", "")
    assert (both["jaccard"], both["estimated_jaccard"], both["high"]) == (0, 0, 0)


def test_a_binary_file_is_refused_by_name(compare):
    with pytest.raises(SketchstreamError, match=r"a\.png is not text"):
        compare(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "text", ("png", "txt"))


def test_the_command_prints_a_table_and_reads_standard_input(tmp_path):
    (tmp_path / "a.txt").write_text("kitten")
    arguments = [sys.executable, "-m", "sketchstream", "compare", tmp_path / "a.txt", "-"]
    done = subprocess.run(arguments, input="sitting", capture_output=True, text=True, check=True)
    assert "edit distance       3 " in done.stdout
