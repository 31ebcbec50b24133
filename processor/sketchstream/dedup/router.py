"""Signs each page for the duplicate index."""

from sketchstream.config import Config
from sketchstream.crawl.fetches import ParsedPage
from sketchstream.crawl.router import PageRows
from sketchstream.dedup.records import URL_STAGE, SignedFetch
from sketchstream.dedup.signing import Signer
from sketchstream.dedup.traits import traits_of
from sketchstream.inputs.pages.outcomes import FetchOutcome


def signatures_router(config: Config) -> PageRows:
    sign = Signer(config.dedup)

    def row_of(page: ParsedPage) -> SignedFetch | None:
        if page.outcome in (FetchOutcome.REFUSED, FetchOutcome.FAILED):
            return None
        if page.outcome is FetchOutcome.UNCHANGED:
            return SignedFetch(page.url, page.stamp, "unchanged", "", None)
        status, content = sign(page)
        traits = traits_of(page.content) if content else None
        return SignedFetch(page.url, page.stamp, status, page.content.title, content, traits)

    return PageRows(URL_STAGE, row_of)
