"""One spelling for each URL: resolved as browsers do, less what does not name another page."""

import functools
import re

import ada_url

#: Longer links are left out. Browsers and servers give up at about this length too.
MAX_LINK_CHARACTERS = 8192

_TRACKING = re.compile(
    r"(?:utm_\w*|gclid|gclsrc|gad_source|gbraid|wbraid|dclid|_ga|_gl|srsltid|fbclid|igshid|msclkid"
    r"|twclid|ttclid|li_fat_id|yclid|mc_cid|mc_eid|mkt_tok|_hsenc|_hsmi)(?:=|$)",
    re.IGNORECASE,
)
_WEB = ("https://", "http://")
_PLAIN_PATH = re.compile(r"[\w./-][^:]*").fullmatch


def canonical_url(url: str, base: str | None = None) -> str | None:
    """The WHATWG form, without fragment and tracking parameters; None if it does not parse."""
    try:
        parsed = ada_url.normalize_url(url) if base is None else ada_url.join_url(base, url)
    except ValueError:
        return None
    path, _, query = (whole := parsed.partition("#")[0]).partition("?")
    if not query or not _TRACKING.search(query):
        return whole
    kept = "&".join(pair for pair in query.split("&") if not _TRACKING.match(pair))
    return f"{path}?{kept}" if kept else path


def page_url(name: str) -> str:
    """What a page is known by: its canonical URL or, where it has none (`doc-17`), its name."""
    return canonical_url(name) or name


_remembered = functools.lru_cache(maxsize=2**14)(canonical_url)


class Resolver:
    """Resolves the links of one page. A site's pages repeat theirs, so answers are remembered."""

    def __init__(self, url: str, base: str | None = None) -> None:
        self._base = base or url
        is_web = self._base.startswith(_WEB)
        self._folder = self._base.partition("?")[0].rpartition("/")[0] + "/" if is_web else None
        # No web page can lead to a file, and mailto: or javascript: leads to no page at all.
        self._schemes = (*_WEB, url.partition(":")[0] + ":/")

    def target(self, href: str) -> str | None:
        """The canonical URL of the page that a link leads to, if it leads to one."""
        if len(href) > MAX_LINK_CHARACTERS:
            return None
        if href.startswith(_WEB):
            return _remembered(href)
        if self._folder and _PLAIN_PATH(href):
            return _remembered(href, self._folder)
        url = canonical_url(href, self._base)
        return url if url and url.startswith(self._schemes) else None
