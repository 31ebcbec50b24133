"""Which pages of a group of duplicates to keep.

Pages are taken in order of preference. Each is dropped for a page that is already kept, if the two
are paired and nothing tells them apart. Otherwise it is kept. So likeness never passes along a
chain, and what is dropped is always held in a page that stays.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple

from sketchstream.dedup.evidence import Candidate, why_distinct
from sketchstream.dedup.records import Match

#: Ranks this close, relatively, differ only by the solver's rounding.
_RANK_TIE = 1e-5
#: With containment on, a page with less than this share of another's text is a cut copy of it.
_CUT = 0.95
#: Of the kept pages with one content, a page is compared with the best few, and with the few that
#: share its title or its address. A site's shell may be kept under a million URLs.
_FEW = 4


class Decision(NamedTuple):
    """Whether to keep a page, and why."""

    #: The page itself, or the kept page that it is dropped for.
    kept_url: str
    reason: str


def unpaired(url: str) -> Decision:
    return Decision(url, "no other page is like it")


@dataclass
class PairGraph:
    """Verified pairs. Exact copies have the same shingles, so they have the same pairs."""

    #: For each exact copy, the first page with its content.
    first_of: dict[str, str] = field(default_factory=dict)
    #: For each such first, the others that it is paired with.
    neighbours: dict[str, list[Match]] = field(default_factory=dict)

    def first(self, url: str) -> str:
        return self.first_of.get(url, url)

    def matches(self, url: str) -> list[Match]:
        """One for each content that the page is paired with, its own included."""
        first = self.first(url)
        return [Match(first, 1.0, exact=True), *self.neighbours.get(first, ())]


class KeptPages:
    """The pages of a group that are kept so far, by the first page with their content."""

    def __init__(self) -> None:
        self._by_name: defaultdict[tuple[str, str], list[Candidate]] = defaultdict(list)
        self._place: dict[str, int] = {}

    def add(self, first: str, page: Candidate) -> None:
        self._place[page.url] = len(self._place)
        for name in {"", page.url, *_names_of(page)}:
            if len(self._by_name[first, name]) < _FEW:
                self._by_name[first, name].append(page)

    def like(self, page: Candidate, matches: Iterable[Match]) -> list[tuple[Candidate, Match]]:
        """Those to compare a page with, best first."""
        names = {"", page.traits.canonical, *_names_of(page)}
        found = {
            kept.url: (kept, match)
            for match in matches
            for name in names
            for kept in self._by_name.get((match.url, name), ())
            if kept.url != page.url
        }
        order = sorted(found, key=lambda url: (url != page.traits.canonical, self._place[url]))
        return [found[url] for url in order]


def _names_of(page: Candidate) -> Iterator[str]:
    return chain([page.address, str(page.headline or "")], islice(page.title_parts, 2))


def in_order_of_preference(
    pages: Mapping[str, Candidate],
    pairs: PairGraph,
    ranks: Mapping[str, float],
    first_seen: Mapping[str, bytes],
    prefers_fuller: bool,
) -> list[Candidate]:
    """Never `noindex`; then the fuller; then the one named canonical; then by rank, then by age."""
    named = {page.traits.canonical for page in pages.values() if page.traits.canonical != page.url}
    keys = {}
    level = math.inf
    for url in sorted(pages, key=lambda url: -ranks.get(url, 0.0)):
        page = pages[url]
        if ranks.get(url, 0.0) < level * (1 - _RANK_TIE):
            level = ranks.get(url, 0.0)
        may_be_cut = prefers_fuller and url not in named
        is_cut = any(
            match.role == "whole" or (may_be_cut and _is_cut_from(page, pages[match.url], match))
            for match in pairs.matches(url)
            if match.url in pages
        )
        keys[url] = (
            page.traits.noindex,
            is_cut,
            -page.traits.size if is_cut else 0,
            url not in named,
            page.traits.canonical not in ("", url) and page.traits.canonical in pages,
            -level,
            first_seen[url],
            url,
        )
    return [pages[url] for url in sorted(keys, key=keys.__getitem__)]


def _is_cut_from(page: Candidate, other: Candidate, match: Match) -> bool:
    """A copy that lacks only a little is paired by the measure, and not by containment."""
    return not (match.exact or match.role) and page.traits.size < _CUT * other.traits.size


def decide_group(
    preferred: Sequence[Candidate], pairs: PairGraph, kept: KeptPages
) -> Iterator[tuple[str, Decision]]:
    """Each URL's decision. That of a kept page is given again once another is dropped for it."""
    for page in preferred:
        decision = decide(page, kept.like(page, pairs.matches(page.url)))
        if decision.kept_url == page.url:
            kept.add(pairs.first(page.url), page)
        else:
            is_named = page.traits.canonical == decision.kept_url
            reason = (
                "its copies name it as canonical" if is_named else "it is the best of its copies"
            )
            yield decision.kept_url, Decision(decision.kept_url, reason)
        yield page.url, decision


def decide(page: Candidate, kept_pages: Iterable[tuple[Candidate, Match]]) -> Decision:
    """Given the kept pages that it is paired with, best first."""
    doubt = None
    for kept, match in kept_pages:
        objection = _why_preferred(page, kept, match) or why_distinct(
            page, kept, match.similarity, is_part=match.role == "whole"
        )
        if objection is None:
            return Decision(kept.url, _why_dropped(page, kept, match))
        doubt = doubt or f"its text is like that of {kept.url}, but {objection}"
    return Decision(page.url, doubt or "no better page that is kept is like it")


def _why_preferred(page: Candidate, kept: Candidate, match: Match) -> str | None:
    if kept.traits.noindex:
        return "that page is noindex"
    if match.role == "part":
        return "this page is fuller"
    is_named = kept.traits.canonical == page.url and page.traits.canonical != kept.url
    if is_named and not page.traits.noindex and kept.traits.size * _CUT <= page.traits.size:
        return "that page names this one as canonical"
    return None


def _why_dropped(page: Candidate, kept: Candidate, match: Match) -> str:
    if match.exact:
        likeness = f"it has the same text as {kept.url}"
    elif match.role:
        likeness = f"{match.similarity:.0%} of its text is in {kept.url}"
    else:
        likeness = f"it is {match.similarity:.0%} like {kept.url}"
    if page.traits.canonical == kept.url:
        return f"{likeness}, which it names as canonical"
    return f"{likeness}, and it is noindex" if page.traits.noindex else likeness
