"""One spelling for each URL: resolved as browsers do, less what does not name another page."""

import functools
import re
import string
from typing import NamedTuple

import ada_url

#: Longer links are left out. Browsers and servers give up at about this length too.
MAX_LINK_CHARACTERS = 8192

_TRACKING = re.compile(
    r"(?:utm_\w*|gclid|gclsrc|gad_source|gbraid|wbraid|dclid|_ga|_gl|srsltid|fbclid|igshid|msclkid"
    r"|twclid|ttclid|li_fat_id|yclid|mc_cid|mc_eid|mkt_tok|_hsenc|_hsmi)(?:=|$)",
    re.IGNORECASE,
)
#: `sid=7` may be a story and `session_id=12` a talk, so those names need a token's length.
_SESSION_PARAMETER = re.compile(
    r"(?:jsessionid|phpsessid|aspsessionid\w*|asp\.net_sessionid|cfid|cftoken|oscsid|zenid)="
    r"|(?:sid|sess(?:ion)?[_-]?id)=[\w.-]{16}",
    re.IGNORECASE,
)
_SESSION_IN_PATH = re.compile(
    r";(?:jsessionid|phpsessid|sessionid|sid)=[^/;]*|/\(S\([a-z0-9]{24}\)\)(?=/)", re.IGNORECASE
)
_ESCAPE = re.compile("%[0-9A-Fa-f]{2}")
#: What means the same escaped or not: RFC 3986's unreserved characters, and some that servers
#: give no role in that part of a URL.
_PLAIN_IN_QUERY = frozenset(string.ascii_letters + string.digits + "-._~[]|")
_PLAIN_IN_PATH = _PLAIN_IN_QUERY | frozenset("!$'()*,:@")
#: A bare `#/` or `#!` is the page itself.
_ROUTE = re.compile(r"(?:/|!/?+)[^#]+").match
_HOST = re.compile(r"[^:/?#]+://(?:[^/?#]*@)?([^/?#]*)").match
_WWW = re.compile(r"(?<=://)www\.(?=[^/.]+\.)")
_WEB = ("https://", "http://")
_PLAIN_PATH = re.compile(r"[\w./-][^:]*").fullmatch


class UrlFolding(NamedTuple):
    """The differences between URLs that a crawl has chosen to ignore."""

    www: bool = False
    scheme: bool = False
    query_order: bool = False


NO_FOLDING = UrlFolding()


def standard_url(url: str, base: str | None = None) -> str | None:
    """The WHATWG form; None if it does not parse."""
    try:
        return ada_url.normalize_url(url) if base is None else ada_url.join_url(base, url)
    except ValueError:
        return None


def canonical_url(
    url: str, base: str | None = None, folding: UrlFolding = NO_FOLDING
) -> str | None:
    """The one spelling of the page that a URL names; None if it does not parse."""
    if (standard := standard_url(url, base)) is None:
        return None
    address, _, fragment = standard.partition("#")
    path, mark, query = address.partition("?")
    if "%" in path:
        path = _unescaped(path, _PLAIN_IN_PATH)
    if ";" in path or "(" in path:
        path = _SESSION_IN_PATH.sub("", path)
    if folding.scheme and path.startswith("http://"):
        path = "https" + path.removeprefix("http")
    if folding.www and host_of(path).startswith("www."):
        path = _WWW.sub("", path, count=1)
    if query:
        query = _canonical_query(query, folding)
        mark = "?" if query else ""
    return path + mark + query + (route_in(fragment) if fragment else "")


def page_url(name: str, folding: UrlFolding = NO_FOLDING) -> str:
    """What a page is known by: its canonical URL or, where it has none (`doc-17`), its name."""
    return canonical_url(name, None, folding) or name


def route_in(fragment: str) -> str:
    """`#/install` or `#!install`, where a fragment names a page of an app. Otherwise nothing."""
    route = _ROUTE(fragment)
    return "#" + _unescaped(route[0], _PLAIN_IN_QUERY) if route else ""


def host_of(url: str) -> str:
    """Of a canonical URL, with its port. Empty where there is none."""
    found = _HOST(url)
    return found[1] if found else ""


def _canonical_query(query: str, folding: UrlFolding) -> str:
    pairs = [
        pair
        for pair in _unescaped(query, _PLAIN_IN_QUERY).split("&")
        if not (_TRACKING.match(pair) or _SESSION_PARAMETER.match(pair))
    ]
    if folding.query_order:
        # The values of a repeated name keep their order, which may matter.
        pairs.sort(key=lambda pair: pair.partition("=")[0])
    return "&".join(pairs)


def _unescaped(text: str, plain: frozenset[str]) -> str:
    def respelled(escape: re.Match[str]) -> str:
        character = chr(int(escape[0][1:], 16))
        return character if character in plain else escape[0].upper()

    return _ESCAPE.sub(respelled, text)


_remembered = functools.lru_cache(maxsize=2**14)(canonical_url)


class Resolver:
    """Resolves the links of one page. A site's pages repeat theirs, so answers are remembered."""

    def __init__(
        self,
        url: str,
        base: str | None = None,
        folding: UrlFolding = NO_FOLDING,
        local_links: dict[str, str] | None = None,
    ) -> None:
        self.url = url
        self.has_base = base is not None
        self._base = (base or url).partition("#")[0]
        self._folding = folding
        self._local_links = local_links
        is_web = self._base.startswith(_WEB)
        self._folder = self._base.partition("?")[0].rpartition("/")[0] + "/" if is_web else None
        # No web page can lead to a file, and mailto: or javascript: leads to no page at all.
        self._schemes = (*_WEB, url.partition(":")[0] + ":/")

    def with_base(self, href: str) -> "Resolver":
        """For a page that has `<base href>`. One that would make every link too long is ignored."""
        base = canonical_url(href, self.url, self._folding)
        if base and len(base) > MAX_LINK_CHARACTERS:
            return self
        return Resolver(self.url, base, self._folding, self._local_links) if base else self

    def target(self, href: str) -> str | None:
        """The canonical URL of the page that a link leads to, if it leads to one."""
        if len(href) > MAX_LINK_CHARACTERS:
            return None
        if self._local_links:
            path, mark, fragment = href.partition("#")
            href = self._local_links.get(path.strip(), path) + mark + fragment
        if href.startswith(_WEB):
            return _remembered(href, None, self._folding)
        if self._folder and _PLAIN_PATH(href):
            return _remembered(href, self._folder, self._folding)
        url = canonical_url(href, self._base, self._folding)
        return url if url and url.startswith(self._schemes) else None
