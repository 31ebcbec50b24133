"""Whether a page may be dropped for another whose text is alike. When in doubt, it may not."""

import functools
import re
from dataclasses import dataclass
from urllib.parse import unquote

from sketchstream.crawl.urls import host_of
from sketchstream.dedup.records import PageStatus, Traits
from sketchstream.dedup.traits import name_hash, name_of, only_in_first

#: With less text than this, in bytes, two pages of markup may share nothing but a template.
_THIN = 300
#: A text under this may be a wall in words that nobody listed, so the page must vouch for it.
_NOTICE = 900
#: The share of a page's own text that the other may lack, beyond what their similarity allows.
#: Another site's template differs by more than the same site's does.
_SLACK_ON_A_SITE = 0.25
_SLACK_ACROSS_SITES = 0.5
_FEW_LINKS = 3

_TITLE_BREAK = re.compile(r"\s[-–—·•»«/]\s|\s?(?:\||::)\s?|:\s|[()\[\]]")
_VARIANT_IN_TITLE = re.compile(
    r"(?:print(?:able|er friendly)?|amp|mobile)(?: (?:version|view|edition|page))?"
).fullmatch
_PART_IN_TITLE = re.compile(r"\b(?:page|part) \d+(?: of \d+)?\b")
_VARIANT_IN_URL = re.compile(
    r"^\w+://(?:(?:www|m|mobile|amp|print)\.)?"
    r"|[/._-](?:amp|print|printable)(?=[/.?]|$)|/index\.(?:html?|php)|\.html?(?=[?/]|$)"
    r"|[?&](?:(?:amp|print|printable)(?:=[^&#]*)?|\w+=(?:amp|print\w*))(?=[&#]|$)",
    re.IGNORECASE,
)
_ID_IN_URL = re.compile(r"(?<==)[^&]*|\d+")
_WORDS_IN_URL = re.compile(r"[^\W\d_]{4,}").findall
_PART_IN_URL = re.compile(r"[?&](?:page|pg|part)=\w+|/page/\d+", re.IGNORECASE)


@dataclass(eq=False)
class Candidate:
    """A page, as the decision sees it."""

    url: str
    title: str
    status: PageStatus
    traits: Traits

    @functools.cached_property
    def title_parts(self) -> list[str]:
        """`Ferry news (print) | Daily` has two: `ferry news` and `daily`."""
        parts = map(name_of, _TITLE_BREAK.split(self.title))
        return [part for part in parts if part and not _VARIANT_IN_TITLE(part)]

    @functools.cached_property
    def address(self) -> str:
        """The same for a page and its print, AMP and mobile variants."""
        return _VARIANT_IN_URL.sub("", self.url).replace("/?", "?").rstrip("/")

    @functools.cached_property
    def is_about_its_url(self) -> bool:
        """A wall is served at any URL, so its title has no word of the URL's last part."""
        _, _, path = self.address.partition("/")
        words = _WORDS_IN_URL(unquote(path).casefold().rpartition("/")[2])
        return not set(" ".join(self.title_parts).split()).isdisjoint(words)

    @property
    def headline(self) -> int:
        return self.traits.headings[0] if self.traits.has_headline else 0


