"""What a shard can say of a match by itself: counts, which add up over any number of shards."""

import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from sketchstream.search.words import indexable, words_in
from sketchstream_core.arrays import U32
from sketchstream_core.similarity import Shingler

_SPLITTER = Shingler(1)
#: A title's name ends where its subtitle, or its site's name, begins.
_SUBTITLE = re.compile(r"\s[-–—|·•»]\s|:\s")
#: A section's number, as in `8.14.` or `Chapter 3.`
_NUMBERING = re.compile(r"^(?:\w+\s)?[A-Z\d]\d*(?:\.\d+)*\.\s")


class PageProfile(NamedTuple):
    """What the index keeps of a page in order to score it."""

    title: str
    #: One a line.
    headings: str
    #: The words of its text.
    length: int
    #: The hashes of those words, ascending, and then how often each occurs.
    counts: bytes


class PageEvidence(msgspec.Struct, array_like=True, gc=False):
    """How a page's own words match a query."""

    key: int
    length: int
    #: For each term.
    in_title: list[int]
    in_headings: list[int]
    in_text: list[int]
    #: The `fit` of the best part of its title, and of its best heading.
    title_fit: float
    heading_fit: float


class ShardEvidence(msgspec.Struct, array_like=True):
    """The matches in some rows of one shard's index."""

    pages: list[PageEvidence] = []
    #: The key of each link's target, and the `fit` of its text in hundredths.
    links: list[tuple[int, int]] = []
    #: For each term, the pages in those rows that have it.
    pages_with: list[int] = []
    #: Of the whole shard.
    total_pages: int = 0
    total_length: int = 0
    #: Where to go on from, or None at the end.
    next_row: int | None = None


def profile_of(title: str, headings: Sequence[str], indexable_text: str) -> PageProfile:
    hashes = _word_hashes(indexable_text)
    distinct, counts = np.unique(hashes, return_counts=True)
    packed = distinct.tobytes() + counts.astype(np.uint32).tobytes()
    return PageProfile(title, "\n".join(headings), len(hashes), packed)


class QueryMatcher:
    """Counts a query's terms in pages and in the texts of links."""

    def __init__(self, terms: Sequence[str]) -> None:
        self._phrases = [_spaced(term) for term in terms]
        self._hashes = [_word_hashes(indexable(term)) for term in terms]
        self._words = [word for term in terms for word in words_in(term)]
        self._has_a_word = re.compile(
            "|".join([*map(re.escape, self._words), r"[^\W\0-\x7f]"])
        ).search
        self.fit = functools.cache(self._fit)

    def page(self, key: int, profile: PageProfile) -> PageEvidence:
        title = _spaced(profile.title)
        # Most headings have none of the words, and cutting them up is the cost of a query.
        likely = [line for line in profile.headings.split("\n") if self._has_a_word(line.lower())]
        headings = _spaced("\n".join(likely))
        name, *subtitles = _SUBTITLE.split(profile.title)
        return PageEvidence(
            key,
            profile.length,
            [title.count(phrase) for phrase in self._phrases],
            [headings.count(phrase) for phrase in self._phrases],
            self._in_text(profile.counts),
            max([self.fit(name), *(0.8 * self.fit(each) for each in subtitles)]),
            max(map(self.fit, likely), default=0.0),
        )

    def link(self, texts: str) -> int:
        return round(100 * max(map(self.fit, texts.split("\n"))))

    def _fit(self, text: str) -> float:
        """1 for a short text that is the query and no more. Less for each word over or missing."""
        words = words_in(_NUMBERING.sub("", text.strip()))
        shared = len(set(words) & set(self._words))
        return shared**2 / (len(words) * len(set(self._words))) if shared else 0.0

    def _in_text(self, packed: bytes) -> list[int]:
        """A term of several words counts as often as the rarest of them."""
        hashes, counts = np.frombuffer(packed, np.uint32).reshape(2, -1)
        found = []
        for term in self._hashes:
            places = hashes.searchsorted(term).tolist()
            each = [
                int(counts[place]) if place < len(hashes) and hashes[place] == word else 0
                for place, word in zip(places, term.tolist(), strict=True)
            ]
            found.append(min(each, default=0))
        return found


def _word_hashes(text: str) -> U32:
    return _SPLITTER(text).units.astype(np.uint32)


def _spaced(text: str) -> str:
    """So that `count` finds whole words, side by side too."""
    return f" {'  '.join(words_in(text))} "
