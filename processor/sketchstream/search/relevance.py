"""Scores a query's matches: BM25 on each field, the texts of incoming links, and PageRank.

Every statistic is of the whole crawl, so the scores do not depend on the number of shards.
"""

import math
from collections import Counter
from collections.abc import Iterable

from sketchstream.search.evidence import PageEvidence, ShardEvidence

#: Robertson and Zaragoza's k1 and b.
_SATURATION = 1.2
_LENGTH_NORMALISATION = 0.6
#: The most that each kind of evidence adds to a score.
_TEXT = 1.0
_TITLE = 0.6
_HEADINGS = 0.2
_TITLE_FIT = 1.0
_HEADING_FIT = 0.4
_LINKS = 1.0
_RANK = 0.2
#: Links that fit the query this well in all, in hundredths, give half of what links can.
_HALF_OF_LINKS = 200
#: Finer differences of rank are the solver's rounding, which must not order the results.
_RANK_DIGITS = 3


class Relevance:
    """The evidence for one query, from every shard."""

    def __init__(self, terms: int, shards: Iterable[list[ShardEvidence]]) -> None:
        self._pages: dict[int, PageEvidence] = {}
        self._links: Counter[int] = Counter()
        pages_with = [0] * terms
        count = 0
        length = 0
        for parts in shards:
            count += parts[-1].total_pages
            length += parts[-1].total_length
            for part in parts:
                self._pages.update((page.key, page) for page in part.pages)
                for key, fit in part.links:
                    self._links[key] += fit**2 // 100
                for term, pages in enumerate(part.pages_with):
                    pages_with[term] += pages
        self._mean_length = length / count if length else 1.0
        rarities = [math.log1p((max(count - each, 0) + 0.5) / (each + 0.5)) for each in pages_with]
        self._weights = [each / sum(rarities) for each in rarities]

    def keys(self) -> set[int]:
        return self._pages.keys() | self._links.keys()

    def redirect(self, key: int, destination: int) -> None:
        """Links to a redirect count for where it leads."""
        fit = self._links.pop(key, 0)
        self._links[destination] += fit

    def score(self, key: int, rank_over_mean: float) -> float:
        score = _LINKS * _saturated(self._links.get(key, 0), _HALF_OF_LINKS)
        score += _RANK * round(_saturated(rank_over_mean, 1), _RANK_DIGITS)
        if page := self._pages.get(key):
            score += self._own_score(page)
        return round(score, 6)

    def _own_score(self, page: PageEvidence) -> float:
        length = 1 + _LENGTH_NORMALISATION * (page.length / self._mean_length - 1)
        score = _TITLE_FIT * page.title_fit + _HEADING_FIT * page.heading_fit
        counts = zip(self._weights, page.in_title, page.in_headings, page.in_text, strict=True)
        for weight, in_title, in_headings, in_text in counts:
            # The index may have found a spelling that the counts do not know, as with an accent.
            in_text = in_text or int(not (in_title or in_headings))
            score += weight * (
                _TEXT * _saturated(in_text, _SATURATION * length)
                + _TITLE * bool(in_title)
                + _HEADINGS * _saturated(in_headings, _SATURATION)
            )
        return score


def _saturated(amount: float, half: float) -> float:
    return amount / (amount + half)
