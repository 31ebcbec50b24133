"""Similarity by its plain definition, and seeded texts to try it on."""

import gzip
import json
import random
import re
import unicodedata
from collections import Counter, defaultdict

from tests.support.requirements import data_file

UNSPACED = "\u0e00-\u109f\u3005-\u312f\u3400-\ua4cf"
WORD = re.compile(rf"(?=\w)[{UNSPACED}]|[^\W{UNSPACED}]+")


def words_of(text):
    return WORD.findall(unicodedata.normalize("NFKC", text).casefold())


def runs_of(units, size=5):
    starts = range(max(len(units) - size + 1, bool(units)))
    return frozenset(tuple(units[at : at + size]) for at in starts)


def jaccard(first, second):
    one, other = runs_of(words_of(first)), runs_of(words_of(second))
    return len(one & other) / len(one | other)


def true_pairs(texts, threshold=0.8):
    """By exact Jaccard similarity: {unordered pair of keys: similarity}."""
    holders, sizes, pairs = defaultdict(list), {}, {}
    for key, text in texts.items():
        shingles = runs_of(words_of(text))
        sizes[key], shared = len(shingles), Counter()
        for shingle in shingles:
            shared.update(holders[shingle])
            holders[shingle].append(key)
        for other, count in shared.items():
            similarity = count / (sizes[key] + sizes[other] - count)
            if similarity >= threshold:
                pairs[frozenset((key, other))] = similarity
    return pairs


def distinct(texts):
    """The first text with each set of shingles, of those with at least 20 words."""
    firsts = {}
    for key, text in texts.items():
        if len(words := words_of(text)) >= 20:
            firsts.setdefault(runs_of(words), key)
    return {key: texts[key] for key in firsts.values()}


def licences():
    with gzip.open(data_file("pages/spdx-licences.jsonl.gz")) as lines:
        return {page["url"]: page["text"] for page in map(json.loads, lines)}


def f1(found, expected):
    return 2 * len(set(found) & set(expected)) / (len(found) + len(expected))


def essay(seed, words=300):
    draw = random.Random(seed)
    return " ".join(f"w{draw.randrange(50_000)}" for _ in range(words))


def edited(text, seed, edits=1):
    """Each edit replaces one word, which takes about 0.033 from the similarity of an essay."""
    draw, words = random.Random(seed), text.split()
    for _ in range(edits):
        words[draw.randrange(len(words))] = f"edit{draw.randrange(10**9)}"
    return " ".join(words)


def standing_pairs(records):
    """{(url, duplicate_of): record} for the pairs whose last record is no retraction."""
    latest = {(record["url"], record["duplicate_of"]): record for record in records}
    return {pair: record for pair, record in latest.items() if not record["retracted"]}
