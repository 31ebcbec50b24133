"""What tells a page from another whose main text is alike, in a few hundred bytes."""

import re
import unicodedata

import mmh3
import numpy as np

from sketchstream.crawl.parsed import PageContent
from sketchstream.dedup.records import Traits
from sketchstream_core.similarity import Shingler
from sketchstream_core.similarity.distances import shares_inside

_SAMPLE_HASHES = 64
_MAX_HEADINGS = 24
_MAX_URL_CHARACTERS = 2048
#: In plain text, a first line up to this length is a headline.
_HEADLINE_CHARACTERS = 120
_FIRST_LINES = 4
_OPENING_CHARACTERS = 60
_WORDS = re.compile(r"\w+").findall
_SHINGLER = Shingler()

#: Up to this many bytes of text, one sign of a wall is enough. Up to the second, it takes three.
_SHORT_WALL = 900
_LONG_WALL = 5000
#: A wall says what it is at once.
_WALL_LEAD = 700
_WALL_SIGNS = (
    *("javascript", "cookie", "captcha", "consent", "your privacy", "ad block", "your browser"),
    *("you are human", "are you a human", "a robot", "unusual traffic", "just a moment"),
    *("access denied", "been blocked", "too many requests", "security check", "verify"),
    *("sign in", "log in", "subscribe", "to continue", "accept all", "our partners"),
    *("not found", "unavailable", "maintenance", "try again", "please enable", "please wait"),
    *("datenschutz", "einwilligung", "akzeptieren", "accepter", "aceptar", "privacidad"),
)
#: In a title or a headline, one of these is enough.
_WALL_TITLE = re.compile(
    r"just a moment|access denied|attention required|before you continue|value your privacy"
    r"|you are (?:a )?human|are you a (?:human|robot)|security check|checking your browser|captcha"
    r"|cookie (?:consent|settings)|use cookies|page not found|\b(?:sign|log) ?in\b",
    re.IGNORECASE,
).search


def traits_of(page: PageContent) -> Traits:
    # Markdown has its menus in its text, and HTML may have more of its own than was extracted.
    text = min(page.text, page.own_text, key=len) if page.own_text else page.text
    size = len(text) if text.isascii() else len(text.encode(errors="replace"))
    traits = Traits(size, noindex=page.noindex, has_markup=page.has_markup)
    traits.is_placeholder = size < _LONG_WALL and (page.is_shell or _is_wall(page, text, size))
    if page.own_links:
        traits.own_links = _sample(sorted({_hash(link) for link in page.own_links}))
    if not page.has_markup:
        *lines, _ = text[:_WALL_LEAD].lstrip().split("\n", _FIRST_LINES)
        traits.headings = [name_hash(line) for line in lines if line.strip()]
        traits.has_headline = bool(lines) and len(lines[0]) <= _HEADLINE_CHARACTERS
        return traits
    headings = [_headline_of(page)] * bool(page.headline) + page.headings[:_MAX_HEADINGS]
    traits.headings = list(dict.fromkeys(map(name_hash, headings)))
    traits.has_headline = bool(page.headline)
    traits.canonical = page.canonical[:_MAX_URL_CHARACTERS]
    traits.description = name_hash(page.description[:_WALL_LEAD])
    traits.opening = name_hash(text.lstrip()[:_OPENING_CHARACTERS])
    if page.own_text:
        traits.own_text = _SHINGLER(page.own_text).hashes[:_SAMPLE_HASHES].tobytes()
    return traits


def name_of(text: str) -> str:
    """Its words alone, so that case and punctuation make no difference."""
    return " ".join(_WORDS(unicodedata.normalize("NFKC", text).casefold()))


def name_hash(text: str) -> int:
    """0 for a text with no words."""
    name = name_of(text)
    return _hash(name) if name else 0


def only_in_first(first: bytes, second: bytes) -> tuple[int, float]:
    """Of two samples: how many of the first's hashes the second lacks, and what share that is."""
    one = np.frombuffer(first, np.uint32)
    other = np.frombuffer(second, np.uint32)
    shared, compared, _ = shares_inside(one, other, _SAMPLE_HASHES)
    return compared - shared, 1 - shared / compared if compared else 0.0


def _headline_of(page: PageContent) -> str:
    """Some sites make their own name the first heading, and the page's the next."""
    title = name_of(page.title)
    site = name_of(page.headline)
    if site and title.endswith(f" {site}"):
        name = title.removesuffix(f" {site}")
        headings = page.headings[:_MAX_HEADINGS]
        return next((each for each in headings if name_of(each) == name), page.headline)
    return page.headline


def _is_wall(page: PageContent, text: str, size: int) -> bool:
    if page.is_wall or _WALL_TITLE(f"{page.title} {page.headline}"):
        return True
    lead = f"{page.title} {text[:_WALL_LEAD]}".lower()
    signs = sum(map(lead.__contains__, _WALL_SIGNS))
    return signs >= (1 if size < _SHORT_WALL else 3)


def _hash(text: str) -> int:
    return mmh3.hash(text.encode(errors="replace"), signed=False)


def _sample(ascending: list[int]) -> bytes:
    return np.array(ascending[:_SAMPLE_HASHES], np.uint32).tobytes()
