"""Text as the index takes it, queries as phrases, and snippets."""

import functools
import re
import unicodedata

MAX_QUERY_TERMS = 32
_SNIPPET_CHARACTERS, _SNIPPET_LEAD = 200, 60
_SNIPPET_REACH = 100_000
_ASCII = bytes(range(128))
# Thai, Lao, Myanmar, Khmer, kana, Han and Hangul. With each character a word, a phrase finds any
# run of them, and no dictionary is needed.
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u11ff\u1780-\u17ff\u3005-\u3007\u3040-\u30ff\u3400-\u9fff"
    "\uac00-\ud7af\U00020000-\U0003134f]+"
)


def indexable(text: str) -> str:
    """SQLite folds the case of plain letters and drops their accents. This does the rest."""
    if not text.isascii() and any(map(_needs_folding, _beyond_ascii(text))):
        text = unicodedata.normalize("NFKC", text).replace("ß", "ss")
        text = _UNSPACED.sub(lambda run: f" {' '.join(run[0])} ", text)
    return text.replace("\0", " ")


def _beyond_ascii(text: str) -> set[str]:
    return set(text.encode().translate(None, _ASCII).decode())


@functools.lru_cache(maxsize=4096)
def _needs_folding(character: str) -> bool:
    """Most pages have only a few dashes and quotes, and normalising costs as much as indexing."""
    if character == "ß" or unicodedata.category(character)[0] == "M" or _UNSPACED.match(character):
        return True
    normal = unicodedata.normalize("NFKC", character)
    return normal != character and any(map(str.isalnum, normal))


def terms_of(query: str) -> list[str]:
    """What spaces separate, less what has no letter or digit."""
    return [term for term in dict.fromkeys(query.split()) if any(map(str.isalnum, term))]


def match_expression(terms: list[str]) -> str:
    """Every term must occur. Each is quoted, so nothing in it is syntax."""
    return " ".join('"' + indexable(term).replace('"', " ") + '"' for term in terms)


def snippet(text: str, terms: list[str]) -> str:
    """The text around the first term found as it was typed, or else the beginning."""
    text = text[:_SNIPPET_REACH]
    lowered = text.lower()
    places = [at for term in terms if (at := lowered.find(term.lower())) >= 0]
    found = min(places, default=0)
    start = 0 if found <= _SNIPPET_LEAD else found - _SNIPPET_LEAD
    if start:
        start = text.find(" ", start, found) + 1 or start
    end = start + _SNIPPET_CHARACTERS
    return "…" * bool(start) + " ".join(text[start:end].split()) + "…" * (end < len(text))
