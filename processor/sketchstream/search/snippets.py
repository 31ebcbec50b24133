"""The part of a page's text that shows a query best."""

import re
from itertools import islice

from sketchstream.ranks.answers import SnippetPart
from sketchstream.search.words import folded, pattern_of

_CHARACTERS = 200
_LEAD = 60
_REACH = 100_000
_MATCHES_LOOKED_AT = 200


def snippet(text: str, terms: list[str]) -> list[SnippetPart]:
    """The first stretch that has the most of the terms, or else the beginning."""
    text = text[:_REACH]
    pattern = re.compile("|".join(f"({each})" for each in map(pattern_of, terms) if each) or "$^")
    found = _best_place(pattern, folded(text), len(terms))
    start = 0 if found <= _LEAD else found - _LEAD
    if start:
        start = text.find(" ", start, found) + 1 or start
    end = start + _CHARACTERS
    shown = "…" * bool(start) + " ".join(text[start:end].split()) + "…" * (end < len(text))
    parts = []
    cut = 0
    for match in pattern.finditer(folded(shown)):
        parts.append(SnippetPart(shown[cut : match.start()], match=False))
        parts.append(SnippetPart(shown[match.start() : match.end()], match=True))
        cut = match.end()
    parts.append(SnippetPart(shown[cut:], match=False))
    return [part for part in parts if part.text]


def _best_place(pattern: re.Pattern[str], text: str, terms: int) -> int:
    best = 0
    most = 0
    window: list[re.Match[str]] = []
    for match in islice(pattern.finditer(text), _MATCHES_LOOKED_AT):
        window = [each for each in window if match.end() - each.start() <= _CHARACTERS - _LEAD]
        window.append(match)
        distinct = len({each.lastindex for each in window})
        if distinct > most:
            best = window[0].start()
            most = distinct
        if most == terms:
            break
    return best
