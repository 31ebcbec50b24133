"""From a fetched page to its title, main text and links."""

from typing import Any

from sketchstream.inputs.batches import Page
from sketchstream.inputs.pages.screening import REMOVING_STATUSES
from sketchstream.stages.links.extract import links_of_list, links_of_tree
from sketchstream.stages.links.urls import canonical_url, page_url
from sketchstream.stages.pages.parsed import ParsedPage
from sketchstream.stages.pages.stamps import stamp_of

_MAX_TITLE_CHARACTERS = 500

#: Furniture that resiliparse's own rules let through.
_FURNITURE = ["nav", ".navheader", ".navfooter"]
_LANDMARKS = [*_FURNITURE, "aside", "footer", "[role=navigation]"]
#: Those rules take time in the square of the depth: half a minute at 30,000 levels.
_TOO_DEEP = "* > " * 200 + ":first-child"
#: No shorter page can nest deeply enough to take long.
_SMALL_PAGE = 4096


def parse(page: Page, max_links: int = 0, *, anchor_text: bool = False) -> ParsedPage:
    """The fields `text`, `title` and `links` win over what the HTML says."""
    url = page_url(page.url)
    parsed = ParsedPage(
        url=url, fetched_ms=page.fetched_ms, stamp=stamp_of(page.fetched_ms, page.arrival)
    )
    if page.status in REMOVING_STATUSES:
        parsed.removed = True
    elif page.location:
        parsed.redirect = canonical_url(page.location, url) or page_url(page.location)
    else:
        _fill(parsed, page, max_links, anchor_text)
    return parsed


def _fill(parsed: ParsedPage, page: Page, max_links: int, anchor_text: bool) -> None:
    title, parsed.text, parsed.embedding = page.title, page.text or "", page.embedding
    if page.links:
        parsed.links = links_of_list(page.links, parsed.url, max_links)
    if page.html:
        from resiliparse.parse.html import HTMLTree

        tree = HTMLTree.parse(page.html)
        title = title or tree.title
        parsed.text = parsed.text or _main_text(tree, len(page.html))
        if page.links is None and max_links:
            parsed.links = links_of_tree(tree, parsed.url, max_links, anchor_text)
    if title:
        parsed.title = " ".join(title[:_MAX_TITLE_CHARACTERS].split())


def _main_text(tree: Any, size: int) -> str:
    """The text, less the menus and footers that a site puts on every page."""
    from resiliparse.extract.html2text import extract_plain_text

    too_deep = size > _SMALL_PAGE and tree.document.query_selector(_TOO_DEEP) is not None
    text: str = extract_plain_text(
        tree,
        main_content=not too_deep,
        preserve_formatting=False,
        list_bullets=False,
        alt_texts=False,
        skip_elements=_LANDMARKS if too_deep else _FURNITURE,
    )
    return text
