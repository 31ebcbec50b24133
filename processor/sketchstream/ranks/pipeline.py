"""The pipeline from pages' links to generations of ranks."""

from sketchstream.config import Config
from sketchstream.crawl.page_log import Fetch
from sketchstream.crawl.parsed import ParsedPage
from sketchstream.crawl.router import PageRows
from sketchstream.ranks.generations import RANKS
from sketchstream.ranks.links_stage import CHANGES, DIGEST, LINKS, LinksStage, links_body
from sketchstream.ranks.stage import BLOCKS_FROM, HOLDINGS, LOOKUP, PARTS, RanksStage
from sketchstream.streams.contract import Pipeline


def _row_of(page: ParsedPage) -> Fetch:
    return Fetch(page.url, page.stamp, page.fetched_ms, links_body(page))


def _page_rows(config: Config) -> PageRows | None:
    return PageRows(LINKS, _row_of) if config.ranks.enabled else None


PAGE_ROUTER = _page_rows
PIPELINE = Pipeline(
    name="links",
    stages={LINKS: LinksStage, RANKS: RanksStage},
    queries=(CHANGES, DIGEST, BLOCKS_FROM, HOLDINGS, LOOKUP, PARTS),
    enabled=lambda config: {"ranks": config.ranks.enabled},
)
