"""From a fetched page to its title, main text and links."""

from sketchstream.crawl.links import links_of_list, links_of_tree
from sketchstream.crawl.main_text import main_text
from sketchstream.crawl.parsed import ParsedPage
from sketchstream.crawl.stamps import stamp_of
from sketchstream.crawl.urls import canonical_url, page_url
from sketchstream.inputs.batches import Page
from sketchstream.inputs.pages.outcomes import FetchOutcome, outcome_of

_MAX_TITLE_CHARACTERS = 500


def parse(page: Page, max_links: int = 0, *, anchor_text: bool = False) -> ParsedPage:
    """The fields `text`, `title` and `links` win over what the HTML says."""
    url = page_url(page.url)
    parsed = ParsedPage(
        url=url, fetched_ms=page.fetched_ms, stamp=stamp_of(page.fetched_ms, page.arrival)
    )
    if outcome_of(page) is FetchOutcome.REMOVED:
        parsed.removed = True
    elif page.location:
        parsed.redirect = canonical_url(page.location, url) or page_url(page.location)
    else:
        _fill(parsed, page, max_links, anchor_text)
    return parsed


def _fill(parsed: ParsedPage, page: Page, max_links: int, anchor_text: bool) -> None:
    title, parsed.text, parsed.embedding = page.title, page.text or "", page.embedding
    if not page.html:
        parsed.text = parsed.text or page.markdown or ""
    if page.links:
        parsed.links = links_of_list(page.links, parsed.url, max_links)
    if page.html:
        from sketchstream.inputs.pages.html_tools import HTMLTree

        tree = HTMLTree.parse(page.html)
        title = title or tree.title
        if page.links is None and max_links:
            parsed.links = links_of_tree(tree, parsed.url, max_links, anchor_text)
        parsed.text = parsed.text or main_text(tree, len(page.html))
    if title:
        parsed.title = " ".join(title[:_MAX_TITLE_CHARACTERS].split())
