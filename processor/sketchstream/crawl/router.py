"""Parses each page once, and sends what each feature keeps of it to the shard of its URL."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import msgspec

from sketchstream.config import Config
from sketchstream.crawl.parsed import ParsedPage
from sketchstream.crawl.parsing import parse
from sketchstream.inputs.batches import Batch, PageBatch
from sketchstream.inputs.pages.outcomes import FetchOutcome, outcome_of
from sketchstream.streams.contract import KeyedBatch, Router, RouterFactory, shard_of

_REPLACING = (FetchOutcome.CONTENT, FetchOutcome.REMOVED, FetchOutcome.REDIRECT)
_encode = msgspec.msgpack.Encoder().encode


class PageRows(NamedTuple):
    """A stage that takes pages, and the row that it is sent for each."""

    stage: str
    row_of: Callable[[ParsedPage], msgspec.Struct]


#: None while the feature is switched off.
PageRouter = Callable[[Config], PageRows | None]


def parse_once(*features: PageRouter) -> RouterFactory:
    """The router for streams of pages."""

    def router_for(config: Config, stream: str, shards: int) -> Router | None:
        if config.streams[stream].kind != "pages":
            return None
        destinations = [rows for feature in features if (rows := feature(config))]
        return lambda batch: _route(batch, config, destinations, shards)

    return router_for


def _route(
    batch: Batch, config: Config, destinations: list[PageRows], shards: int
) -> list[KeyedBatch]:
    assert isinstance(batch, PageBatch)
    max_links = config.limits.links_per_page
    pages = [parse(page, max_links, anchor_text=config.search.enabled) for page in batch.pages]
    rows_by_shard = defaultdict(list)
    for row, page in enumerate(pages):
        # A redirect that only drops a tracking parameter must not replace the page itself.
        if page.redirect != page.url and outcome_of(batch.pages[row]) in _REPLACING:
            rows_by_shard[shard_of(page.url.encode(), shards)].append(row)
    return [
        KeyedBatch(stage, shard, _encode([row_of(pages[row]) for row in rows]), batch.records[rows])
        for shard, rows in rows_by_shard.items()
        for stage, row_of in destinations
    ]
