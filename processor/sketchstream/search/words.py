"""Text as the index takes it, queries as phrases, and terms as patterns."""

import functools
import re
import unicodedata

MAX_QUERY_TERMS = 32
_ASCII = bytes(range(128))
# Thai, Lao, Myanmar, Khmer, kana, Han and Hangul. With each character a word, a phrase finds any
# run of them, and no dictionary is needed.
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u11ff\u1780-\u17ff\u3005-\u3007\u3040-\u30ff\u3400-\u9fff"
    "\uac00-\ud7af\U00020000-\U0003134f]+"
)
_WORD = re.compile(r"[^\W_]+")
_SPACED_LETTER = rf"[^\W_{_UNSPACED.pattern[1:-2]}]"
_NOT_AFTER_A_LETTER = f"(?<!{_SPACED_LETTER})"
_NOT_BEFORE_A_LETTER = f"(?!{_SPACED_LETTER})"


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


def folded(text: str) -> str:
    """In lower case and without accents, with each character in its place."""
    if text.isascii():
        return text.lower()
    return text.translate({ord(each): _plain(each) for each in set(text)})


@functools.lru_cache(maxsize=2**14)
def _plain(character: str) -> str:
    base, *marks = list(unicodedata.normalize("NFKD", character))
    is_accented = all(0x300 <= ord(mark) < 0x370 for mark in marks)
    return (base if is_accented else character).lower()[0]


def words_in(text: str) -> list[str]:
    """Much as the index cuts a text, for the short ones that are scored when a query comes."""
    return _WORD.findall(folded(indexable(text)))


def pattern_of(term: str) -> str:
    """A regular expression for a term in `folded` text, or nothing if it has no word."""
    words = [re.escape(word) for word in words_in(term)]
    if not words:
        return ""
    before = "" if _UNSPACED.match(words[0]) else _NOT_AFTER_A_LETTER
    after = "" if _UNSPACED.match(words[-1]) else _NOT_BEFORE_A_LETTER
    return before + r"[\W_]{0,3}".join(words) + after