def why_distinct(page: Candidate, kept: Candidate, similarity: float, is_part: bool) -> str | None:
    """What speaks against dropping `page` for `kept`, in words that follow "but". None if nothing.

    `is_part` says that the pair is one by containment.
    """
    if page.traits.is_placeholder or kept.traits.is_placeholder:
        return "that text looks like an app's shell, or a consent, login or bot wall"
    same_site = host_of(page.url) == host_of(kept.url)
    is_named = page.traits.canonical == kept.url
    is_variant = _address(page, is_part) == _address(kept, is_part)
    if _headlines_differ(page, kept, is_part) and not (is_named and not same_site):
        return "their headings differ"
    same_headline = bool(page.headline) and page.headline == kept.headline
    if is_variant:
        agrees = is_named or same_headline or not _titles_differ_on_a_site(page, kept, is_part)
        return None if agrees else "their titles differ"
    if page.status == "too_short" or (page.traits.has_markup and page.traits.size < _THIN):
        return "there is too little text to tell"
    is_vouched_for = is_named or page.is_about_its_url or kept.is_about_its_url
    if page.traits.has_markup and page.traits.size < _NOTICE and not (is_vouched_for or is_part):
        return "so short a text may be a notice that stands in for any page"
    if same_site:
        if not (is_named and same_headline) and _titles_differ_on_a_site(page, kept, is_part):
            return "their titles differ"
        if reason := _differences_on_a_site(page, kept, is_part, same_headline):
            return reason
    elif same_headline or is_named:
        return None
    elif _titles_differ_across_sites(page, kept):
        return "their titles differ"
    slack = (_SLACK_ON_A_SITE if same_site else _SLACK_ACROSS_SITES) + 1 - similarity
    if (
        kept.traits.own_text
        and only_in_first(page.traits.own_text, kept.traits.own_text)[1] > slack
    ):
        return "beside what they share, it has text that the other lacks"
    return None


def _address(page: Candidate, is_part: bool) -> str:
    return _PART_IN_URL.sub("", page.address) if is_part else page.address


def _headlines_differ(page: Candidate, kept: Candidate, is_part: bool) -> bool:
    """A copy may have a heading of its own above the article's, and a part may say which it is."""
    if not (page.headline and kept.headline) or page.traits.has_markup != kept.traits.has_markup:
        return False
    if page.headline in kept.traits.headings or kept.headline in page.traits.headings:
        return False
    if is_part and not page.traits.has_markup:
        return False  # The first line of a part is wherever the text was cut.
    return not (is_part and kept.headline in map(name_hash, _title_parts(page, is_part)))


def _title_parts(page: Candidate, is_part: bool) -> set[str]:
    if not is_part:
        return set(page.title_parts)
    return {" ".join(_PART_IN_TITLE.sub("", part).split()) for part in page.title_parts} - {""}


def _titles_differ_on_a_site(page: Candidate, kept: Candidate, is_part: bool) -> bool:
    """The site's name is the same in both, so one may only leave out what the other has."""
    ours = _title_parts(page, is_part)
    theirs = _title_parts(kept, is_part)
    return not (ours <= theirs or theirs <= ours)


def _titles_differ_across_sites(page: Candidate, kept: Candidate) -> bool:
    """Each site adds its name, so the first or longest part of one must be in the other."""
    if not (page.title_parts and kept.title_parts):
        return False
    for one, other in ((page, kept), (kept, page)):
        names = {one.title_parts[0], max(one.title_parts, key=len)}
        if names & set(other.title_parts) or other.headline in map(name_hash, names):
            return False
    return True


def _differences_on_a_site(
    page: Candidate, kept: Candidate, is_part: bool, same_headline: bool
) -> str | None:
    ours = page.traits
    theirs = kept.traits
    if is_part and (same_headline or ours.canonical == kept.url):
        return None
    if ours.canonical and theirs.canonical and ours.canonical not in (theirs.canonical, kept.url):
        return "they name different pages as canonical"
    if ours.description and theirs.description and ours.description != theirs.description:
        return "their descriptions differ"
    # A template may give all its records one heading.
    are_siblings = _ID_IN_URL.sub("", page.url) == _ID_IN_URL.sub("", kept.url)
    is_same_story = is_part or (same_headline and not are_siblings)
    if not is_same_story and ours.opening and theirs.opening not in (0, ours.opening):
        return "they begin differently"
    both_ways = ((ours.own_links, theirs.own_links), (theirs.own_links, ours.own_links))
    lacking = (only_in_first(*samples) for samples in both_ways)
    if all(count >= _FEW_LINKS and share > 0.5 for count, share in lacking):
        return "they link to different pages"
    return None
