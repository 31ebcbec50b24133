"""Sends what each feature keeps of a parsed page to the shard of its URL."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import msgspec

from sketchstream.config import Config
from sketchstream.crawl.fetches import ParsedBatch, ParsedPage
from sketchstream.inputs.batches import Batch
from sketchstream.streams.contract import KeyedBatch, Router, RouterFactory, shard_of

_encode = msgspec.msgpack.Encoder().encode


class PageRows(NamedTuple):
    """A stage that takes pages, and the row that it is sent for each: None for no row."""

    stage: str
    row_of: Callable[[ParsedPage], msgspec.Struct | None]


#: None while the feature is switched off.
PageRouter = Callable[[Config], PageRows | None]


def by_url(*features: PageRouter) -> RouterFactory:
    """The router for streams of pages."""

    def router_for(config: Config, stream: str, shards: int) -> Router | None:
        if config.streams[stream].kind != "pages":
            return None
        destinations = [rows for feature in features if (rows := feature(config))]
        return lambda batch: _route(batch, destinations, shards)

    return router_for


def _route(batch: Batch, destinations: list[PageRows], shards: int) -> list[KeyedBatch]:
    assert isinstance(batch, ParsedBatch)
    places_by_shard = defaultdict(list)
    for place, page in enumerate(batch.fetches):
        places_by_shard[shard_of(page.url.encode(), shards)].append(place)
    keyed_batches = []
    for shard, places in places_by_shard.items():
        for stage, row_of in destinations:
            rows = {place: row for place in places if (row := row_of(batch.fetches[place]))}
            if rows:
                payload = _encode(list(rows.values()))
                records = batch.fetch_records[list(rows)]
                keyed_batches.append(KeyedBatch(stage, shard, payload, records))
    return keyed_batches
