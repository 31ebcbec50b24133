"""The pipeline from pages' links to generations of ranks, and the frontier."""

from sketchstream.config import Config
from sketchstream.crawl.router import PageRows
from sketchstream.ranks.frontier.leases import GRANT, LEASED, LEASES, LeaseStage
from sketchstream.ranks.generations import RANKS
from sketchstream.ranks.links_stage import (
    CHANGES,
    DIGEST,
    DUE_AGAIN,
    INCARNATION,
    LINKS,
    STATES,
    LinksStage,
    links_row,
)
from sketchstream.ranks.resharding import reshard
from sketchstream.ranks.stage import BLOCKS_FROM, HOLDINGS, LOOKUP, PARTS, ROWS_FROM, RanksStage
from sketchstream.streams.contract import Pipeline


def _page_rows(config: Config) -> PageRows | None:
    return PageRows(LINKS, links_row) if config.ranks.enabled else None


PAGE_ROUTER = _page_rows
PIPELINE = Pipeline(
    name="links",
    stages={LINKS: LinksStage, RANKS: RanksStage, LEASES: LeaseStage},
    queries=(
        CHANGES,
        DIGEST,
        INCARNATION,
        STATES,
        DUE_AGAIN,
        BLOCKS_FROM,
        HOLDINGS,
        LOOKUP,
        PARTS,
        ROWS_FROM,
        LEASED,
        GRANT,
    ),
    enabled=lambda config: {"ranks": config.ranks.enabled},
    reshard=reshard,
    version=2,
)
