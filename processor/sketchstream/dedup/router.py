"""Signs each page for the duplicate index."""

from sketchstream.config import Config
from sketchstream.crawl.parsed import ParsedPage
from sketchstream.crawl.router import PageRows
from sketchstream.dedup.records import LEDGER, Fetch
from sketchstream.dedup.signing import Signer


def signatures_router(config: Config) -> PageRows:
    sign = Signer(config.dedup)

    def row_of(page: ParsedPage) -> Fetch:
        standing, content = sign(page)
        return Fetch(page.url, page.stamp, standing, page.title, content)

    return PageRows(LEDGER, row_of)
