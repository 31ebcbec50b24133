"""Pages and their duplicates."""

import contextlib
from typing import Annotated

import msgspec
from msgspec import Meta

from sketchstream.config import Config
from sketchstream.dedup import queries as pages
from sketchstream.dedup.answers import (
    CheckResult,
    ClusterInfo,
    DuplicateSummary,
    PageInfo,
)
from sketchstream.errors import UsageError
from sketchstream.inputs.batches import Page
from sketchstream.inputs.pages.charsets import page_text
from sketchstream.inputs.pages.json_pages import json_page, looks_like_html
from sketchstream.inputs.pages.page_filter import PageFilter, UnusablePageError
from sketchstream.streams.cluster import Cluster
from sketchstream.streams.route import Items, Route

#: Stands in where a checked page has no URL. No page is held under it, since URLs are stripped.
_NO_URL = " "


class PageQuery(msgspec.Struct):
    """Which page to describe."""

    url: Annotated[str, Meta(description="As it was crawled, or in canonical form")]


class ClustersQuery(msgspec.Struct):
    """Which groups of duplicates to list."""

    limit: Annotated[int, Meta(ge=1, le=1000)] = 20
    offset: Annotated[int, Meta(ge=0)] = 0
    members: Annotated[int, Meta(ge=1, le=100_000, description="The most to list of each")] = 100


async def check(cluster: Cluster, body: bytes) -> CheckResult:
    """Whether to keep a page, and its near-duplicates, without indexing it.

    The body is one page in JSON, whose `url` may be left out, or bare HTML or text.
    """
    try:
        page = _page_in(body, cluster.config)
    except UnusablePageError as error:
        raise UsageError(str(error)) from None
    return await pages.check(cluster, page)


async def page(cluster: Cluster, query: PageQuery) -> PageInfo:
    """One page: its duplicates, and whether to keep it."""
    return await pages.page_info(cluster, query.url)


async def clusters(cluster: Cluster, query: ClustersQuery) -> Items[ClusterInfo]:
    """Groups of pages that pairs of duplicates connect, largest first."""
    listed, count = await pages.largest_groups(cluster, query.offset, query.limit, query.members)
    end = query.offset + query.limit
    return Items(listed, end if end < count else None)


async def duplicates(cluster: Cluster) -> DuplicateSummary:
    """How many pages are held, and how many of them are duplicates."""
    return await pages.summary(cluster)


def _page_in(body: bytes, config: Config) -> Page:
    page_filter = PageFilter(config, "pages")
    if len(body) > config.limits.record_size:
        raise page_filter.too_large()
    text = page_text(body, None, page_filter.settings.encoding)
    if looks_like_html(text):
        return Page(url=_NO_URL, fetched_ms=0, html=text)
    if not text.strip():
        raise UnusablePageError("the body is empty: send a page in JSON, or bare HTML or text")
    if not text.lstrip().startswith(("{", "[")):
        return Page(url=_NO_URL, fetched_ms=0, text=text)
    found = json_page(_only_element(text.encode()), page_filter, 0, default_url=_NO_URL)
    if all(each is None for each in (found.html, found.text, found.markdown, found.embedding)):
        raise UnusablePageError("the page has no text, html or embedding to check")
    if not (found.html or found.text or found.markdown or found.embedding):
        # Asked about, an empty body is an empty page, and not a fetch that failed.
        return msgspec.structs.replace(found, html=None, text=None, links=found.links or [])
    return found


def _only_element(data: bytes) -> bytes:
    """An array of one page stands for that page."""
    with contextlib.suppress(ValueError, RecursionError):
        [element] = msgspec.json.decode(data, type=list[msgspec.Raw])
        return bytes(element)
    return data


ROUTES = [
    Route("POST", "/api/check", check, only_reads=True),
    Route("GET", "/api/pages", page),
    Route("GET", "/api/clusters", clusters),
    Route("GET", "/api/duplicates", duplicates),
]
