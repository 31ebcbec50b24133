"""Leads the links of a saved site to the files that a web server would have answered with.

Only the reader sees the folder, so it does this, and the answers travel with the page.
"""

import html
import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote, unquote, urljoin, urlsplit

#: A browser leaves these as they are, so a link to the file will.
_UNESCAPED_IN_LINKS = "/!$&'()*+,:;=@[]|"
_INDEXES = ("index.html", "index.htm")
_HREF = re.compile(r"""href\s{0,9}=\s{0,9}(?:"([^"#]*)|'([^'#]*)|([^\s>#]+))""", re.IGNORECASE)
_BASE = re.compile(r"""<base\s[^<>]{0,200}?href\s{0,9}=\s{0,9}["']?([^\s"'>]+)""", re.IGNORECASE)
#: wget and HTTrack keep each site in a folder of its name.
_HOST = re.compile(r"(?:(?:[a-z0-9-]+\.)+[a-z]{2,}|localhost|\d+(?:\.\d+){3})(?::\d+)?").fullmatch
#: A relative link to a file's whole name resolves without help.
_PLAIN_FILE = re.compile(r"[\w.][\w./-]*\.html?").fullmatch
_MAX_HREF_CHARACTERS = 2048


def file_url(path: str | Path) -> str:
    return "file://" + quote(os.fsencode(path), safe=_UNESCAPED_IN_LINKS)


def local_links(path: Path, markup: str, limit: int) -> dict[str, str]:
    """File URLs by `href`, less its fragment, for the links that need more than their base."""
    site = _SavedSite(path, base[1] if (base := _BASE.search(markup)) else None)
    found: dict[str, str] = {}
    hrefs = dict.fromkeys("".join(groups) for groups in _HREF.findall(markup))
    for written in list(hrefs)[:limit]:
        href = html.unescape(written).strip()
        if not 0 < len(href) <= _MAX_HREF_CHARACTERS or (not base and _PLAIN_FILE(href)):
            continue
        try:
            if target := site.target(href):
                found[href] = file_url(target)
        except (OSError, ValueError):
            continue  # No file can have such a name.
    return found


class _SavedSite:
    """The folders around one saved page."""

    def __init__(self, page: Path, base: str | None) -> None:
        self._page = page
        self._base = base
        self._hosts = [folder for folder in page.parents if _HOST(folder.name)]
        indexed = [folder for folder in page.parents if _index_of(folder)]
        #: Where `/` may be, likeliest first.
        self._roots = self._hosts + indexed[::-1]
        if self._hosts and not _index_of(self._hosts[0]) and indexed:
            self._roots = [indexed[-1], *self._roots]

    def target(self, href: str) -> Path | None:
        link = urlsplit(urljoin(self._base, href) if self._base else href)
        if link.scheme not in ("", "http", "https") or not (link.netloc or link.path):
            return None
        path = unquote(link.path)
        if link.netloc:
            folders = [host.with_name(link.netloc.lower()) for host in self._hosts]
            return next(_served(folders, path, link.query), None)
        if not path.startswith("/"):
            return next(_served([self._page.parent], path, link.query), None)
        # A site with no index has its root wherever the file is found, short of the disk's own.
        folders = self._roots or list(self._page.parents)[:-1]
        missing = _inside(self._roots[0], path) if self._roots else None
        return next(_served(folders, path, link.query), missing)


def _served(folders: list[Path], path: str, query: str) -> Iterator[Path]:
    """The files that stand for a path. wget puts the query in the name, and may add `.html`."""
    for folder in folders:
        place = _inside(folder, path)
        index = _index_of(place)
        names = [f"{index or place}?{unquote(query)}", f"{place}?{unquote(query)}"] if query else []
        for name in [*names, str(index or place)]:
            yield from (file for file in (Path(name), Path(f"{name}.html")) if file.is_file())


def _inside(folder: Path, path: str) -> Path:
    if path.startswith("/"):
        path = os.path.normpath(path).lstrip("/")
    return Path(os.path.normpath(folder / path))


def _index_of(folder: Path) -> Path | None:
    # Unlike Path.is_file, this takes a folder that may not be read for one with no index.
    return next((folder / name for name in _INDEXES if os.path.isfile(folder / name)), None)  # noqa: PTH113
