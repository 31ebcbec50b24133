"""What a fetch says about its URL."""

from enum import StrEnum

from sketchstream.inputs.batches import Page

#: Stands for a fetch that got no answer at all, such as a timeout.
NO_RESPONSE = 599
NOT_MODIFIED = 304
PARTIAL = 206
PAGE_TYPES = ("text/html", "application/xhtml+xml", "text/plain", "text/markdown")

_REMOVING = (404, 410)
#: Part of a page, a timeout, too early, too many requests.
_PASSING = (PARTIAL, 408, 425, 429)


class FetchOutcome(StrEnum):
    """The meaning of a response. Only the first three replace what is held of a page."""

    CONTENT = "content"
    REMOVED = "removed"
    REDIRECT = "redirect"
    #: The page is as it was at an earlier fetch.
    UNCHANGED = "unchanged"
    #: There is no page to be had here: it is forbidden, or something else, such as a PDF.
    REFUSED = "refused"
    #: Another try may succeed.
    FAILED = "failed"


def outcome_of(page: Page) -> FetchOutcome:
    status = page.status
    if status in _REMOVING:
        return FetchOutcome.REMOVED
    if status == NOT_MODIFIED:
        return FetchOutcome.UNCHANGED
    if status in _PASSING or not 200 <= status < 500:
        return FetchOutcome.FAILED
    if status >= 300:
        is_redirect = status < 400 and page.location
        return FetchOutcome.REDIRECT if is_redirect else FetchOutcome.REFUSED
    if page.html or page.text or page.markdown or page.embedding:
        return FetchOutcome.CONTENT
    if page.content_type and page.content_type not in PAGE_TYPES:
        return FetchOutcome.REFUSED
    # A list of links with no body at all is a node of a graph, not a fetch that came back empty.
    is_node = page.links or (page.links is not None and page.html is None and page.text is None)
    return FetchOutcome.CONTENT if is_node else FetchOutcome.FAILED


def media_type_of(header: str | None) -> str | None:
    """`text/html`, of `Text/HTML; charset=utf-8`. None for what names no media type."""
    media_type = (header or "").partition(";")[0].strip().lower()
    return media_type if "/" in media_type else None
