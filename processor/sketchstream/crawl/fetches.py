"""A fetch as the duplicate index, the link graph and search take it."""

from dataclasses import dataclass

import msgspec

from sketchstream.config import Config
from sketchstream.crawl.parsed import PageContent
from sketchstream.crawl.urls import UrlFolding
from sketchstream.inputs.batches import Batch
from sketchstream.inputs.pages.outcomes import FetchOutcome
from sketchstream_core.arrays import U32


class ParsedPage(msgspec.Struct, kw_only=True):
    """One fetch of one URL, after its parse."""

    #: In canonical form.
    url: str
    fetched_ms: int
    #: Orders fetches bytewise: by `fetched_ms`, then by their place in the input.
    stamp: bytes
    outcome: FetchOutcome = FetchOutcome.CONTENT
    #: Where a redirect points, in canonical form.
    redirect: str | None = None
    #: Empty unless the outcome is `CONTENT`.
    content: PageContent = msgspec.field(default_factory=PageContent)
    embedding: list[float] | None = None

    @property
    def replaces_content(self) -> bool:
        return self.outcome in (FetchOutcome.CONTENT, FetchOutcome.REMOVED, FetchOutcome.REDIRECT)


@dataclass(frozen=True)
class ParsedBatch(Batch):
    """Pages that are ready to be routed."""

    #: A page that was reached through a redirect gives two, and a rejected one gives a refusal.
    fetches: list[ParsedPage]
    #: The record that each of those came from.
    fetch_records: U32


def folding_of(config: Config) -> UrlFolding:
    return UrlFolding(
        config.crawl.fold_www, config.crawl.fold_scheme, config.crawl.fold_query_order
    )
