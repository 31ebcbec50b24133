"""The pipeline from pages' words to a full-text index."""

from collections.abc import Iterator

from sketchstream.config import Config
from sketchstream.crawl.fetches import ParsedPage
from sketchstream.crawl.page_log import LoggedFetch, move_logs
from sketchstream.crawl.router import PageRows
from sketchstream.inputs.pages.outcomes import FetchOutcome
from sketchstream.search.documents import SEARCH, document_body
from sketchstream.search.stage import DESCRIPTIONS, EVIDENCE, MATCHES, URLS, SearchStage
from sketchstream.streams.contract import Pipeline, Resharding
from sketchstream.streams.sizes import every


def _row_of(page: ParsedPage) -> LoggedFetch | None:
    if page.replaces_content:
        return LoggedFetch(page.url, page.stamp, page.fetched_ms, document_body(page))
    if page.outcome is FetchOutcome.UNCHANGED:
        return LoggedFetch.without_content(page, document_body(page))
    return None


def _page_rows(config: Config) -> PageRows | None:
    return PageRows(SEARCH, _row_of) if config.search.enabled else None


def _reshard(shards: Resharding) -> Iterator[None]:
    """Each new shard builds its index from its words."""
    old = [contexts[SEARCH] for contexts in shards.old]
    return every(move_logs(old, [contexts[SEARCH] for contexts in shards.new]))


PAGE_ROUTER = _page_rows
PIPELINE = Pipeline(
    # Stored manifests have one version for the links and the search index together.
    name="links",
    stages={SEARCH: SearchStage},
    queries=(DESCRIPTIONS, EVIDENCE, MATCHES, URLS),
    enabled=lambda config: {"search": config.search.enabled},
    reshard=_reshard,
    version=2,
)
